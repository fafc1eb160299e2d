import { type Failure, problemOf } from "../../envelope/failure.ts";
import type { Aside } from "./aside.ts";
import type { Backlog } from "./backlog.ts";
import type { Dependencies } from "./dependencies.ts";
import type { Job } from "./job.ts";
import { holdMs, type Probes } from "./probes.ts";
import { type Retries, scopeOf } from "./retries.ts";
import type { Target } from "./target.ts";

type Needs = Pick<Dependencies, "settings" | "clock">;

/** After so long, even a 502 or a 503 may be the message's doing, if the platform answers other requests. */
const LASTING_MS = 10 * 60_000;
/** The part of `files.hold` that a file still gets for a new try when its post has used up the rest. */
const LAST_CHANCE = 0.1;
const SLOW_FILE = "its file is slow";
const SAVE_EVERY_MS = 1000;

/** Head-of-line blocking: how long a head that fails or is slow may hold up its room, and when it steps aside. */
export class HeadOfLine {
  readonly #deps: Needs;
  readonly #target: Target;
  readonly #backlog: Backlog;
  readonly #retries: Retries;
  readonly #aside: Aside;
  readonly #probes: Probes;
  /** The head waits for want of anything to probe with. */
  #wantsProbe = false;
  /** For a slow file: when to probe again, and how much had been queued at the last round. */
  #nextRound = { head: 0, at: 0, added: 0 };

  constructor(deps: Needs, target: Target, backlog: Backlog, retries: Retries, aside: Aside, probes: Probes) {
    this.#deps = deps;
    this.#target = target;
    this.#backlog = backlog;
    this.#retries = retries;
    this.#aside = aside;
    this.#probes = probes;
  }

