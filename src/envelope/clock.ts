import { setTimeout as delay } from "node:timers/promises";

export interface Clock {
  /** Unix ms. It may be wrong, and be stepped either way at any moment: use it only to say when something happened. */
  now(): number;
  /** Ms from an arbitrary start, never stepped and never stored. For every wait, pace, deadline and age. */
  monotonic(): number;
  /** Rejects when the signal aborts. */
  sleep(ms: number, signal?: AbortSignal): Promise<void>;
}

// A longer timer would fire at once.
const LONGEST_TIMER_MS = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: () => Date.now(),
  monotonic: () => performance.now(),
  async sleep(ms, signal) {
    let left = Math.max(0, ms);
    for (; left > LONGEST_TIMER_MS; left -= LONGEST_TIMER_MS) await delay(LONGEST_TIMER_MS, undefined, { signal });
    await delay(left, undefined, { signal });
  },
};
