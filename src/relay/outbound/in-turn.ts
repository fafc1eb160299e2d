import { type Failure, problemOf } from "../../envelope/failure.ts";
import { backoff, pause } from "../../lib/waits.ts";
import type { Active } from "./active.ts";
import type { Aside } from "./aside.ts";
import type { Backlog } from "./backlog.ts";
import type { Dependencies } from "./dependencies.ts";
import { Probes } from "./probes.ts";
import { hurry, type Retries } from "./retries.ts";
import { scopeOf } from "./scope.ts";
import type { Sender } from "./sender.ts";
import type { Target } from "./target.ts";

type Needs = Pick<Dependencies, "settings" | "store" | "clock">;

/** After so long, even a 502 or a 503 may be the message's doing, if the platform answers other requests. */
const LASTING_MS = 10 * 60_000;
/** The part of `files.hold` that a file still gets for a new try when its post has used up the rest. */
const LAST_CHANCE = 0.1;
const SLOW_FILE = "its file is slow";
const SAVE_EVERY_MS = 1000;

/** Delivers a room's talk in order, and decides when a head that does not go has to step aside. */
export class InTurn {
  running: Promise<void> | undefined;
  /** Since when there has been something to send and a way to send it, monotonic. */
  busySince: number | undefined;
  readonly #deps: Needs;
  readonly #target: Target;
  readonly #backlog: Backlog;
  readonly #sender: Sender;
  readonly #retries: Retries;
  readonly #aside: Aside;
  readonly #probes: Probes;
  /** The head's try, until its end has been seen to. */
  #try: { readonly head: Active; readonly work: Promise<Failure | undefined> } | undefined;
  /** The head waits for want of anything to probe with. */
  #wantsProbe = false;
  /** For a slow file: when to probe again, and how much had been queued at the last round. */
  #nextRound = { head: 0, at: 0, added: 0 };

  constructor(deps: Needs, target: Target, backlog: Backlog, sender: Sender, retries: Retries, aside: Aside) {
    this.#deps = deps;
    this.#target = target;
    this.#backlog = backlog;
    this.#sender = sender;
    this.#retries = retries;
    this.#aside = aside;
    this.#probes = new Probes(deps, target, backlog, sender, retries);
  }

  run(): void {
    this.#target.changed.notify();
    this.running ??= this.#drain().catch((error) => void this.#deps.store.fail(error));
  }

  queued(): void {
    const head = this.#wantsProbe && this.#backlog.first;
    this.#wantsProbe = false;
    if (head) hurry(head);
    this.run();
  }

