import type { Instance } from "../../cluster/instance.ts";
import { expireArchive, expireRecords, sweepArchive } from "../../console/expiry.ts";
import { Failure, problemOf } from "../../envelope/failure.ts";
import type { Clock, Log } from "../../envelope/host.ts";
import { atMost, pause } from "../../lib/waits.ts";
import type { Route } from "../../links/topology.ts";
import type { Context } from "../../relay/context.ts";
import { canExpire } from "../../relay/housekeeping.ts";
import type { FileLimit } from "../../relay/outbound/dependencies.ts";
import { backgroundPool } from "../../store/background-pool.ts";
import type { Runner } from "../../store/db.ts";
import { Meter } from "./meter.ts";
import { limitUnder, quotaUses, warnOfQuotas } from "./quotas.ts";

const EVERY_MS = 60_000;
/** A sweep reads the whole archive. */
const SWEEP_EVERY_MS = 3_600_000;
const WITHOUT_STORE_MS = 500;
const LAST_FLUSH_MS = 3000;

/** The part of the console that works while nobody looks: counting, quotas and expiry. */
export class Books {
  readonly meter: Meter;
  readonly store: Runner;
  readonly #instance: () => Instance;
  readonly #clock: Clock;
  readonly #log: Log;
  #sweptAt = -Infinity;

  /** The instance comes later, since it is made with the meter. */
  constructor(instance: () => Instance, clock: Clock, log: Log) {
    this.#instance = instance;
    this.#clock = clock;
    this.#log = log;
    this.store = backgroundPool(() => instance().sql);
    this.meter = new Meter(clock, this.store, () => instance().relay?.config ?? instance().config);
  }

  /** What is left of the quota of the route's bridge, if it has one. */
  async fileLimit({ rules: { bridge: name } }: Route): Promise<FileLimit | undefined> {
    const bridge = this.#instance().config.bridges[name];
    if (bridge?.file_quota === undefined) return undefined;
    try {
      await this.meter.flush();
      const [use] = await this.store.run(quotaUses({ [name]: bridge }, this.#clock.now()));
      return use && limitUnder(use);
    } catch (error) {
      // As a failure of the store it would end the tenure, though the turn may only have gone to a slow search.
      throw new Failure("retry", `the file quota cannot be read: ${problemOf(error).reason}`);
    }
  }

  /** Keeps the books for as long as the work lasts, and closes them after it. */
  async keepDuring(work: Promise<void>): Promise<void> {
    const done = new AbortController();
    const keeping = this.#keep(done.signal);
    try {
      await work;
    } finally {
      done.abort();
      await atMost(this.#clock, LAST_FLUSH_MS, Promise.all([keeping, this.meter.flush().catch(this.#report)]));
    }
  }

  async #keep(signal: AbortSignal): Promise<void> {
    const patientUntil = this.#clock.monotonic() + EVERY_MS;
    while (!signal.aborted) {
      const { relay } = this.#instance();
      // At a start, expiry waits for a platform's clock to bear ours out.
      const isStarting = !relay || (!canExpire(relay) && this.#clock.monotonic() < patientUntil);
      if (!isStarting) await this.#balance(relay).catch(this.#report);
      await pause(this.#clock, isStarting ? WITHOUT_STORE_MS : EVERY_MS, signal);
    }
  }

  async #balance(relay: Context): Promise<void> {
    await this.meter.flush();
    await this.store.run(warnOfQuotas(relay));
    if (!canExpire(relay)) return;
    const now = relay.expiredBefore(0);
    await this.store.run(expireRecords(relay.config, now));
    while (await this.store.run(expireArchive(relay.config, now)));
    if (this.#clock.monotonic() - this.#sweptAt < SWEEP_EVERY_MS) return;
    this.#sweptAt = this.#clock.monotonic();
    await this.store.run(sweepArchive(relay.config, now));
  }

  readonly #report = (error: unknown): void => this.#log.warn(problemOf(error), "usage figures and expiry put off");
}
