import { EventEmitter } from "node:events";
import { LRUCache } from "lru-cache";
import type { Clock } from "../../src/envelope/host.ts";
import type { MessageId } from "../../src/envelope/ids.ts";
import { within } from "../../src/lib/waits.ts";
import { keyOf } from "./marker.ts";
import type { SlackMessage } from "./schemas.ts";

/** What is worth keeping of a message of ours. */
export interface Echo {
  readonly ts: MessageId;
  readonly username?: string | undefined;
}

/** Our own messages as they come back in events. They settle a doubtful send, and tell a file's ts, at no cost. */
export class Echoes {
  readonly #recent = new LRUCache<string, Echo>({ max: 2000 });
  readonly #arrivals = new EventEmitter();
  readonly #clock: Clock;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  hear(message: SlackMessage): void {
    const marker = message.files?.[0]?.id ?? keyOf(message);
    if (marker === undefined) return;
    const echo = { ts: message.ts, username: message.username };
    this.#recent.set(marker, echo);
    this.#arrivals.emit(`echo ${marker}`, echo);
  }

  /** `marker` is an action's key, or a file's id. */
  async wait(marker: string, ms: number, signal: AbortSignal): Promise<Echo | undefined> {
    const heard = this.#recent.get(marker);
    if (heard) return heard;
    const { promise, resolve } = Promise.withResolvers<Echo>();
    this.#arrivals.once(`echo ${marker}`, resolve);
    return within(promise, ms, this.#clock, signal).finally(() => this.#arrivals.off(`echo ${marker}`, resolve));
  }
}
