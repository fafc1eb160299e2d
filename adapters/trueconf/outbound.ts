import { LRUCache } from "lru-cache";
import { Failure, isFailure } from "../../src/envelope/failure.ts";
import type { MessageId, RoomId } from "../../src/envelope/ids.ts";
import type { Action, Doubt, Part, Placement, Sent, TextPart } from "../../src/envelope/outgoing.ts";
import { asCorrection } from "../../src/format/correction.ts";
import type { Client } from "./client.ts";
import { isLostUpload, isUndocumented, repeatable } from "./errors.ts";
import { isTombstone } from "./events.ts";
import { isSameFile } from "./files.ts";
import * as frames from "./frames.ts";
import { type ChatHistory, readMessage } from "./history.ts";
import type { Rooms } from "./rooms.ts";
import { compose, fingerprint, isCorrection, replaceFooter } from "./text.ts";
import { PendingWrites, unanswered } from "./writes.ts";

const CLOCK_SLACK_MS = 5000;
const SHORTEST_TYPING_PAUSE_MS = 1000;
const PAUSE_WITHOUT_TYPING_MS = 60_000;

interface Posting {
  readonly room: RoomId;
  readonly part: Part;
}

/** Everything that the bot shows in a chat. */
export class Outbound {
  readonly #client: Client;
  readonly #rooms: Rooms;
  readonly #history: ChatHistory;
  readonly #settleMs: number;
  /** By the key of the send that lost one. */
  readonly #lostUploads = new LRUCache<string, true>({ max: 1000 });
  /** The keys of replies that have met an undocumented error. */
  readonly #oddReplies = new LRUCache<string, true>({ max: 1000 });
  /** Which send made each of our newest messages, and when we learnt of it. */
  readonly #makers = new LRUCache<MessageId, { key: string; at: number }>({ max: 1000 });
  /** By the action's key. */
  readonly #posts: PendingWrites<Posting>;
  /** By the method and the message's id, so that an older edit cannot land on top of a newer. */
  readonly #changes: PendingWrites<void>;
  readonly #typingResumes = new LRUCache<RoomId, number>({ max: 1000 });

  constructor(client: Client, rooms: Rooms, history: ChatHistory, settleMs: number) {
    this.#client = client;
    this.#rooms = rooms;
    this.#history = history;
    this.#settleMs = settleMs;
    this.#posts = new PendingWrites(client.tuning.request);
    this.#changes = new PendingWrites(client.tuning.request);
  }

