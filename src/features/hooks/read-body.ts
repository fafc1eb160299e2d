import type { IncomingMessage } from "node:http";
import { invalid, Rejection } from "../../../adapters/webhook/rejection.ts";
import type { Ticket } from "./bulk.ts";

const LINGER_MS = 2000;
/** Up to here a body needs no turn: the rate limits bound what such bodies add up to. */
const SMALL_BYTES = 128 * 1024;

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
