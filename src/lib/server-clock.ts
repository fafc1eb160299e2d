import type { Clock } from "../envelope/host.ts";

/** `Date` has whole seconds, and servers cache it. Two clocks that differ by no more than this count as one. */
export const SKEW_TOLERANCE_MS = 3000;

/** A server's clock, as its answers show it. Between them it runs on the monotonic clock, so no step of ours moves it. */
export class ServerClock {
  readonly #clock: Clock;
  /** From the monotonic clock to the least that the server's can show, so that a link never starts too late. */
  #offset: number | undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Takes a `Date` header, or Unix ms, from the answer to a request that was made at the monotonic time `askedAt`. */
  heard(time: string | number | null | undefined, askedAt = this.#clock.monotonic()): void {
    const shown = typeof time === "number" ? time : Date.parse(time ?? "");
    if (Number.isNaN(shown)) return;
    const least = shown - this.#clock.monotonic();
    const most = shown + SKEW_TOLERANCE_MS - askedAt;
    if (this.#offset === undefined || this.#offset < least || this.#offset > most) this.#offset = least;
  }

  /** How far it is ahead of ours at this moment. */
  skew(): number {
    const skew = this.#offset === undefined ? 0 : this.#clock.monotonic() + this.#offset - this.#clock.now();
    return Math.abs(skew) > SKEW_TOLERANCE_MS ? Math.round(skew) : 0;
  }

  now(): number {
    return this.#clock.now() + this.skew();
  }
}
