import pLimit, { type LimitFunction } from "p-limit";
import { Rejection } from "../../../adapters/webhook/rejection.ts";

const AT_ONCE = 4;
/** So that one slow sender does not keep all the others waiting. */
const AT_ONCE_PER_HOOK = 2;

/** One request's claim to hold a large body, or fetched files, in memory. */
export interface Ticket {
  /** Waits for the request's turn, unless it has one already. */
  turn(): Promise<void>;
  release(): void;
}

/** Bounds the memory that large posts take, by letting in a few at a time. */
export class Bulk {
  readonly #all = pLimit(AT_ONCE);
  readonly #byHook = new Map<string, LimitFunction>();

  ticket(hookId: string, patienceMs: number): Ticket {
    const released = Promise.withResolvers<void>();
    let turn: Promise<void> | undefined;
    return {
      turn: () => (turn ??= this.#queue(hookId, patienceMs, released.promise)),
      release: released.resolve,
    };
  }

  #queue(hookId: string, patienceMs: number, released: Promise<void>): Promise<void> {
    const ownLimit = this.#byHook.get(hookId) ?? pLimit(AT_ONCE_PER_HOOK);
    this.#byHook.set(hookId, ownLimit);
    return new Promise((resolve, reject) => {
      const timer = setTimeout(
        () => reject(new Rejection(503, "too many large posts at once; send it again")),
        patienceMs,
      );
      void ownLimit(this.#all, () => {
        clearTimeout(timer);
        resolve();
        return released;
      });
    });
  }
}
