import { follow } from "./waits.ts";

/** The slowest transfer that is waited for: 20 kB a second. */
const MS_PER_BYTE = 0.05;

/** A limit on a request's whole length. A limit on silence is not enough, since an answer can trickle for ever. */
export class Deadline {
  readonly #passed = new AbortController();
  /** Aborts when the time is up, or with the signal that it was given. */
  readonly signal: AbortSignal = this.#passed.signal;
  readonly #unfollow: (() => void) | undefined;
  #timer: NodeJS.Timeout;
  #extraMs = 0;

  constructor(ms: number, stop: AbortSignal | undefined) {
    // On Node 20, `AbortSignal.any` leaves a little on a long-lived signal for every request.
    this.#unfollow = stop && follow(stop, this.#passed);
    this.#timer = this.#after(ms);
  }

  /** Adds the time that so many bytes may take. A download earns it as they come, since its stated size may be false. */
  allowFor(bytes: number): void {
    this.#extraMs += bytes * MS_PER_BYTE;
  }

  /** Call it when the request is over, its answer's body included. */
  clear(): void {
    this.#unfollow?.();
    clearTimeout(this.#timer);
  }

  #after(ms: number): NodeJS.Timeout {
    return setTimeout(() => this.#expire(), Math.min(ms, 2 ** 31 - 1)).unref();
  }

  #expire(): void {
    if (this.#extraMs >= 1) this.#timer = this.#after(this.#extraMs);
    else this.#passed.abort(Object.assign(new Error("The time limit passed"), { code: "TIMEOUT" }));
    this.#extraMs = 0;
  }
}
