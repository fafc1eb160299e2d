import type { Clock } from "../../src/envelope/clock.ts";
import { type MatrixEvent, textAt } from "./schemas.ts";

/** The key of the action that made an event. Transaction ids are forgotten; this stays. */
export const MARKER = "chatspan.key";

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
    if (!this.#awaited || !this.#isRecent(this.#awaited.sentAt)) this.#awaited = { key, sentAt: this.#clock.now() };
  }

  /** Call once the room's state has taken in whatever came with the event. */
  heard(event: MatrixEvent): void {
    if (!this.#awaited || keyOf(event) !== this.#awaited.key) return;
    this.#heardUpTo = this.#awaited.sentAt;
    this.#awaited = undefined;
  }

  #isRecent(time: number): boolean {
    return this.#clock.now() - time < this.#trustMs;
  }
}
