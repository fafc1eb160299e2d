import { z } from "zod";
import { LONGEST_TRAIL, TRAIL_MARK, type Trail } from "../../src/envelope/events.ts";
import type { Clock } from "../../src/envelope/host.ts";
import { type MatrixEvent, textAt } from "./schemas.ts";

/** The key of the action that made an event. Transaction ids are forgotten; this stays. */
export const MARKER = "chatspan.key";

/** Where a copy has been. In an encrypted room it is inside the ciphertext. */
export const TRAIL = "chatspan.trail";

const trailSchema = z.array(z.string().regex(TRAIL_MARK)).max(LONGEST_TRAIL).catch([]);

/** Undefined unless the event is some installation's copy. Older ones write no trail. */
export const trailOf = ({ content }: MatrixEvent): Trail | undefined =>
  textAt(content, MARKER) === undefined ? undefined : trailSchema.parse(content[TRAIL]);

/** A redacted event has lost its marker, but the device that sent it is still told its transaction id. */
export const keyOf = (event: MatrixEvent): string | undefined =>
  textAt(event.content, MARKER) ?? event.unsigned?.transaction_id;

/**
 * Tells whether the sync is up to date. Silence proves nothing, since a dead connection is silent too. But once the
 * sync has brought back one of our own events, it has brought everything that happened before we sent it.
 */
export class Echoes {
  readonly #clock: Clock;
  readonly #trustMs: number;
  #awaited: { readonly key: string; readonly sentAt: number } | undefined;
  #heardUpTo = Number.NEGATIVE_INFINITY;

  constructor(clock: Clock, trustMs: number) {
    this.#clock = clock;
    this.#trustMs = trustMs;
  }

  get isUpToDate(): boolean {
    return this.#isRecent(this.#heardUpTo);
  }

  sending(key: string): void {
    if (!this.#awaited || !this.#isRecent(this.#awaited.sentAt))
      this.#awaited = { key, sentAt: this.#clock.monotonic() };
  }

  /** Call once the room's state has taken in whatever came with the event. */
  heard(event: MatrixEvent): void {
    if (!this.#awaited || keyOf(event) !== this.#awaited.key) return;
    this.#heardUpTo = this.#awaited.sentAt;
    this.#awaited = undefined;
  }

  #isRecent(time: number): boolean {
    return this.#clock.monotonic() - time < this.#trustMs;
  }
}
