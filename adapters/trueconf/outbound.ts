import { LRUCache } from "lru-cache";
import { Failure } from "../../src/envelope/failure.ts";
import type { MessageId, RoomId } from "../../src/envelope/ids.ts";
import type { Action, Doubt, Part, Placement, Sent, TextPart } from "../../src/envelope/outgoing.ts";
import type { Client } from "./client.ts";
import { isFailure, isLostUpload } from "./errors.ts";
import { isTombstone } from "./events.ts";
import { isSameFile } from "./files.ts";
import * as frames from "./frames.ts";
import { type ChatHistory, readMessage } from "./history.ts";
import type { Rooms } from "./rooms.ts";
import { compose, fingerprint, replaceFooter } from "./text.ts";

const CLOCK_SLACK_MS = 5000;
const SHORTEST_TYPING_PAUSE_MS = 1000;
const PAUSE_WITHOUT_TYPING_MS = 60_000;

/** Everything that the bot shows in a chat. */
export class Outbound {
  readonly #client: Client;
  readonly #rooms: Rooms;
  readonly #history: ChatHistory;
  readonly #settleMs: number;
  /** By the key of the send that lost one. */
  readonly #lostUploads = new LRUCache<string, true>({ max: 1000 });
  readonly #typingResumes = new LRUCache<RoomId, number>({ max: 1000 });

  constructor(client: Client, rooms: Rooms, history: ChatHistory, settleMs: number) {
    this.#client = client;
    this.#rooms = rooms;
    this.#history = history;
    this.#settleMs = settleMs;
  }

  async send(part: Part, { replyTo }: Placement, action: Action): Promise<Sent> {
    if (part.kind === "location") throw new Failure("refused", "a TrueConf bot cannot send a location");
    if (part.kind === "text") return this.#post("sendMessage", compose(part), replyTo, action);
    return this.#post("sendFile", { temporalFileId: part.upload }, replyTo, action).catch((error: unknown) => {
      if (!isLostUpload(error) || this.#lostUploads.has(action.key)) throw error;
      this.#lostUploads.set(action.key, true);
      throw new Failure("retry", "TrueConf has lost the upload, which must be made again");
    });
  }

  /** TrueConf takes no key with a send, so the evidence is a like message of the bot's that no copy accounts for. */
  async findSent(part: Part, doubt: Doubt, action: Action): Promise<Sent | "absent"> {
    const found = await this.#seek(part, doubt, action);
    if (found || this.#settleMs === 0) return found ?? "absent";
    await this.#client.host.clock.sleep(this.#settleMs, action.signal).catch(() => {
      throw new Failure("retry", "the search for a sent message was cancelled");
    });
    return (await this.#seek(part, doubt, action)) ?? "absent";
  }

  async edit(target: Sent, part: TextPart, action: Action): Promise<void> {
    await this.#change("editMessage", { messageId: target.id, content: compose(part) }, action);
  }

  async remove(target: Sent, action: Action): Promise<void> {
    await this.#change("removeMessage", { messageId: target.id, forAll: true }, action).catch((error: unknown) => {
      if (!isFailure(error, "gone")) throw error;
    });
  }

  async setFooter(target: Sent, footer: string | undefined, action: Action): Promise<void> {
    const message = await readMessage(this.#client, action.room, target.id, action.signal).catch((error: unknown) =>
      this.#blame(error, action),
    );
    if (!message || isTombstone(message))
      return this.#blame(new Failure("gone", "the message no longer exists"), action);
    const { data: current } = frames.textContent.safeParse(message.content);
    if (!current || !this.#client.isBot(message.author)) {
      throw new Failure("refused", "only the bot's own text can have a footer");
    }
    const content = replaceFooter(current, footer);
    if (fingerprint(content) === fingerprint(current)) return;
    await action.stillOurs?.();
    await this.#change("editMessage", { messageId: target.id, content }, action);
  }

  /** A hint that older servers lack: it is never worth an error. */
  async showTyping(chatId: RoomId, signal: AbortSignal): Promise<void> {
    const now = this.#client.host.clock.now();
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

  async #post(method: string, content: object, replyMessageId: MessageId | undefined, action: Action): Promise<Sent> {
    const request = { chatId: action.room, content, replyMessageId };
    try {
      return { id: (await this.#client.call(method, request, frames.sent, action.signal)).messageId };
    } catch (error) {
      // No code is set aside for a parent that is gone. These refusals prove that nothing was posted.
      const mayBeParent = replyMessageId && isFailure(error, "gone", "refused", "room") && !isLostUpload(error);
      if (mayBeParent) return this.#post(method, content, undefined, action);
      throw error;
    }
  }

  async #seek(part: Part, doubt: Doubt, { room, signal }: Action): Promise<Sent | undefined> {
    const entries = await this.#history.entriesSince(room, doubt.since - CLOCK_SLACK_MS, signal);
    const resembles = resemblanceTo(part);
    const ids = entries
      .filter((it) => this.#client.isBot(it.author) && resembles(it.content))
      .map((it) => it.messageId);
    if (ids.length === 0) return undefined;
    const claimed = await doubt.claimed(ids);
    const id = ids.findLast((candidate) => !claimed.has(candidate));
    return id && { id };
  }

  async #change(method: string, request: object, action: Action): Promise<void> {
    await this.#client
      .call(method, request, frames.anything, action.signal)
      .catch((error) => this.#blame(error, action));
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
