import { LRUCache } from "lru-cache";
import type { Clock } from "../envelope/host.ts";
import { holding } from "./bounded.ts";

const WINDOW_MS = 60_000;
const MOST_COUNTED = 20_000;

export interface Allowance {
  readonly granted: boolean;
  readonly limit: number;
  readonly remaining: number;
  /** Until the count starts anew. */
  readonly leftMs: number;
}

/** Counts requests by key, for a minute from the first. */
export class Quota {
  readonly #clock: Clock;
  readonly #windows = new LRUCache<string, { used: number; resetAt: number }>(holding(MOST_COUNTED));

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  take(key: string, limit: number): Allowance {
    const now = this.#clock.monotonic();
    let window = this.#windows.get(key);
    if (!window || window.resetAt <= now) {
      window = { used: 0, resetAt: now + WINDOW_MS };
      this.#windows.set(key, window);
    }
    window.used++;
    const { used, resetAt } = window;
    return { granted: used <= limit, limit, remaining: Math.max(0, limit - used), leftMs: resetAt - now };
  }
}