  /** A new delivery may be the probe that the head has been waiting for. */
  queued(): void {
    if (this.#wantsProbe) this.#backlog.first?.retryNow();
    this.#wantsProbe = false;
  }

  /** A page from a proxy, or silence, is the message's doing only while the platform answers other requests. */
  needsRoomCheck(head: Job): boolean {
    const failure = head.failures?.last;
    return failure?.outage !== undefined && this.#mayBeOwn(head, failure) && !head.justPlanned && this.#mayProbe();
  }

  /** False if that took long enough for an outage. */
  async awaitRoom(head: Job): Promise<boolean> {
    if (await this.#target.awaitReady()) return true;
    head.interrupted();
    this.#target.busySince = undefined;
    return false;
  }

  /** Silence or a proxy's page may be an outage that has begun since the verdict. */
  async #failsAlone(head: Job, failure: Failure): Promise<boolean> {
    return failure.outage === undefined || ((await this.awaitRoom(head)) && !(await this.#target.check()));
  }

  /** After a failed try, the head steps aside, is compared with a probe, or backs off. */
  async failed(head: Job, failure: Failure): Promise<void> {
    const { account, room } = this.#target;
    const scope = scopeOf(failure, head.step);
    const mayBeOwn = this.#mayBeOwn(head, failure);
    await this.#retries.note(head, failure, mayBeOwn);
    if (head.isRateLimited) return this.#retries.backOff(head);
    const expired = await this.#retries.expireFile(head);
    const mayBeAlone = mayBeOwn && scope !== "room" && scope !== "account";
    const isProven = mayBeOwn && this.#probes.isAtFault(head);
    const wasPassed = this.#probes.wasPassed(head) && !this.#aside.isFull;
    if (isProven || (wasPassed && (head.isAtFile || (mayBeAlone && (await this.#failsAlone(head, failure))))))
      return this.#aside.take(head, failure.reason);
    // The message may have cost the connection.
    if (this.#isDue(head) && !this.#target.isReady && failure.outage === "likely") await this.awaitRoom(head);
    if (this.#isDue(head) && this.#target.isReady && !this.#backlog.isOutdated && !expired) {
      await this.#probes.round(head, false);
      // A text is tried once more first, in case the room has only just recovered.
      if (this.#probes.isAtFault(head)) return head.isAtFile ? this.#aside.take(head, failure.reason) : undefined;
    }
    if (scope === "account") account.drop(failure);
    if (scope === "room") account.closeRoom(room, problemOf(failure));
    if (!expired) this.#backOff(head, scope === "outage" || (scope === "message" && !head.isAtFile));
  }

  #mayBeOwn({ failures }: Job, failure: Failure): boolean {
    if (failure.outage !== "certain") return true;
    const failingMs = this.#deps.clock.monotonic() - (failures?.since ?? Infinity);
    return failure.retryAfterMs === undefined && failingMs > LASTING_MS;
  }

  #mayProbe(): boolean {
    return !this.#target.account.adapter.journal && this.#backlog.hasMoreThanHead;
  }

  /** How much longer the head may fail before a later delivery is tried. */
  #timeLeft(head: Job): number {
    const { clock, settings } = this.#deps;
    const { failures, delivery } = head;
    if (head.isAtFile || delivery.plan?.original?.at === delivery.step)
      return holdMs(settings) - head.failingMs(clock.monotonic());
    if (!failures?.streak) return Infinity;
    // Two unlike failures may be the two ends of an outage.
    const isPersistent = failures.streak > 2 || (failures.streak === 2 && failures.repeated);
    const allowedMs = this.#probes.hasWaited(head) ? 0 : settings.delivery.step_aside_after;
    return Math.max(allowedMs - delivery.troubleMs, isPersistent ? -Infinity : 1);
  }

  #isDue(head: Job): boolean {
    return this.#mayProbe() && this.#timeLeft(head) <= 0;
  }

  /** `mayBeShared` says that the account's other rooms may be failing in the same way. */
  #backOff(head: Job, mayBeShared: boolean): void {
    const { delivery } = this.#deps.settings;
    const { outage, adapter } = this.#target.account;
    const left = adapter.journal ? Infinity : this.#timeLeft(head);
    const hasWork = left < Infinity && this.#mayProbe() && (left > 0 || this.#probes.hasUntried);
    this.#wantsProbe = left < Infinity && !hasWork;
    if (mayBeShared) outage.failed();
    if (hasWork)
      this.#retries.backOff(head, Math.max(delivery.retry_min, left > 0 ? left : delivery.step_aside_after / 4));
    else this.#retries.backOff(head, Infinity, mayBeShared ? (signal) => outage.turn(signal) : undefined);
  }

  awaitBackoff(head: Job): Promise<void> {
    // Uploads can have a limit of their own, which text need not wait for.
    const isUpload = head.isAtFile && head.uploaded === undefined && head.state !== "in doubt";
    return isUpload && head.isRateLimited ? this.awaitFile(head) : this.#target.changed.wait(this.#target.stopping);
  }

  /** Waits for a file that is on its way, but does not let later deliveries wait for it beyond `files.hold`. */
  async awaitFile(head: Job): Promise<void> {
    const { clock, settings } = this.#deps;
    const { changed, stopping } = this.#target;
    const now = clock.monotonic();
    const wasPassed = this.#probes.wasPassed(head);
    // The time that an outage took is not the file's.
    const afterOutage = head.failures?.last.outage !== undefined && head.work !== undefined;
    const ownLeft = holdMs(settings) - head.delivery.troubleMs - (now - head.countedAt);
    const tryLeft = holdMs(settings) * (afterOutage && !wasPassed ? 1 : LAST_CHANCE) - (now - head.startedAt);
    const workLeft = Math.max(tryLeft, wasPassed ? 0 : ownLeft);
    const limitedLeft = wasPassed ? 0 : this.#timeLeft(head);
    const left = this.#probes.isAtFault(head) ? 0 : head.work ? workLeft : limitedLeft;
    if (left > 0) {
      if (now - head.countedAt < SAVE_EVERY_MS || afterOutage || !head.work)
        return changed.wait(stopping, Math.min(left, SAVE_EVERY_MS));
      head.countTime(now);
      return this.#retries.saveTrouble(head, head.failures?.last.reason ?? SLOW_FILE);
    }
    if (this.#probes.isAtFault(head) || (wasPassed && this.#mayProbe()))
      return this.#aside.take(head, head.failures?.last.reason ?? SLOW_FILE);
    if (!this.#mayProbe()) return changed.wait(stopping);
    if (!this.#target.isReady) return changed.wait(stopping, SAVE_EVERY_MS);
    const next = this.#nextRound;
    if (next.head === head.id && next.added === this.#backlog.added && now < next.at)
      return changed.wait(stopping, next.at - now);
    const { added } = this.#backlog;
    if (await this.#probes.settle(head)) await this.#probes.round(head, true);
    const pauseMs = this.#probes.hasUntried ? settings.delivery.step_aside_after / 4 : settings.delivery.retry_max;
    this.#nextRound = { head: head.id, added, at: clock.monotonic() + Math.max(pauseMs, settings.delivery.retry_min) };
  }
}
