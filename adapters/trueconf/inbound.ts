import { once } from "node:events";
import { LRUCache } from "lru-cache";
import type { RoomEvent } from "../../src/envelope/events.ts";
import { Failure, isFailure } from "../../src/envelope/failure.ts";
import type { IgnoreReason } from "../../src/envelope/fates.ts";
import type { EventSink } from "../../src/envelope/host.ts";
import type { MessageId, RoomId } from "../../src/envelope/ids.ts";
import { holding } from "../../src/lib/bounded.ts";
import { InOrder } from "../../src/lib/in-order.ts";
import type { Client } from "./client.ts";
import { ADD_THE_BOT } from "./errors.ts";
import { bodyOf, eventOf, Type } from "./events.ts";
import * as frames from "./frames.ts";
import { readMessage } from "./history.ts";
import { remarkOf } from "./members.ts";
import type { People } from "./people.ts";
import type { Notification, Socket } from "./socket.ts";

interface Remembered extends Pick<frames.Envelope, "author" | "timestamp"> {
  readonly room: RoomId;
}

type Translation = RoomEvent | IgnoreReason;

const MESSAGES_REMEMBERED = 5000;
const LOOK_UP_ATTEMPTS = 3;
const CLOCK_CHECK_MS = 60_000;
/** The queue of edits whose chat is being sought. No chat has this id. */
const UNPLACED = "";

/** These tell nothing that the chat's log or a request does not. Clearing a history deletes nothing elsewhere. */
const IGNORED = new Set([
  "changeParticipantRole",
  "clearHistory",
  "command",
  "createFavoritesChat",
  "editChatAvatar",
  "editChatTitle",
  "getFileUploadLimits",
  "uploadFileProgress",
  "uploadingProgress",
]);

/** Turns one connection's notifications into events, and acknowledges each once it is stored. */
export class Inbound {
  readonly #client: Client;
  readonly #socket: Socket;
  readonly #people: People;
  readonly #sink: EventSink;
  readonly #stopped: AbortSignal;
  /** An edit names no author, and on older servers no chat. This saves asking about recent messages. */
  readonly #recent = new LRUCache<MessageId, Remembered>(holding(MESSAGES_REMEMBERED));
  readonly #order = new InOrder<string>();

  constructor(client: Client, people: People, sink: EventSink, stopped: AbortSignal) {
    this.#client = client;
    this.#socket = client.session.socket;
    this.#people = people;
    this.#sink = sink;
    this.#stopped = stopped;
  }

