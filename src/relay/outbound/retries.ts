import type { Step } from "../../envelope/delivery.ts";
import { Failure, problemOf, SourceUnavailable } from "../../envelope/failure.ts";
import { backoff, follow, pause } from "../../lib/waits.ts";
import { updateDelivery } from "../../store/deliveries.ts";
import type { Dependencies } from "./dependencies.ts";
import type { Job } from "./job.ts";
import type { Target } from "./target.ts";

type Needs = Pick<Dependencies, "settings" | "store" | "clock" | "log" | "observer">;

/** Whom a failure concerns, and so what has to wait. */
export type Scope =
  /** This request, as far as anyone knows. The room's other messages are the test of that. */
  | "message"
  /** A right that such requests need, and that plain text may not. */
  | "kind"
  | "room"
  | "account"
  /** The platform, or the way to it: everything waits, in order. */
  | "outage";

export function scopeOf(failure: Failure, step: Step | undefined): Scope {
  if (failure.kind === "account") return "account";
  if (failure.kind !== "room") return failure.outage ? "outage" : "message";
  const isText = step === undefined || step.do === "record" || (step.do === "send" && step.part.kind === "text");
  return isText ? "room" : "kind";
}

export const isFinal = (error: unknown): error is Failure & { kind: "refused" | "gone" } =>
  error instanceof Failure && (error.kind === "refused" || error.kind === "gone");

/** What follows any failure that is waited out, in the order or aside: the record of it, and the wait. */
export class Retries {
  readonly #deps: Needs;
  readonly #target: Target;

  constructor(deps: Needs, target: Target) {
    this.#deps = deps;
    this.#target = target;
  }

  /** `mayBeOwn` is false for a failure that any other message would have met too. Its time does not count. */
  async note(job: Job, failure: Failure, mayBeOwn: boolean): Promise<void> {
    const { clock, log, observer } = this.#deps;
    const { room } = this.#target;
    const fields = this.#target.logFields(job.delivery);
    job.failed(failure, mayBeOwn, clock.monotonic());
    observer.retried(room);
    if (failure.retryAfterMs !== undefined) {
      observer.throttled(room.account, failure.retryAfterMs);
      const cure = failure.cure ?? "Filter the busiest sender with `ignore`, or have the platform's limit raised.";
      this.#target.throttle = { reason: `the platform's rate limit holds it back (${failure.reason})`, cure };
      log.debug({ ...fields, waitMs: failure.retryAfterMs }, "rate limited");
      return;
    }
    const isNew = !job.failures?.repeated;
    if (isNew) log.warn({ ...fields, ...problemOf(failure) }, "delivery failed: will try again");
    if (isNew || mayBeOwn) await this.saveTrouble(job, failure.reason);
  }

  /** Keeps, for a restart and for the operator to read, how long it has been failing and why. */
  async saveTrouble(job: Job, reason: string): Promise<void> {
    const { troubleMs } = job.delivery;
    await this.#deps.store.commit({ statements: [updateDelivery(job.id, { troubleMs, trouble: reason })] });
  }

  /** Once a file has been tried for `files.wait`, its next turn makes it a notice. Returns whether that is so. */
  async expireFile(job: Job): Promise<boolean> {
    const { clock, settings } = this.#deps;
    const { failures } = job;
    if (!job.isAtFile || !failures || failures.count < 2 || job.isRateLimited) return false;
    if (job.failingMs(clock.monotonic()) < settings.files.wait) return false;
    // If the target takes no text either, it is an outage, and the file goes on waiting.
    const isOwn = failures.last instanceof SourceUnavailable || (job.isAside && failures.streak > 1);
    if (!isOwn && failures.last.outage && !job.platformAnswered) {
      job.platformAnswered = !(await this.#target.check());
      return false;
    }
    job.platformAnswered = false;
    job.expired = isOwn ? "for good" : "if text arrives";
    return true;
  }

  /** Keeps the delivery from its next try for a backoff of at most `limitMs`, and then for whatever `gate` waits for. */
  backOff(job: Job, limitMs = Infinity, gate?: (signal: AbortSignal) => Promise<void>): void {
    const { clock, settings } = this.#deps;
    const { last, count = 1 } = job.failures ?? {};
    const asked = last?.retryAfterMs;
    const ms = asked ?? Math.min(limitMs, backoff(count, settings.delivery));
    if (job.wantsRetryNow && asked === undefined) return;
    const waiting = new AbortController();
    const unfollow = follow(this.#target.stopping, waiting);
    const end = (): void => {
      unfollow();
      if (job.backoff === waiting) job.backoff = undefined;
      this.#target.changed.notify();
    };
    job.backoff = waiting;
    waiting.signal.addEventListener("abort", end);
    void pause(clock, asked === undefined ? ms : Math.max(ms, settings.delivery.retry_min), waiting.signal)
      .then(() => gate?.(waiting.signal))
      .then(end);
  }
}