  send(part: Part, placement: Placement, action: Action): Promise<Sent> {
    return this.#posts.make(action.key, { room: action.room, part }, async () =>
      this.#madeBy(action, await this.#send(part, placement, action)),
    );
  }

  async #send(part: Part, { replyTo }: Pick<Placement, "replyTo">, action: Action): Promise<Sent> {
    if (part.kind === "location") throw new Failure("refused", "a TrueConf bot cannot send a location");
    if (part.kind === "text") return this.#post("sendMessage", compose(part), replyTo, action);
    return this.#post("sendFile", { temporalFileId: part.upload }, replyTo, action).catch((error: unknown) => {
      if (isFailure(error, "room")) return this.#blameRequest(error, action);
      if (!isLostUpload(error) || this.#lostUploads.has(action.key)) throw error;
      this.#lostUploads.set(action.key, true);
      throw new Failure("retry", "TrueConf has lost the upload, which must be made again");
    });
  }

  /** TrueConf takes no key with a send, so the evidence is a like message of the bot's that no copy accounts for. */
  async findSent(part: Part, doubt: Doubt, action: Action): Promise<Sent | "absent"> {
    this.#posts.demandAnswered(action.key);
    const found = await this.#seek(part, doubt, action);
    if (found || this.#settleMs === 0) return found ?? "absent";
    await this.#client.host.clock.sleep(this.#settleMs, action.signal).catch(() => {
      throw new Failure("retry", "the search for a sent message was cancelled");
    });
    return (await this.#seek(part, doubt, action)) ?? "absent";
  }

  /** Only its author can edit a message. For an earlier bot's, the new text is kept in one reply. */
  async edit(target: Sent, part: TextPart, action: Action): Promise<void> {
    if (!this.#isEarlierBots(target)) {
      return this.#change("editMessage", { messageId: target.id, content: compose(part) }, action);
    }
    const name = `correction ${target.id}`;
    this.#posts.demandAnswered(name);
    const reply = await this.#correction(await this.#read(target.id, action), action);
    if (reply) return this.edit({ id: reply.messageId }, asCorrection(part), action);
    await this.#posts.make(name, { room: action.room, part: asCorrection(part) }, () =>
      this.#send(asCorrection(part), { replyTo: target.id }, action),
    );
  }

  async remove(target: Sent, action: Action): Promise<void> {
    try {
      const reply =
        this.#isEarlierBots(target) && (await this.#correction(await this.#read(target.id, action), action));
      if (reply) await this.remove({ id: reply.messageId }, action);
      await this.#change("removeMessage", { messageId: target.id, forAll: true }, action);
    } catch (error) {
      if (!isFailure(error, "gone")) throw error;
    }
  }

  async setFooter(target: Sent, footer: string | undefined, action: Action): Promise<void> {
    const original = await this.#read(target.id, action);
    const message = (this.#isEarlierBots(target) && (await this.#correction(original, action))) || original;
    const { data: current } = frames.textContent.safeParse(message.content);
    if (!current || !this.#client.isBot(message.author)) {
      throw new Failure("refused", "only the bot's own text can have a footer");
    }
    const content = replaceFooter(current, footer);
    if (fingerprint(content) === fingerprint(current)) return;
    await action.stillOurs?.();
    await this.#change("editMessage", { messageId: message.messageId, content }, action);
  }

  /** A hint that older servers lack: it is never worth an error. */
  async showTyping(chatId: RoomId, signal: AbortSignal): Promise<void> {
    const now = this.#client.host.clock.monotonic();
    if (now < (this.#typingResumes.get(chatId) ?? 0)) return;
    this.#typingResumes.set(chatId, now + PAUSE_WITHOUT_TYPING_MS);
    const request = { chatId, activityType: "typing" };
    const answer = await this.#client.call("sendChatActivity", request, frames.activity, signal).catch(() => undefined);
    if (!answer) return;
    // The vendor gives the wait in seconds in one place, and in ms in another.
    const { retryAfter = 0 } = answer;
    const pause = Math.max(SHORTEST_TYPING_PAUSE_MS, retryAfter < 100 ? retryAfter * 1000 : retryAfter);
    this.#typingResumes.set(chatId, now + pause);
  }

  #isEarlierBots({ sender }: Sent): boolean {
    return sender !== undefined && !this.#client.isBot(sender);
  }

  async #read(id: MessageId, action: Action): Promise<frames.Envelope> {
    const message = await readMessage(this.#client, action.room, id, action.signal).catch((error: unknown) =>
      this.#blame(error, action),
    );
    if (message && !isTombstone(message)) return message;
    return this.#blame(new Failure("gone", "the message no longer exists"), action);
  }

  /** The bot's reply that holds this message's new text. */
  async #correction(original: frames.Envelope, { room, signal }: Action): Promise<frames.Envelope | undefined> {
    const later = await this.#history.entriesSince(room, original.timestamp, signal);
    return later.find(
      (it) => it.replyMessageId === original.messageId && this.#client.isBot(it.author) && isCorrection(it.content),
    );
  }

  async #post(method: string, content: object, replyMessageId: MessageId | undefined, action: Action): Promise<Sent> {
    const request = { chatId: action.room, content, replyMessageId };
    try {
      return { id: (await this.#client.call(method, request, frames.sent, action.signal)).messageId };
    } catch (error) {
      // No code is set aside for a parent that is gone. These refusals prove that nothing was posted.
      const mayBeParent = replyMessageId && isFailure(error, "gone", "refused", "room") && !isLostUpload(error);
      // An undocumented one proves it when it comes again, since the relay has looked in between.
      const isOddReply = replyMessageId !== undefined && isUndocumented(error);
      if (mayBeParent || (isOddReply && this.#oddReplies.has(action.key))) {
        return this.#post(method, content, undefined, action);
      }
      if (isOddReply) this.#oddReplies.set(action.key, true);
      throw error;
    }
  }

  /** A like message may be another send's, which is under way or too new for the relay to have recorded. */
  async #seek(part: Part, doubt: Doubt, action: Action): Promise<Sent | undefined> {
    const { room, key, signal } = action;
    const recordedUpTo = this.#client.host.clock.monotonic() - this.#settleMs;
    const entries = await this.#history
      .entriesSince(room, doubt.since - CLOCK_SLACK_MS, signal)
      .catch((error: unknown) =>
        isFailure(error, "room") ? this.#blameRequest(error, action) : Promise.reject(error),
      );
    const resembles = resemblanceTo(part);
    const alike = entries.filter((it) => this.#client.isBot(it.author) && resembles(it.content));
    if (alike.length === 0) return undefined;
    const claimed = await doubt.claimed(alike.map((it) => it.messageId));
    const found = alike.findLast(({ messageId }) => {
      const maker = this.#makers.get(messageId);
      return !claimed.has(messageId) && !(maker && maker.key !== key && maker.at > recordedUpTo);
    });
    if (!found) return undefined;
    if (this.#posts.open.some((it) => it.room === room && resemblanceTo(it.part)(found.content)))
      throw unanswered("retry");
    return this.#madeBy(action, { id: found.messageId });
  }

  #madeBy({ key }: Action, sent: Sent): Sent {
    this.#makers.set(sent.id, { key, at: this.#client.host.clock.monotonic() });
    return sent;
  }

  async #change(
    method: string,
    request: { messageId: MessageId; [field: string]: unknown },
    action: Action,
  ): Promise<void> {
    await this.#changes
      .make(`${method} ${request.messageId}`, undefined, () =>
        this.#client.call(method, request, frames.anything, action.signal),
      )
      .catch((error) => this.#blame(repeatable(error), action));
  }

  /** A bot that is in the chat and may write there is denied only this file, or the history. */
  async #blameRequest(error: Failure, { room, signal }: Action): Promise<never> {
    await this.#rooms.open(room, { writes: true }, signal);
    throw new Failure("refused", error.reason);
  }

  /** To a bot that has lost its chat, every message there looks gone or forbidden. Then the change must wait. */
  async #blame(error: unknown, { room, signal }: Action): Promise<never> {
    if (isFailure(error, "gone", "refused")) await this.#rooms.open(room, { writes: true }, signal);
    throw error;
  }
}

function resemblanceTo(part: Part): (content: unknown) => boolean {
  if (part.kind === "location") return () => false;
  if (part.kind === "file") return (content) => isSameFile(frames.fileContent.safeParse(content).data, part.file);
  const wanted = fingerprint(compose(part));
  return (content) => {
    const { data } = frames.textContent.safeParse(content);
    return data !== undefined && fingerprint(data) === wanted;
  };
}
