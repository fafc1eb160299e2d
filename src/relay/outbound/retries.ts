import { type Failure, problemOf, SourceUnavailable } from "../../envelope/failure.ts";
import { backoff, follow, pause } from "../../lib/waits.ts";
import type { Active } from "./active.ts";
import type { Dependencies } from "./dependencies.ts";
import { type Sender, trace } from "./sender.ts";
import type { Target } from "./target.ts";

type Needs = Pick<Dependencies, "settings" | "clock" | "log" | "observer">;

/** What follows any failure that is waited out, in the order or aside: the record of it, and the wait. */
export class Retries {
  readonly #deps: Needs;
  readonly #target: Target;
  readonly #sender: Sender;

  constructor(deps: Needs, target: Target, sender: Sender) {
    this.#deps = deps;
    this.#target = target;
    this.#sender = sender;
  }

  /** `mayBeOwn` is false for a failure that any other message would have met too. Its time does not count. */
  async note(active: Active, failure: Failure, mayBeOwn: boolean): Promise<void> {
    const { clock, log, observer } = this.#deps;
    const { room } = this.#target;
    const fields = trace(room, active.delivery);
    active.failed(failure, mayBeOwn, clock.monotonic());
    observer.retried(room);
    if (failure.retryAfterMs !== undefined) {
      observer.throttled(room.account, failure.retryAfterMs);
      const cure = failure.cure ?? "Filter the busiest sender with `ignore`, or have the platform's limit raised.";
      this.#target.throttle = { reason: `the platform's rate limit holds it back (${failure.reason})`, cure };
      log.debug({ ...fields, waitMs: failure.retryAfterMs }, "rate limited");
      return;
    }
    const isNew = !active.setback?.repeated;
    if (isNew) log.warn({ ...fields, ...problemOf(failure) }, "delivery failed: will try again");
    if (isNew || mayBeOwn) await this.#sender.noteTrouble(active, failure.reason);
  }

  /** Once a file has been tried for `files.wait`, its next turn makes it a notice. Returns whether that is so. */
  async expireFile(active: Active): Promise<boolean> {
    const { clock, settings } = this.#deps;
    const { setback } = active;
    if (!active.isAtFile || !setback || setback.count < 2 || active.isRateLimited) return false;
    const failingMs = setback.since === undefined ? 0 : clock.monotonic() - setback.since;
    if (Math.max(failingMs, active.delivery.troubleMs) < settings.files.wait) return false;
    // If the target takes no text either, it is an outage, and the file goes on waiting.
    const isOwn = setback.failure instanceof SourceUnavailable || (active.isAside && setback.streak > 1);
    if (!isOwn && setback.failure.outage && !active.vouched) {
      active.vouched = !(await this.#target.check());
      return false;
    }
    active.vouched = false;
    active.expired = isOwn ? "for good" : "if text arrives";
    return true;
  }

  /** Keeps the delivery from its next try for a backoff of at most `limitMs`, and then for whatever `gate` waits for. */
  backOff(active: Active, limitMs = Infinity, gate?: (signal: AbortSignal) => Promise<void>): void {
    const { clock, settings } = this.#deps;
    const { failure, count = 1 } = active.setback ?? {};
    const asked = failure?.retryAfterMs;
    const ms = asked ?? Math.min(limitMs, backoff(count, settings.delivery));
    if (active.hurried && asked === undefined) return;
    const waiting = new AbortController();
    const unfollow = follow(this.#target.stopping, waiting);
    const end = (): void => {
      unfollow();
      if (active.backoff === waiting) active.backoff = undefined;
      this.#target.changed.notify();
    };
    active.backoff = waiting;
    waiting.signal.addEventListener("abort", end);
    void pause(clock, asked === undefined ? ms : Math.max(ms, settings.delivery.retry_min), waiting.signal)
      .then(() => gate?.(waiting.signal))
      .then(end);
  }
}

/** Ends a delivery's wait, unless the platform has asked for it. */
export function hurry(active: Active): void {
  active.hurried = true;
  if (!active.isRateLimited) active.backoff?.abort();
}
