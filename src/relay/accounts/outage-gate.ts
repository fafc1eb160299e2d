import type { Context } from "../context.ts";
import { Bell, backoff, Turns } from "../waits.ts";

const FAILURES_FOR_AN_OUTAGE = 3;

/** During an outage, an account's failed rooms try one at a time. The first success lets them all go. */
export class OutageGate {
  readonly #context: Pick<Context, "clock" | "config">;
  readonly #turns = new Turns();
  readonly #recovered: Bell;
  #failures = 0;
  #rounds = 0;

  constructor(context: Pick<Context, "clock" | "config">) {
    this.#context = context;
    this.#recovered = new Bell(context.clock);
  }

  failed(): void {
    this.#failures++;
  }

  succeeded(): void {
    if (this.#failures === 0) return;
    this.#failures = 0;
    this.#rounds = 0;
    this.#recovered.ring();
  }

  turn(signal: AbortSignal): Promise<void> {
    return this.#turns.take(async () => {
      if (this.#failures < FAILURES_FOR_AN_OUTAGE) return;
      await this.#recovered.wait(signal, backoff(++this.#rounds, this.#context.config.delivery));
    });
  }
}
