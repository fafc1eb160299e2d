import { randomBytes } from "node:crypto";
import type { WebSocket } from "ws";
import type { Grant } from "./accounts.ts";
import type { Notice } from "./model.ts";
import type { Settings } from "./options.ts";

interface Notification {
  readonly notice: Notice;
  readonly payload: unknown;
}

/** One bot's socket, and the notifications that it has yet to acknowledge. */
export class Connection {
  readonly id = randomBytes(4).toString("hex");
  readonly socket: WebSocket;
  grant: Grant | undefined;
  wantsSystemEnvelopes = true;
  lastRequestId = 0;
  readonly #settings: Settings;
  readonly #outstanding = new Map<number, { notice: Notice; sentAt: number }>();
  readonly #waiting = new Set<Notification>();
  #lastNotificationId = 0;

  constructor(socket: WebSocket, settings: Settings) {
    this.socket = socket;
    this.#settings = settings;
  }

  get unacknowledged(): number {
    return this.#outstanding.size + this.#waiting.size;
  }

  get isOverdue(): boolean {
    const [oldest] = this.#outstanding.values();
    return oldest !== undefined && Date.now() - oldest.sentAt > this.#settings.ackTimeoutMs;
  }

  /** A paused socket is half open: nothing goes in or out. */
  write(frame: object | string): void {
    if (!this.socket.isPaused) this.socket.send(typeof frame === "string" ? frame : JSON.stringify(frame));
  }

  notify(notice: Notice, payload: unknown): void {
    this.#waiting.add({ notice, payload });
    this.#flush();
  }

  acknowledge(id: number): void {
    const notice = this.#outstanding.get(id)?.notice;
    const unread = this.grant?.bot.unread;
    this.#outstanding.delete(id);
    if (notice && unread?.has(notice) && this.#settings.quirks.ackReadsEarlier) {
      for (const earlier of unread) {
        if (earlier === notice) break;
        if (earlier.chat === notice.chat) unread.delete(earlier);
      }
    }
    if (notice) unread?.delete(notice);
    this.#flush();
  }

  #flush(): void {
    const { holdsUntilAck, resendsUnacknowledged } = this.#settings.quirks;
    for (const next of this.#waiting) {
      if (holdsUntilAck && this.#outstanding.size > 0) return;
      const { notice, payload } = next;
      const id = ++this.#lastNotificationId;
      this.#waiting.delete(next);
      this.#outstanding.set(id, { notice, sentAt: Date.now() });
      if (!resendsUnacknowledged) this.grant?.bot.unread.delete(notice);
      this.write({ type: 1, id, method: notice.method, payload });
    }
  }
}
