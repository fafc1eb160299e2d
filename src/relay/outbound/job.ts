import { randomUUID } from "node:crypto";
import type { Delivery, KeyedStep, Plan, Step } from "../../envelope/delivery.ts";
import type { Failure } from "../../envelope/failure.ts";
import { nextState, type State, storedState, type Transition } from "./state.ts";

export const keyed = (step: Step): KeyedStep => ({ ...step, key: randomUUID() });

/** The failures of a delivery since it last got a step further. Times are monotonic. */
export interface FailureHistory {
  readonly last: Failure;
  /** The key of the step that failed. */
  readonly step: string | undefined;
  readonly ofFile: boolean;
  readonly count: number;
  /** How many of them in a row may have been its own fault. */
  readonly streak: number;
  /** The last two were the same. */
  readonly repeated: boolean;
  readonly at: number;
  /** When the first of them came, or the first after the room was last out of reach. */
  readonly since: number | undefined;
}

/** A delivery in memory: its row, its state, and what is known of it that a crash may lose. */
export class Job {
  readonly delivery: Delivery;
  /** Under way until it resolves, with the failure if there was one. Never rejects. */
  work: Promise<Failure | undefined> | undefined;
  /** When that began, and up to when its time has been added to `troubleMs`. Both monotonic. */
  startedAt = 0;
  countedAt = 0;
  failures: FailureHistory | undefined;
  /** While it waits before another try. Aborting ends the wait. */
  backoff: AbortController | undefined;
  /** Its next try is wanted at once. */
  wantsRetryNow = false;
  /** While its file is fetched and uploaded, which shows nowhere and so may be aborted. */
  staging: AbortController | undefined;
  /** The key of the step whose upload is ready to be shown. */
  uploaded: string | undefined;
  /** The keys of the steps that have ever been in doubt. A look that found nothing may have been too early. */
  doubted: readonly string[] = [];
  /** Its plan has just been made, and gets one try before it can count as outdated. */
  justPlanned = false;
  /** When this process made its plan, monotonic. */
  plannedAt: number | undefined;
  /** The id of the last edit that its plan takes in. */
  amendedUpTo = 0;
  /** For its next plan, so that a platform which knows a repeat by its key still can. */
  firstKey: string | undefined;
  /** Its time is up: once no doubt is left, it is reported, or its file becomes a notice. */
  expired: "for good" | "if text arrives" | undefined;
  /** The platform answered other requests after its last failure, so the next one is not the end of an outage. */
  platformAnswered = false;
  #state: State;

  constructor(delivery: Delivery) {
    this.delivery = delivery;
    this.#state = storedState(delivery);
    if (this.#state === "in doubt") this.#noteDoubt();
  }

  get state(): State {
    return this.#state;
  }

  get id(): number {
    return this.delivery.id;
  }

  get step(): KeyedStep | undefined {
    return this.delivery.plan?.steps[this.delivery.step];
  }

  get isOver(): boolean {
    return this.#state === "delivered" || this.#state === "failed";
  }

  get isAside(): boolean {
    return this.delivery.asideAt !== null;
  }

  get isAtFile(): boolean {
    return this.step?.do === "file";
  }

  /** What is left of a post whose words have arrived, if that is only its author's files. */
  get filesLeft(): readonly Step[] | undefined {
    const { task, plan, step } = this.delivery;
    const left = task.kind === "post" && step > 0 ? plan?.steps.slice(step) : undefined;
    return left?.every((it) => "slot" in it && it.slot.role === "file" && !("text" in it)) ? left : undefined;
  }

  get isDoubted(): boolean {
    return this.doubted.includes(this.step?.key ?? "");
  }

  get isRateLimited(): boolean {
    return this.failures?.last.retryAfterMs !== undefined;
  }

  /** Whether the operator has retried it, and its source has not been asked since how it stands. */
  get needsRefetch(): boolean {
    return this.delivery.retried && this.plannedAt === undefined;
  }

  /** Starts over with a new plan, which the caller is to store. */
  adopt(drafted: readonly Step[], made: Omit<Plan, "steps">, now: number): Plan {
    const { delivery, firstKey } = this;
    const late = made.late ?? (drafted.some((step) => "slot" in step && step.slot.late) ? "in turn" : undefined);
    const steps = drafted.map((step, index) => {
      if (index > 0 || !firstKey) return keyed(step);
      // An earlier form may yet turn out to be the one that arrived. Without a hash, a queued edit puts that right.
      const mayDiffer = step.do === "send" && this.amendedUpTo > 0 && this.doubted.includes(firstKey);
      return { ...step, ...(mayDiffer && { slot: { ...step.slot, hash: undefined } }), key: firstKey };
    });
    delivery.plan = { ...made, steps, late };
    delivery.step = 0;
    this.plannedAt = now;
    this.firstKey = undefined;
    this.uploaded = undefined;
    this.expired = undefined;
    return delivery.plan;
  }

  on(change: Transition): void {
    this.#state = nextState(this.#state, change, this.delivery);
    if (change === "outcome unknown") this.#noteDoubt();
  }

  /** `mayBeOwn` is false for a failure that any other message would have met too. */
  failed(failure: Failure, mayBeOwn: boolean, now: number): void {
    const before = this.failures;
    const streak = before?.streak ?? 0;
    if (!before) this.platformAnswered = false;
    // A rate limit is no evidence either way.
    const isNeutral = failure.retryAfterMs !== undefined;
    this.failures = {
      last: failure,
      step: this.step?.key,
      ofFile: this.isAtFile,
      count: (before?.count ?? 0) + (isNeutral ? 0 : 1),
      streak: isNeutral ? streak : mayBeOwn ? streak + 1 : 0,
      repeated: before?.last.reason === failure.reason,
      at: now,
      since: isNeutral && !this.isAtFile ? undefined : (before?.since ?? now),
    };
    if (mayBeOwn) this.countTime(now);
  }

  /** For how long it has been failing, by the longer of memory's count and its row's. */
  failingMs(now: number): number {
    return Math.max(now - (this.failures?.since ?? now), this.delivery.troubleMs);
  }

  /** Ends its backoff, unless the platform has asked for that. */
  retryNow(): void {
    this.wantsRetryNow = true;
    if (!this.isRateLimited) this.backoff?.abort();
  }

  countTime(now: number): void {
    this.delivery.troubleMs += now - this.countedAt;
    this.countedAt = now;
  }

  /** The room has been out of reach, so what came before says nothing of what comes next. */
  interrupted(): void {
    this.failures &&= { ...this.failures, streak: 0, since: undefined };
    this.platformAnswered = false;
    if (this.expired === "if text arrives") this.expired = undefined;
  }

  #noteDoubt(): void {
    if (this.step && !this.isDoubted) this.doubted = [...this.doubted, this.step.key];
  }
}
