import type { Pace } from "../envelope/adapter.ts";
import type { Clock } from "../envelope/host.ts";

/** A token bucket whose callers queue up. */
export class Pacer {
  readonly #pace: Pace;
  readonly #clock: Clock;
  #drainedAt = 0;

  constructor(pace: Pace, clock: Clock) {
    this.#pace = pace;
    this.#clock = clock;
  }

  /** Resolves, with the time waited, when the next request may go. */
  async take(signal?: AbortSignal): Promise<number> {
    const now = this.#clock.monotonic();
    const interval = 1000 / this.#pace.perSecond;
    this.#drainedAt = Math.max(this.#drainedAt, now) + interval;
    const wait = Math.max(0, this.#drainedAt - now - this.#pace.burst * interval);
    if (wait > 0) await this.#clock.sleep(wait, signal);
    return wait;
  }
}
