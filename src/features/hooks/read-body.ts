import type { IncomingMessage } from "node:http";
import pLimit, { type LimitFunction } from "p-limit";
import { invalid, Rejection } from "../../../adapters/webhook/rejection.ts";

const LINGER_MS = 2000;
/** Up to here a body needs no turn: the rate limits bound what such bodies add up to. */
const SMALL_BYTES = 128 * 1024;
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
      const giveUp = (): void => reject(new Rejection(503, "too many large posts at once; send it again"));
      const timer = setTimeout(giveUp, patienceMs);
      void ownLimit(this.#all, () => {
        clearTimeout(timer);
        resolve();
        return released;
      });
    });
  }
}

export function readBody(
  request: IncomingMessage,
  maxBytes: number,
  timeoutMs: number,
  ticket: Ticket,
): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const { "content-length": length, "content-encoding": encoding = "identity" } = request.headers;
    const tooLarge = (): Rejection => new Rejection(413, `is larger than ${maxBytes} bytes`, "body");
    if (Number(length) > maxBytes) throw tooLarge();
    if (/gzip|deflate|br|zstd/i.test(encoding)) throw invalid("Content-Encoding", "send the body uncompressed");
    const chunks: Buffer[] = [];
    let size = 0;
    const take = (chunk: Buffer): void => {
      const wasSmall = size <= SMALL_BYTES;
      size += chunk.length;
      chunks.push(chunk);
      if (size > maxBytes) settle(tooLarge());
      else if (wasSmall && size > SMALL_BYTES) awaitTurn();
    };
    const cutOff = (): void => settle(invalid("body", "was cut off"));
    const timer = setTimeout(() => {
      if (!request.isPaused()) settle(new Rejection(408, "took too long to arrive", "body"));
    }, timeoutMs);
    /** The wait is not the sender's fault, so its time starts afresh afterwards. */
    function awaitTurn(): void {
      request.pause();
      ticket
        .turn()
        .then(() => timer.refresh(), settle)
        .finally(() => request.resume());
    }
    function settle(rejection?: Rejection): void {
      clearTimeout(timer);
      request.off("data", take).off("end", settle).off("close", cutOff);
      if (rejection) reject(rejection);
      else resolve(Buffer.concat(chunks.splice(0)));
    }
    request.on("data", take).on("end", settle).on("close", cutOff);
    if (request.destroyed) cutOff();
  });
}

/** Drops a sender that goes on after its answer. Not at once: a reset could keep the answer from reaching it. */
export function hangUpSoon(request: IncomingMessage): void {
  if (request.complete) return;
  const { socket } = request;
  setTimeout(() => request.complete || socket.destroy(), LINGER_MS).unref();
}
