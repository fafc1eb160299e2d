import { Mutex } from "async-mutex";
import type { Clock } from "../../envelope/host.ts";
import { backoff, Condition } from "../../lib/waits.ts";
import type { Settings } from "./settings.ts";

const FAILURES_FOR_AN_OUTAGE = 3;

/** During an outage, an account's failed rooms try one at a time. The first success lets them all go. */
export class OutageGate {
  readonly #settings: Settings;
  readonly #mutex = new Mutex();
  readonly #recovered: Condition;
  #failures = 0;
  #rounds = 0;

  constructor(clock: Clock, settings: Settings) {
    this.#settings = settings;
    this.#recovered = new Condition(clock);
  }

  failed(): void {
    this.#failures++;
  }

  succeeded(): void {
    if (this.#failures === 0) return;
    this.#failures = 0;
    this.#rounds = 0;
    this.#recovered.notify();
  }

  turn(signal: AbortSignal): Promise<void> {
    return this.#mutex.runExclusive(async () => {
      if (this.#failures < FAILURES_FOR_AN_OUTAGE) return;
      await this.#recovered.wait(signal, backoff(++this.#rounds, this.#settings.delivery));
    });
  }
}