  async #drain(): Promise<void> {
    const target = this.#target;
    // Lets `run` store this promise before it can be cleared.
    await undefined;
    while (target.isServed && !this.#backlog.isEmpty) {
      const head = await this.#backlog.head();
      if (this.#backlog.aside.length > 0) this.#aside.run();
      if (head && target.isServed) await this.#serve(head);
    }
    if (this.#backlog.isEmpty) [this.busySince, target.throttle] = [undefined, undefined];
    this.running = undefined;
  }

  /** Does the one thing that is next for the head. */
  async #serve(head: Active): Promise<void> {
    const target = this.#target;
    if (this.#try?.head !== head) this.#try = undefined;
    if (head.work) return head.isAtFile ? this.#awaitFile(head) : void (await head.work);
    if (this.#try) return this.#ended(head, await this.#try.work);
    if (head.backoff) return this.#isUploadLimited(head) ? this.#awaitFile(head) : target.changed.wait(target.stopping);
    if (!target.isReady) return void (await this.#awaitRoom(head));
    this.busySince ??= this.#deps.clock.monotonic();
    if (this.#aside.holdsMessageOf(head)) return this.#aside.take(head, "it waits for its message, which stands aside");
    if (this.#backlog.ahead.size > 0 && !(await this.#probes.settle(head)))
      return pause(this.#deps.clock, backoff(head.setback?.count ?? 1, this.#deps.settings.delivery), target.stopping);
    // A page from a proxy, or silence, is the message's doing only while the platform answers other requests.
    const failure = head.setback?.failure;
    const isSuspect = failure?.outage !== undefined && this.#mayBeOwn(head, failure);
    if (isSuspect && !head.fresh && this.#mayProbe() && (await target.check())) head.interrupted();
    if (target.isReady && !this.#backlog.isOutdated) this.#try = { head, work: this.#sender.advance(head) };
  }

  /** False if that took long enough for an outage. */
  async #awaitRoom(head: Active): Promise<boolean> {
    if (await this.#target.regained()) return true;
    head.interrupted();
    this.busySince = undefined;
    return false;
  }

  /** Silence or a proxy's page may be an outage that has begun since the verdict. */
  async #failsAlone(head: Active, failure: Failure): Promise<boolean> {
    return failure.outage === undefined || ((await this.#awaitRoom(head)) && !(await this.#target.check()));
  }

  async #ended(head: Active, failure: Failure | undefined): Promise<void> {
    const { account, room } = this.#target;
    this.#try = undefined;
    if (!failure) return;
    const scope = scopeOf(failure, head.step);
    const mayBeOwn = this.#mayBeOwn(head, failure);
    await this.#retries.note(head, failure, mayBeOwn);
    if (head.isRateLimited) return this.#retries.backOff(head);
    const expired = await this.#retries.expireFile(head);
    const mayBeAlone = mayBeOwn && scope !== "room" && scope !== "account";
    const isProven = mayBeOwn && this.#probes.isAgainst(head);
    const isCovered = this.#probes.covers(head) && !this.#aside.isCrowded;
    if (isProven || (isCovered && (head.isAtFile || (mayBeAlone && (await this.#failsAlone(head, failure))))))
      return this.#aside.take(head, failure.reason);
    // The message may have cost the connection.
    if (this.#isDue(head) && !this.#target.isReady && failure.outage === "likely") await this.#awaitRoom(head);
    if (this.#isDue(head) && this.#target.isReady && !this.#backlog.isOutdated && !expired) {
      await this.#probes.round(head, false);
      // A text is tried once more first, in case the room has only just recovered.
      if (this.#probes.isAgainst(head)) return head.isAtFile ? this.#aside.take(head, failure.reason) : undefined;
    }
    if (scope === "account") account.drop(failure);
    if (scope === "room") account.closeRoom(room, problemOf(failure));
    if (!expired) this.#backOff(head, scope === "outage" || (scope === "message" && !head.isAtFile));
  }

  #mayBeOwn({ setback }: Active, failure: Failure): boolean {
    if (failure.outage !== "certain") return true;
    const failingMs = this.#deps.clock.monotonic() - (setback?.since ?? Infinity);
    return failure.retryAfterMs === undefined && failingMs > LASTING_MS;
  }

  #mayProbe(): boolean {
    return !this.#target.account.adapter.journal && this.#backlog.hasMoreThanHead;
  }

  #holdMs(): number {
    const { hold, wait } = this.#deps.settings.files;
    return Math.min(hold, wait);
  }

  /** How much longer the head may fail before a later delivery is tried. */
  #patienceLeft(head: Active): number {
    const { clock, settings } = this.#deps;
    const { setback, delivery } = head;
    if (head.isAtFile || delivery.plan?.original?.at === delivery.step) {
      const failingMs = setback?.since === undefined ? 0 : clock.monotonic() - setback.since;
      return this.#holdMs() - Math.max(failingMs, delivery.troubleMs);
    }
    if (!setback?.streak) return Infinity;
    // Two unlike failures may be the two ends of an outage.
    const isPersistent = setback.streak > 2 || (setback.streak === 2 && setback.repeated);
    const allowedMs = this.#probes.hasWaited(head) ? 0 : settings.delivery.step_aside_after;
    return Math.max(allowedMs - delivery.troubleMs, isPersistent ? -Infinity : 1);
  }

  #isDue(head: Active): boolean {
    return this.#mayProbe() && this.#patienceLeft(head) <= 0;
  }

  /** `mayBeShared` says that the account's other rooms may be failing in the same way. */
  #backOff(head: Active, mayBeShared: boolean): void {
    const { delivery } = this.#deps.settings;
    const { outage, adapter } = this.#target.account;
    const left = adapter.journal ? Infinity : this.#patienceLeft(head);
    const hasWork = left < Infinity && this.#mayProbe() && (left > 0 || this.#probes.hasUntried);
    this.#wantsProbe = left < Infinity && !hasWork;
    if (mayBeShared) outage.failed();
    if (hasWork)
      this.#retries.backOff(head, Math.max(delivery.retry_min, left > 0 ? left : delivery.step_aside_after / 4));
    else this.#retries.backOff(head, Infinity, mayBeShared ? (signal) => outage.turn(signal) : undefined);
  }

  /** Uploads can have a limit of their own, which text need not wait for. */
  #isUploadLimited(head: Active): boolean {
    return head.isAtFile && head.isRateLimited && head.uploaded === undefined && head.state !== "in doubt";
  }

  /** Waits for a file that is on its way, but does not let the talk wait for it beyond `files.hold`. */
  async #awaitFile(head: Active): Promise<void> {
    const { clock, settings } = this.#deps;
    const { changed, stopping } = this.#target;
    const now = clock.monotonic();
    const isCovered = this.#probes.covers(head);
    // The time that an outage took is not the file's.
    const afterOutage = head.setback?.failure.outage !== undefined && head.work !== undefined;
    const ownLeft = this.#holdMs() - head.delivery.troubleMs - (now - head.countedAt);
    const tryLeft = this.#holdMs() * (afterOutage && !isCovered ? 1 : LAST_CHANCE) - (now - head.startedAt);
    const workLeft = Math.max(tryLeft, isCovered ? 0 : ownLeft);
    const limitedLeft = isCovered ? 0 : this.#patienceLeft(head);
    const left = this.#probes.isAgainst(head) ? 0 : head.work ? workLeft : limitedLeft;
    if (left > 0) {
      if (now - head.countedAt < SAVE_EVERY_MS || afterOutage || !head.work)
        return changed.wait(stopping, Math.min(left, SAVE_EVERY_MS));
      head.countTime(now);
      return this.#sender.noteTrouble(head, head.setback?.failure.reason ?? SLOW_FILE);
    }
    if (this.#probes.isAgainst(head) || (isCovered && this.#mayProbe()))
      return this.#aside.take(head, head.setback?.failure.reason ?? SLOW_FILE);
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
