import { LRUCache } from "lru-cache";
import type { Adapter } from "../../src/envelope/adapter.ts";
import { Failure, isFailure } from "../../src/envelope/failure.ts";
import type { MessageId, RoomId } from "../../src/envelope/ids.ts";
import type { Action, Doubt, Part, Placement, Sent, TextPart } from "../../src/envelope/outgoing.ts";
import { asCorrection } from "../../src/format/phrases.ts";
import type { Client } from "./client.ts";
import { isLostUpload, isUndocumented, repeatable, silence } from "./errors.ts";
import { isTombstone } from "./events.ts";
import { isSameFile } from "./files.ts";
import * as frames from "./frames.ts";
import { entriesSince, readMessage } from "./history.ts";
import { checkRoom } from "./rooms.ts";
import { compose, fingerprint, isCorrection, replaceFooter } from "./text.ts";

const UNANSWERED = "TrueConf has not answered yet";
const CLOCK_SLACK_MS = 5000;
const SHORTEST_TYPING_PAUSE_MS = 1000;
const PAUSE_WITHOUT_TYPING_MS = 60_000;

type Outbound = Pick<Adapter, "send" | "findSent" | "edit" | "remove" | "footers" | "showTyping">;

/** Everything that the bot shows in a chat. */
export function createOutbound(client: Client, settleMs: number): Outbound {
  const { clock } = client.host;
  /** By the key of the send that lost one. */
  const lostUploads = new LRUCache<string, true>({ max: 1000 });
  /** The keys of replies that have met an undocumented error. */
  const oddReplies = new LRUCache<string, true>({ max: 1000 });
  /** Which send made each of our newest messages, and when we learnt of it. */
  const makers = new LRUCache<MessageId, { key: string; at: number }>({ max: 1000 });
  /** By the action's key. */
  const posts = new PendingWrites<{ room: RoomId; part: Part }>(client.tuning.request);
  /** By the method and the message's id, so that an older edit cannot land on top of a newer. */
  const changes = new PendingWrites<void>(client.tuning.request);
  const typingResumes = new LRUCache<RoomId, number>({ max: 1000 });
  const isEarlierBots = ({ sender }: Sent): boolean => sender !== undefined && !client.isBot(sender);

  function send(part: Part, { replyTo }: Placement, action: Action): Promise<Sent> {
    const write = async (): Promise<Sent> => madeBy(action, await sendPart(part, replyTo, action));
    return posts.make(action.key, { room: action.room, part }, write);
  }

  async function sendPart(part: Part, replyTo: MessageId | undefined, action: Action): Promise<Sent> {
    if (part.kind === "location") throw new Failure("refused", "a TrueConf bot cannot send a location");
    if (part.kind === "text") return post("sendMessage", compose(part), replyTo, action);
    return post("sendFile", { temporalFileId: part.upload }, replyTo, action).catch((error: unknown) => {
      if (isFailure(error, "room")) return blameRequest(error, action);
      if (!isLostUpload(error) || lostUploads.has(action.key)) throw error;
      lostUploads.set(action.key, true);
      throw new Failure("retry", "TrueConf has lost the upload, which must be made again");
    });
  }

  /** TrueConf takes no key with a send, so the evidence is a like message of the bot's that no copy accounts for. */
  async function findSent(part: Part, _placement: Placement, doubt: Doubt, action: Action): Promise<Sent | "absent"> {
    posts.demandAnswered(action.key);
    const found = await seek(part, doubt, action);
    if (found || settleMs === 0) return found ?? "absent";
    await clock.sleep(settleMs, action.signal).catch(() => {
      throw new Failure("retry", "the search for a sent message was cancelled");
    });
    return (await seek(part, doubt, action)) ?? "absent";
  }

  /** Only its author can edit a message. For an earlier bot's, the new text is kept in one reply. */
  async function edit(target: Sent, part: TextPart, action: Action): Promise<void> {
    if (!isEarlierBots(target)) return change("editMessage", target.id, { content: compose(part) }, action);
    const name = `correction ${target.id}`;
    posts.demandAnswered(name);
    const reply = await correction(await read(target.id, action), action);
    const corrected = asCorrection(part);
    if (reply) return edit({ id: reply.messageId }, corrected, action);
    await posts.make(name, { room: action.room, part: corrected }, () => sendPart(corrected, target.id, action));
  }

  async function remove(target: Sent, action: Action): Promise<void> {
    try {
      const reply = isEarlierBots(target) && (await correction(await read(target.id, action), action));
      if (reply) await remove({ id: reply.messageId }, action);
      await change("removeMessage", target.id, { forAll: true }, action);
    } catch (error) {
      if (!isFailure(error, "gone")) throw error;
    }
  }

  async function setFooter(target: Sent, footer: string | undefined, action: Action): Promise<void> {
    const original = await read(target.id, action);
    const message = (isEarlierBots(target) && (await correction(original, action))) || original;
    const { data: current } = frames.textContent.safeParse(message.content);
    if (!current || !client.isBot(message.author)) {
      throw new Failure("refused", "only the bot's own text can have a footer");
    }
    const content = replaceFooter(current, footer);
    if (fingerprint(content) === fingerprint(current)) return;
    await action.stillOurs?.();
    await change("editMessage", message.messageId, { content }, action);
  }

  /** A hint that older servers lack: it is never worth an error. */
  async function showTyping(chatId: RoomId, signal: AbortSignal): Promise<void> {
    const now = clock.monotonic();
    if (now < (typingResumes.get(chatId) ?? 0)) return;
    typingResumes.set(chatId, now + PAUSE_WITHOUT_TYPING_MS);
    const request = { chatId, activityType: "typing" };
    const answer = await client.call("sendChatActivity", request, frames.activity, signal).catch(() => undefined);
    if (!answer) return;
    // The vendor gives the wait in seconds in one place, and in ms in another.
    const { retryAfter = 0 } = answer;
    const pause = Math.max(SHORTEST_TYPING_PAUSE_MS, retryAfter < 100 ? retryAfter * 1000 : retryAfter);
    typingResumes.set(chatId, now + pause);
  }

  async function read(id: MessageId, action: Action): Promise<frames.Envelope> {
    const message = await readMessage(client, action.room, id, action.signal).catch((error) => blame(error, action));
    if (message && !isTombstone(message)) return message;
    return blame(new Failure("gone", "the message no longer exists"), action);
  }

  /** The bot's reply that holds this message's new text. */
  async function correction(original: frames.Envelope, { room, signal }: Action): Promise<frames.Envelope | undefined> {
    const later = await entriesSince(client, room, original.timestamp, signal);
    return later.find(
      (it) => it.replyMessageId === original.messageId && client.isBot(it.author) && isCorrection(it.content),
    );
  }

  async function post(method: string, content: object, replyTo: MessageId | undefined, action: Action): Promise<Sent> {
    const request = { chatId: action.room, content, replyMessageId: replyTo };
    try {
      return { id: (await client.call(method, request, frames.sent, action.signal)).messageId };
    } catch (error) {
      // No code is set aside for a parent that is gone. These refusals prove that nothing was posted.
      const mayBeParent = replyTo && isFailure(error, "gone", "refused", "room") && !isLostUpload(error);
      // An undocumented one proves it when it comes again, since the relay has looked in between.
      const isOddReply = replyTo !== undefined && isUndocumented(error);
      if (mayBeParent || (isOddReply && oddReplies.has(action.key))) {
        return post(method, content, undefined, action);
      }
      if (isOddReply) oddReplies.set(action.key, true);
      throw error;
    }
  }

  /** A like message may be another send's, which is under way or too new for the relay to have recorded. */
  async function seek(part: Part, doubt: Doubt, action: Action): Promise<Sent | undefined> {
    const { room, key, signal } = action;
    const recordedUpTo = clock.monotonic() - settleMs;
    const entries = await entriesSince(client, room, doubt.since - CLOCK_SLACK_MS, signal).catch((error: unknown) =>
      isFailure(error, "room") ? blameRequest(error, action) : Promise.reject(error),
    );
    const resembles = resemblanceTo(part);
    const predecessor = (author: string): string | undefined =>
      doubt.predecessors?.find((it) => it === frames.userOf(author));
    const alike = entries.filter((it) => (client.isBot(it.author) || predecessor(it.author)) && resembles(it.content));
    if (alike.length === 0) return undefined;
    const claimed = await doubt.claimed(alike.map((it) => it.messageId));
    const found = alike.findLast(({ messageId }) => {
      const maker = makers.get(messageId);
      return !claimed.has(messageId) && !(maker && maker.key !== key && maker.at > recordedUpTo);
    });
    if (!found) return undefined;
    if (posts.open.some((it) => it.room === room && resemblanceTo(it.part)(found.content)))
      throw silence("retry", UNANSWERED);
    const sender = client.isBot(found.author) ? undefined : predecessor(found.author);
    return madeBy(action, { id: found.messageId, ...(sender && { sender }) });
  }

  function madeBy({ key }: Action, sent: Sent): Sent {
    makers.set(sent.id, { key, at: clock.monotonic() });
    return sent;
  }

  async function change(method: string, messageId: MessageId, fields: object, action: Action): Promise<void> {
    const write = (): Promise<unknown> => client.call(method, { messageId, ...fields }, frames.anything, action.signal);
    await changes.make(`${method} ${messageId}`, undefined, write).catch((error) => blame(repeatable(error), action));
  }

  /** A bot that is in the chat and may write there is denied only this file, or the history. */
  async function blameRequest(error: Failure, { room, signal }: Action): Promise<never> {
    await checkRoom(client, room, signal);
    throw new Failure("refused", error.reason);
  }

  /** To a bot that has lost its chat, every message there looks gone or forbidden. Then the change must wait. */
  async function blame(error: unknown, { room, signal }: Action): Promise<never> {
    if (isFailure(error, "gone", "refused")) await checkRoom(client, room, signal);
    throw error;
  }

  return { send, findSent, edit, remove, footers: { set: setFooter }, showTyping };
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

/**
 * The writes that the server has yet to answer. It may take minutes over one and still carry it out, so a write is
 * not given up early. Its caller is let go, and the same write is not made again until its outcome is known.
 */
class PendingWrites<About> {
  readonly #patienceMs: number;
  readonly #open = new Map<string, { about: About; over: Promise<void> }>();

  constructor(patienceMs: number) {
    this.#patienceMs = patienceMs;
  }

  get open(): About[] {
    return [...this.#open.values()].map(({ about }) => about);
  }

  demandAnswered(name: string): void {
    if (this.#open.has(name)) throw silence("retry", UNANSWERED);
  }

  async make<T>(name: string, about: About, write: () => Promise<T>): Promise<T> {
    for (let earlier = this.#open.get(name); earlier; earlier = this.#open.get(name)) {
      await this.#patiently(earlier.over, "retry");
    }
    const outcome = write();
    const forget = (): void => void this.#open.delete(name);
    this.#open.set(name, { about, over: outcome.then(forget, forget) });
    return this.#patiently(outcome, "unknown");
  }

  #patiently<T>(outcome: Promise<T>, kind: "retry" | "unknown"): Promise<T> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => reject(silence(kind, UNANSWERED)), this.#patienceMs);
      outcome.then(resolve, reject).finally(() => clearTimeout(timer));
    });
  }
}
