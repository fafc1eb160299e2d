/** The slowest transfer that is waited for: 20 kB a second. */
const MS_PER_BYTE = 0.05;

/** A limit on a request's whole length. A limit on silence is not enough, since an answer can trickle for ever. */
export class Deadline {
  /** Aborts when the time is up, or with the signal that it was given. */
  readonly signal: AbortSignal;
  readonly #passed = new AbortController();
  readonly #stop: AbortSignal | undefined;
  readonly #follow = (): void => this.#passed.abort(this.#stop?.reason);
  #timer: NodeJS.Timeout;
  #extraMs = 0;

  constructor(ms: number, stop: AbortSignal | undefined) {
    this.signal = this.#passed.signal;
    this.#stop = stop;
    // On Node 20, `AbortSignal.any` leaves a little on a long-lived signal for every request.
    if (stop?.aborted) this.#follow();
    else stop?.addEventListener("abort", this.#follow);
    this.#timer = this.#after(ms);
  }

  /** Adds the time that so many bytes may take. A download earns it as they come, since its stated size may be false. */
  allowFor(bytes: number): void {
    this.#extraMs += bytes * MS_PER_BYTE;
  }

  /** Call it when the request is over, its answer's body included. */
  clear(): void {
    this.#stop?.removeEventListener("abort", this.#follow);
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
