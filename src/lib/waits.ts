import { setMaxListeners } from "node:events";
import { setTimeout as delay } from "node:timers/promises";
import type { Clock } from "../envelope/host.ts";

/** A controller whose signal any number of queues and requests may listen to. */
export function sharedController(): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  return controller;
}

/** Aborts the controller when the parent does. Returns the way to part them. */
export function follow(parent: AbortSignal, controller: AbortController): () => void {
  const abort = (): void => controller.abort(parent.reason);
  if (parent.aborted) abort();
  parent.addEventListener("abort", abort);
  return () => parent.removeEventListener("abort", abort);
}

/** Lets tasks sleep until something that they depend on has changed. */
export class Condition {
  readonly #clock: Clock;
  readonly #sleepers = new Set<() => void>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  notify(): void {
    for (const wake of [...this.#sleepers]) wake();
  }

  /** Resolves at the next `notify`, after `limitMs`, or when the signal aborts. Never rejects. */
  wait(signal: AbortSignal, limitMs?: number): Promise<void> {
    if (signal.aborted) return Promise.resolve();
    return new Promise((resolve) => {
      const timer = limitMs === undefined ? undefined : new AbortController();
      const wake = (): void => {
        this.#sleepers.delete(wake);
        signal.removeEventListener("abort", wake);
        timer?.abort();
        resolve();
      };
      this.#sleepers.add(wake);
      signal.addEventListener("abort", wake);
      if (limitMs !== undefined) this.#clock.sleep(limitMs, timer?.signal).then(wake, () => {});
    });
  }
}

/** Sleeps, but resolves early when the signal aborts. */
export function pause(clock: Clock, ms: number, signal: AbortSignal): Promise<void> {
  return new Condition(clock).wait(signal, ms);
}

/** Waits for the work, but no longer than the limit. */
export async function atMost(clock: Clock, ms: number, work: Promise<unknown>): Promise<void> {
  const done = new AbortController();
  await Promise.race([work, pause(clock, ms, done.signal)]).finally(() => done.abort());
}

/** The promise's result, or undefined if the time runs out first. Rejects when the signal aborts. */
export function within<T>(promise: Promise<T>, ms: number, clock: Clock, signal?: AbortSignal): Promise<T | undefined> {
  const timer = new AbortController();
  const unfollow = signal && follow(signal, timer);
  return Promise.race([promise, clock.sleep(ms, timer.signal).then(() => undefined)]).finally(() => {
    unfollow?.();
    timer.abort();
  });
}

/** Doubles with each failure up to the cap, less a random part so that those who failed together part ways. */
export function backoff(failures: number, limits: { retry_min: number; retry_max: number }): number {
  return Math.min(limits.retry_max, limits.retry_min * 2 ** Math.min(failures - 1, 30)) * (0.5 + Math.random() / 2);
}

/** The first truthy result of `probe`, which is asked at least once; undefined after `patienceMs`. */
export async function poll<T>(probe: () => T | Promise<T>, patienceMs: number): Promise<T | undefined> {
  const start = performance.now();
  for (;;) {
    const result = await probe();
    if (result) return result;
    const waited = performance.now() - start;
    if (waited >= patienceMs) return undefined;
    await delay(Math.min(5 + waited / 20, 100));
  }
}
