import { Failure } from "../../src/envelope/failure.ts";

/** Lets others wait until the sync has committed all that the server holds now. */
export class SyncLoop {
  #next: PromiseWithResolvers<void> | undefined;
  #poll: AbortController | undefined;

  /** Resolves when a sync that starts after this call has been committed. A long poll is cut short for it. */
  fresh(): Promise<void> {
    if (!this.#poll) return Promise.reject(new Failure("retry", "the sync is not running", { outage: "certain" }));
    this.#next ??= Promise.withResolvers();
    this.#poll.abort();
    return this.#next.promise;
  }

  /** Fetches and takes in, again and again, until either fails. A fetch that is `awaited` must not wait for events. */
  async repeat<T>(
    fetch: (awaited: boolean, signal: AbortSignal) => Promise<T>,
    take: (fetched: T) => Promise<void>,
    stop: AbortSignal,
  ): Promise<never> {
    let awaited: PromiseWithResolvers<void> | undefined;
    try {
      for (;;) {
        [awaited, this.#next] = [this.#next, undefined];
        stop.throwIfAborted();
        const poll = new AbortController();
        this.#poll = poll;
        const signal = awaited ? stop : AbortSignal.any([stop, poll.signal]);
        const fetched = await fetch(awaited !== undefined, signal).catch((error: unknown) => {
          if (!signal.aborted || stop.aborted) throw error;
        });
        if (fetched !== undefined) await take(fetched);
        awaited?.resolve();
      }
    } finally {
      for (const waiting of [awaited, this.#next])
        waiting?.reject(new Failure("retry", "the sync has stopped", { outage: "likely" }));
      this.#next = this.#poll = undefined;
    }
  }
}
