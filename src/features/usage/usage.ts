import { Failure, problemOf } from "../../envelope/failure.ts";
import type { Clock, Log } from "../../envelope/host.ts";
import { byteSize } from "../../format/phrases.ts";
import { monthAround } from "../../lib/periods.ts";
import { atMost, pause } from "../../lib/waits.ts";
import type { Route } from "../../links/topology.ts";
import { canExpire } from "../../relay/housekeeping.ts";
import type { FileLimit } from "../../relay/outbound/dependencies.ts";
import type { Notices } from "../../relay/shared/notices.ts";
import { expireArchive, sweepArchive } from "../../store/archive.ts";
import { expireAudit } from "../../store/audit.ts";
import type { Runner } from "../../store/db.ts";
import { expireSignIns } from "../../store/sign-ins.ts";
import { bytesByBridge, claimQuotaWarnings, expireUsage } from "../../store/usage.ts";
import { Meter } from "./meter.ts";

const EVERY_MS = 60_000;
/** A sweep reads the whole archive. */
const SWEEP_EVERY_MS = 3_600_000;
const WITHOUT_STORE_MS = 500;
const LAST_FLUSH_MS = 3000;
const WARNING_PERCENTS = [100, 80];

export type BridgeLimits = Readonly<
  Record<string, { readonly file_quota?: number; readonly archive?: { readonly retention: number } }>
>;

interface WorkingRelay {
  readonly notices: Pick<Notices, "alert">;
  expiredBefore(ageMs: number): number;
}

interface Dependencies {
  readonly store: Runner;
  readonly clock: Clock;
  readonly log: Log;
  /** They change on a reload. */
  settings(): { readonly bridges: BridgeLimits; readonly retention: Readonly<Record<"usage" | "audit", number>> };
  /** Undefined while nothing can be committed. */
  relay(): WorkingRelay | undefined;
}

export interface QuotaUse {
  readonly bridge: string;
  readonly quota: number;
  readonly used: number;
}

/** Counts traffic, holds bridges to their file quotas, and expires what the console shows. */
export class Usage {
  readonly meter: Meter;
  readonly #deps: Dependencies;
  #sweptAt = -Infinity;

  constructor(deps: Dependencies) {
    this.#deps = deps;
    this.meter = new Meter(deps.clock, deps.store);
  }

  /** This month's use, for those of the bridges that have a quota. */
  async quotaUses(names = Object.keys(this.#deps.settings().bridges)): Promise<QuotaUse[]> {
    const { store, clock, settings } = this.#deps;
    const quotas = names.flatMap((bridge) => {
      const quota = settings().bridges[bridge]?.file_quota;
      return quota === undefined ? [] : { bridge, quota };
    });
    if (quotas.length === 0) return [];
    await this.meter.flush();
    const bridges = quotas.map((it) => it.bridge);
    const used = await store.run(bytesByBridge({ ...monthAround(clock.now()), bridges }));
    return quotas.map((it) => ({ ...it, used: used.get(it.bridge) ?? 0 }));
  }

  /** What is left of the quota of the route's bridge, if it has one. */
  async fileLimit({ rules }: Route): Promise<FileLimit | undefined> {
    const [use] = await this.quotaUses([rules.bridge]).catch((error) => {
      // As a failure of the store it would end the epoch, though a slow search may only have held the connection.
      throw new Failure("retry", `the file quota cannot be read: ${problemOf(error).reason}`);
    });
    if (!use) return undefined;
    const reason = `it would exceed this bridge's monthly file quota of ${byteSize(use.quota)}`;
    return { bytes: use.quota - use.used, reason };
  }

  /** Runs for as long as the work lasts, and saves the last counts after it. */
  async runDuring(work: Promise<void>): Promise<void> {
    const done = new AbortController();
    const running = this.#run(done.signal);
    try {
      await work;
    } finally {
      done.abort();
      await atMost(this.#deps.clock, LAST_FLUSH_MS, Promise.all([running, this.meter.flush().catch(this.#report)]));
    }
  }

  async #run(signal: AbortSignal): Promise<void> {
    const { clock } = this.#deps;
    const patientUntil = clock.monotonic() + EVERY_MS;
    while (!signal.aborted) {
      const relay = this.#deps.relay();
      // At a start, expiry waits for a platform's clock to bear ours out.
      const isStarting = !relay || (!canExpire(relay) && clock.monotonic() < patientUntil);
      if (!isStarting) await this.#round(relay).catch(this.#report);
      await pause(clock, isStarting ? WITHOUT_STORE_MS : EVERY_MS, signal);
    }
  }

  async #round(relay: WorkingRelay): Promise<void> {
    await this.meter.flush();
    await this.#warnOfQuotas(relay);
    if (canExpire(relay)) await this.#expire(relay.expiredBefore(0));
  }

  /** Tells the log and the alerts room, once a month, of each level that a bridge has reached. */
  async #warnOfQuotas({ notices }: WorkingRelay): Promise<void> {
    const { store, clock, log } = this.#deps;
    const month = monthAround(clock.now()).from;
    const reached = (await this.quotaUses()).flatMap(({ bridge, quota, used }) => {
      const percent = WARNING_PERCENTS.find((level) => 100 * used >= level * quota);
      return percent === undefined ? [] : { month, bridge, quota, percent };
    });
    if (reached.length === 0) return;
    for (const { bridge, quota, percent } of await store.run(claimQuotaWarnings(reached))) {
      const problem = {
        reason: `${percent}% of its monthly ${byteSize(quota)} is used`,
        cure: "A file that does not fit becomes a notice. Raise `file_quota`, or wait for the next month.",
      };
      log.warn({ bridge, ...problem }, "file quota running out");
      const headline = `The file quota of the bridge ${bridge} is running out`;
      await notices.alert(`quota ${percent} ${bridge}`, headline, problem);
    }
  }

  async #expire(now: number): Promise<void> {
    const { store, clock, settings } = this.#deps;
    const { retention, bridges } = settings();
    await store.run(expireUsage(retention.usage, now));
    await store.run(expireSignIns(now));
    await store.run(expireAudit(now - retention.audit));
    const cutoffs = Object.entries(bridges).flatMap(([bridge, { archive }]) =>
      archive ? { bridge, at: now - archive.retention } : [],
    );
    while (await store.run(expireArchive(cutoffs)));
    if (clock.monotonic() - this.#sweptAt < SWEEP_EVERY_MS) return;
    this.#sweptAt = clock.monotonic();
    const kept = cutoffs.map(({ bridge }) => bridge);
    await store.run(sweepArchive(kept, now));
  }

  readonly #report = (error: unknown): void =>
    this.#deps.log.warn(problemOf(error), "usage figures and expiry put off");
}
