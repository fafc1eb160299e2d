import type { Bot } from "./accounts.ts";
import type { Chats } from "./chats.ts";
import type { Connection } from "./connection.ts";
import { type Notice, Type } from "./model.ts";
import { atLeast, type Settings } from "./options.ts";

/** Tells the bots what happens in their chats: at once, and again after `auth` while it is unread. */
export class Notifier {
  readonly connections = new Set<Connection>();
  decide: (() => "duplicate" | "drop" | undefined) | undefined;
  readonly #chats: Chats;
  readonly #bots: readonly Bot[];
  readonly #settings: Settings;
  #acting: { connection: Connection; echoes: Notice[] } | undefined;

  constructor(chats: Chats, bots: readonly Bot[], settings: Settings) {
    this.#chats = chats;
    this.#bots = bots;
    this.#settings = settings;
  }

  announce(notice: Notice): void {
    const { chat, message, actor } = notice;
    const isReplayed = (message && message.type >= Type.text) || this.#settings.quirks.replaysChanges;
    for (const bot of this.#bots) {
      if (chat && !chat.members.has(bot.id)) continue;
      const listeners = [...this.connections].filter((connection) => connection.grant?.bot === bot);
      const isOwn = actor === bot.id;
      const fate = isOwn || listeners.length === 0 ? undefined : this.decide?.();
      if (fate === "drop") continue;
      if (isReplayed && chat && !isOwn) bot.unread.add(notice);
      for (const connection of listeners) {
        if (connection === this.#acting?.connection) this.#acting.echoes.push(notice);
        else this.#send(connection, notice);
        if (fate === "duplicate") this.#send(connection, notice);
      }
    }
  }

  /** Carries out a connection's own request, and puts the echo, if any, before or after the response. */
  act<T>(connection: Connection, request: () => T, respond: (result: T) => void): void {
    const echoes: Notice[] = [];
    const { echo } = this.#settings.quirks;
    this.#acting = { connection, echoes };
    const result = request();
    this.#acting = undefined;
    if (echo !== "before") respond(result);
    if (echo !== "none") for (const notice of echoes) this.#send(connection, notice);
    if (echo === "before") respond(result);
  }

  greet(connection: Connection, bot: Bot, receiveUnread: boolean): void {
    const { maxFileSize: maxSize, extensions } = this.#settings;
    if (atLeast(this.#settings, 3)) connection.notify({ method: "getFileUploadLimits" }, { maxSize, extensions });
    if (receiveUnread) for (const notice of this.#replayed(bot)) this.#send(connection, notice);
  }

  /** Whatever lies beyond the limit is never announced again. */
  #replayed({ unread }: Bot): Notice[] {
    const { replayLimit, quirks } = this.#settings;
    const counts = new Map<unknown, number>();
    for (const notice of quirks.replayKeeps === "oldest" ? [...unread] : [...unread].reverse()) {
      const group = quirks.replayLimitPerChat ? notice.chat : undefined;
      const count = counts.get(group) ?? 0;
      if (count >= replayLimit || (notice.message && notice.message.state !== "visible")) unread.delete(notice);
      else counts.set(group, count + 1);
    }
    return [...unread];
  }

  #send(connection: Connection, notice: Notice): void {
    const { message, payload } = notice;
    if (message && message.type < Type.text && !connection.wantsSystemEnvelopes) return;
    connection.notify(notice, message ? this.#chats.envelope(message, "live") : payload);
  }
}
