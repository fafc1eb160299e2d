const TICK_MS = 20;

/** A clock that stands still during outages, kills and freezes. It counts ticks, so it slows with a busy machine. */
export class CalmClock {
  now = 0;
  #disturbances = 0;
  readonly #timer: NodeJS.Timeout;

  /** It also stands still while a real server `isOverloaded`. */
  constructor(isOverloaded: () => boolean) {
    this.#timer = setInterval(() => {
      if (this.#disturbances === 0 && !isOverloaded()) this.now += TICK_MS;
    }, TICK_MS);
  }

  async standingStill<T>(disturbance: () => Promise<T>): Promise<T> {
    this.#disturbances++;
    return disturbance().finally(() => this.#disturbances--);
  }

  stop(): void {
    clearInterval(this.#timer);
  }
}