  async run(): Promise<void> {
    const stopping = once(this.#stopped, "abort");
    this.#sink.ready();
    this.#socket.listen((notification) => this.#receive(notification));
    const clockCheck = setInterval(() => void this.#client.readClock(0), CLOCK_CHECK_MS);
    await stopping;
    clearInterval(clockCheck);
    this.#socket.listen(undefined);
  }

  #receive(notification: Notification): void {
    const { method, payload } = notification;
    const room = frames.chatOf.safeParse(payload).data;
    if (room) this.#route(notification, room);
    else if (IGNORED.has(method)) notification.acknowledge();
    else if (method === "editMessage") this.#placeEdit(notification);
    else this.#skip(notification);
  }

  #route(notification: Notification, room: RoomId | undefined): void {
    if (!room || !this.#sink.isLinked(room)) {
      const { overhear } = this.#sink;
      const remark = room && overhear && notification.method === "sendMessage" && remarkOf(notification.payload, room);
      if (remark) overhear?.(remark);
      notification.acknowledge();
      return;
    }
    const fresh = this.#isFresh(notification, room);
    // Look-ups start at once and side by side; only the handing in waits its turn.
    const translation = this.#translate(notification, room).catch((error: unknown): Translation => {
      this.#report(notification, room, error);
      // Only an edit's look-up can fail, and without it the edit's author is not known.
      return error instanceof Failure ? "unauthorized" : "malformed";
    });
    this.#inTurn(room, translation, (event) => {
      if (typeof event !== "string") {
        this.#sink.accept([event], undefined, { fresh }).then(notification.acknowledge, () => this.#giveUp());
        return;
      }
      this.#sink.ignore(event, room, frames.removed.safeParse(notification.payload).data?.messageId);
      notification.acknowledge();
    });
  }

  /** A new connection begins with the unread messages, however old. Only their place in the chat tells them apart. */
  #isFresh({ method, payload }: Notification, room: RoomId): boolean {
    const head = this.#client.session.heads.get(room);
    if (head === undefined) return false;
    if (method !== "sendMessage") return true;
    const { box, timestamp } = frames.placed.safeParse(payload).data ?? {};
    if (!box || timestamp === undefined || box.id <= head) return false;
    this.#client.compareClock(timestamp);
    return true;
  }

  /** The store knows only linked rooms, so an edit elsewhere causes no request and no log line. */
  #placeEdit(notification: Notification): void {
    const target = frames.edited.safeParse(notification.payload).data?.messageId;
    const known = target && this.#recent.get(target)?.room;
    if (!target) this.#skip(notification);
    else if (known && !this.#order.pending(UNPLACED)) this.#route(notification, known);
    else {
      const placing = Promise.resolve(known ?? this.#sink.roomOf(target)).catch(() => this.#giveUp());
      this.#inTurn(UNPLACED, placing, (room) => this.#route(notification, room));
    }
  }

  #inTurn<T>(queue: string, value: Promise<T>, use: (value: T) => void): void {
    this.#order.take(queue, value, (result) => this.#stopped.aborted || use(result)).catch(() => this.#giveUp());
  }

  async #translate({ method, payload }: Notification, room: RoomId): Promise<Translation> {
    if (method === "editChatTitle") this.#rename(room, payload);
    if (IGNORED.has(method)) return "unsupported";
    switch (method) {
      case "sendMessage":
        return this.#message(payload, room);
      case "editMessage":
        return this.#edit(frames.edited.parse(payload), room);
      case "removeMessage": {
        const { messageId: target, removedBy } = frames.removed.parse(payload);
        return {
          kind: "delete",
          room,
          target,
          at: this.#client.now(),
          ...(removedBy && { by: frames.userOf(removedBy) }),
        };
      }
      case "removeChatParticipant":
      case "removedChatParticipant":
        if (this.#isAboutBot(payload)) {
          this.#sink.roomLost(room, { reason: "the bot was removed from this chat", cure: ADD_THE_BOT });
        }
        return "unsupported";
      case "removeChat":
        this.#sink.roomLost(room, { reason: "the chat was deleted", cure: "Link another chat in its place." });
        return "unsupported";
      case "addChatParticipant":
        if (this.#isAboutBot(payload)) this.#sink.suspectGap(room);
        return "unsupported";
      case "createP2PChat":
      case "createGroupChat":
      case "createChannel":
        this.#sink.suspectGap(room);
        return "unsupported";
      default:
        throw new Error("unknown method");
    }
  }

  #rename(room: RoomId, content: unknown): void {
    const title = frames.titleContent.safeParse(content).data?.title;
    if (title !== undefined) this.#sink.roomRenamed(room, title);
  }

  #isAboutBot(payload: unknown): boolean {
    return this.#client.isBot(frames.memberContent.parse(payload).userId);
  }

  async #message(payload: unknown, room: RoomId): Promise<Translation> {
    const envelope = frames.envelope.safeParse(payload).data ?? frames.salvage(payload, this.#client.now());
    if (!envelope) {
      this.#sink.suspectGap(room);
      throw new Error("no message id");
    }
    const { messageId, author, timestamp } = envelope;
    this.#recent.set(messageId, { room, author, timestamp });
    // A server before 5.5.3 tells of a new title only in the chat's log.
    if (envelope.type === Type.title) this.#rename(room, envelope.content);
    if (this.#client.isBot(author)) return "own";
    return eventOf(envelope, room, this.#people, () =>
      this.#client.host.log.warn({ room, id: messageId, type: envelope.type }, "Cannot read a message from TrueConf"),
    );
  }

  /** Only its author can edit a message. */
  async #edit({ messageId: target, timestamp, content }: frames.Edited, room: RoomId): Promise<Translation> {
    const heardAt = this.#client.now();
    const original = this.#recent.get(target) ?? (await this.#fetch(target, room));
    if (!original) return "duplicate";
    if (this.#client.isBot(original.author)) return "own";
    // A server may stamp an edit with the time of its message, which would not order it among others.
    const at = timestamp !== undefined && timestamp > original.timestamp ? timestamp : heardAt;
    const body = bodyOf(content);
    return { kind: "edit", room, target, at, body, author: await this.#people.author(original.author) };
  }

  /** Worth a few tries: history is searched for missed edits only so far back. */
  async #fetch(message: MessageId, room: RoomId): Promise<frames.Envelope | undefined> {
    const { host, tuning } = this.#client;
    for (let attempt = 1; ; attempt++) {
      try {
        return await readMessage(this.#client, room, message);
      } catch (error) {
        if (!isFailure(error, "retry") || attempt === LOOK_UP_ATTEMPTS) throw error;
        await host.clock.sleep(tuning.lookUpPause, this.#stopped);
      }
    }
  }

  #skip(notification: Notification): void {
    this.#report(notification, undefined, undefined);
    this.#sink.ignore("malformed");
    // History tells which chat a message is in.
    if (notification.method === "sendMessage" && notification.payload) this.#sink.suspectGap();
    notification.acknowledge();
  }

  /** Only a `Failure` is quoted, since another error might hold the frame's content. */
  #report({ method }: Notification, room: RoomId | undefined, error: unknown): void {
    if (this.#stopped.aborted) return;
    const reason = error instanceof Failure ? error.reason : "it is not understood";
    this.#client.host.log.warn({ method: method.slice(0, 40), room, reason }, "Skipped a notification from TrueConf");
    if (room && error instanceof Failure) this.#sink.suspectGap(room);
  }

  /**
   * The server repeats what is unacknowledged only on a new connection, and history is read then too.
   * The store's own error is left out, since it might quote the message.
   */
  #giveUp(): undefined {
    if (!this.#stopped.aborted) this.#socket.fail(new Failure("retry", "an event from TrueConf could not be stored"));
    return undefined;
  }
}
