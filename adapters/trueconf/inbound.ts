import { once } from "node:events";
import { LRUCache } from "lru-cache";
import type { IgnoreReason, RoomEvent } from "../../src/envelope/events.ts";
import { Failure, isFailure } from "../../src/envelope/failure.ts";
import type { EventSink } from "../../src/envelope/host.ts";
import type { MessageId, RoomId } from "../../src/envelope/ids.ts";
import { holding } from "../../src/lib/bounded.ts";
import { InOrder } from "../../src/lib/in-order.ts";
import type { Client } from "./client.ts";
import { ADD_THE_BOT } from "./errors.ts";
import { bodyOf, eventOf, remarkOf, Type } from "./events.ts";
import * as frames from "./frames.ts";
import { readMessage } from "./history.ts";
import type { AuthorOf } from "./people.ts";
import type { Notification } from "./socket.ts";

type Remembered = Pick<frames.Envelope, "author" | "timestamp"> & { readonly room: RoomId };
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
export async function listen(client: Client, authorOf: AuthorOf, sink: EventSink, stopped: AbortSignal): Promise<void> {
  const { host } = client;
  const { socket } = client.session;
  /** An edit names no author, and on older servers no chat. This saves asking about recent messages. */
  const recent = new LRUCache<MessageId, Remembered>(holding(MESSAGES_REMEMBERED));
  const order = new InOrder<string>();
  const isAboutBot = (payload: unknown): boolean => client.isBot(frames.memberContent.parse(payload).userId);

  const stopping = once(stopped, "abort");
  sink.ready();
  socket.listen(receive);
  const clockCheck = setInterval(() => void client.readClock(0), CLOCK_CHECK_MS);
  await stopping;
  clearInterval(clockCheck);
  socket.listen(undefined);

  function receive(notification: Notification): void {
    const { method, payload } = notification;
    const room = frames.chatOf.safeParse(payload).data;
    if (room) route(notification, room);
    else if (IGNORED.has(method)) notification.acknowledge();
    else if (method === "editMessage") placeEdit(notification);
    else skip(notification);
  }

  function route(notification: Notification, room: RoomId | undefined): void {
    const { method, payload } = notification;
    if (!room || !sink.isLinked(room)) {
      const remark = room && sink.overhear && method === "sendMessage" && remarkOf(payload, room);
      if (remark) sink.overhear?.(remark);
      notification.acknowledge();
      return;
    }
    const fresh = isFresh(notification, room);
    // Look-ups start at once and side by side; only the handing in waits its turn.
    const translation = translate(notification, room).catch((error: unknown): Translation => {
      report(notification, room, error);
      // Only an edit's look-up can fail, and without it the edit's author is not known.
      return error instanceof Failure ? "unauthorized" : "malformed";
    });
    inTurn(room, translation, (event) => {
      if (typeof event !== "string") {
        sink.accept([event], undefined, { fresh }).then(notification.acknowledge, giveUp);
        return;
      }
      sink.ignore(event, room, frames.removed.safeParse(payload).data?.messageId);
      notification.acknowledge();
    });
  }

  /** A new connection begins with the unread messages, however old. Only their place in the chat tells them apart. */
  function isFresh({ method, payload }: Notification, room: RoomId): boolean {
    const head = client.session.heads.get(room);
    if (head === undefined) return false;
    if (method !== "sendMessage") return true;
    const { box, timestamp } = frames.placed.safeParse(payload).data ?? {};
    if (!box || timestamp === undefined || box.id <= head) return false;
    client.compareClock(timestamp);
    return true;
  }

  /** The store knows only linked rooms, so an edit elsewhere causes no request and no log line. */
  function placeEdit(notification: Notification): void {
    const target = frames.edited.safeParse(notification.payload).data?.messageId;
    const known = target && recent.get(target)?.room;
    if (!target) skip(notification);
    else if (known && !order.pending(UNPLACED)) route(notification, known);
    else {
      const placing = Promise.resolve(known ?? sink.roomOf(target)).catch(giveUp);
      inTurn(UNPLACED, placing, (room) => route(notification, room));
    }
  }

  function inTurn<T>(queue: string, value: Promise<T>, use: (value: T) => void): void {
    order.take(queue, value, (result) => stopped.aborted || use(result)).catch(giveUp);
  }

  async function translate({ method, payload }: Notification, room: RoomId): Promise<Translation> {
    if (method === "editChatTitle") rename(room, payload);
    switch (method) {
      case "sendMessage":
        return readPost(payload, room);
      case "editMessage":
        return readEdit(frames.edited.parse(payload), room);
      case "removeMessage": {
        const { messageId: target, removedBy } = frames.removed.parse(payload);
        return { kind: "delete", room, target, at: client.now(), ...(removedBy && { by: frames.userOf(removedBy) }) };
      }
      case "removeChatParticipant":
      case "removedChatParticipant":
        if (!isAboutBot(payload)) break;
        sink.roomLost(room, { reason: "the bot was removed from this chat", cure: ADD_THE_BOT });
        break;
      case "removeChat":
        sink.roomLost(room, { reason: "the chat was deleted", cure: "Link another chat in its place." });
        break;
      case "addChatParticipant":
        if (isAboutBot(payload)) sink.suspectGap(room);
        break;
      case "createP2PChat":
      case "createGroupChat":
      case "createChannel":
        sink.suspectGap(room);
        break;
      default:
        if (!IGNORED.has(method)) throw new Error("unknown method");
    }
    return "unsupported";
  }

  function rename(room: RoomId, content: unknown): void {
    const title = frames.titleContent.safeParse(content).data?.title;
    if (title !== undefined) sink.roomRenamed(room, title);
  }

  async function readPost(payload: unknown, room: RoomId): Promise<Translation> {
    const envelope = frames.envelope.safeParse(payload).data ?? frames.salvage(payload, client.now());
    if (!envelope) {
      sink.suspectGap(room);
      throw new Error("no message id");
    }
    const { messageId, author, timestamp } = envelope;
    recent.set(messageId, { room, author, timestamp });
    // A server before 5.5.3 tells of a new title only in the chat's log.
    if (envelope.type === Type.title) rename(room, envelope.content);
    if (client.isBot(author)) return "own";
    return eventOf(envelope, room, authorOf, () =>
      host.log.warn({ room, id: messageId, type: envelope.type }, "Cannot read a message from TrueConf"),
    );
  }

  /** Only its author can edit a message. */
  async function readEdit(
    { messageId: target, timestamp, content }: frames.Edited,
    room: RoomId,
  ): Promise<Translation> {
    const heardAt = client.now();
    const original = recent.get(target) ?? (await lookUp(target, room));
    if (!original) return "duplicate";
    if (client.isBot(original.author)) return "own";
    // A server may stamp an edit with the time of its message, which would not order it among others.
    const at = timestamp !== undefined && timestamp > original.timestamp ? timestamp : heardAt;
    const body = bodyOf(content);
    return { kind: "edit", room, target, at, body, author: await authorOf(original.author) };
  }

  /** Worth a few tries: history is searched for missed edits only so far back. */
  async function lookUp(message: MessageId, room: RoomId): Promise<frames.Envelope | undefined> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await readMessage(client, room, message);
      } catch (error) {
        if (!isFailure(error, "retry") || attempt === LOOK_UP_ATTEMPTS) throw error;
        await host.clock.sleep(client.tuning.lookUpPause, stopped);
      }
    }
  }

  function skip(notification: Notification): void {
    report(notification, undefined, undefined);
    sink.ignore("malformed");
    // History tells which chat a message is in.
    if (notification.method === "sendMessage" && notification.payload) sink.suspectGap();
    notification.acknowledge();
  }

  /** Only a `Failure` is quoted, since another error might hold the frame's content. */
  function report({ method }: Notification, room: RoomId | undefined, error: unknown): void {
    if (stopped.aborted) return;
    const reason = error instanceof Failure ? error.reason : "it is not understood";
    host.log.warn({ method: method.slice(0, 40), room, reason }, "Skipped a notification from TrueConf");
    if (room && error instanceof Failure) sink.suspectGap(room);
  }

  /**
   * The server repeats what is unacknowledged only on a new connection, and history is read then too.
   * The store's own error is left out, since it might quote the message.
   */
  function giveUp(): undefined {
    if (!stopped.aborted) socket.fail(new Failure("retry", "an event from TrueConf could not be stored"));
    return undefined;
  }
}
