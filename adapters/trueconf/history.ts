import type { History, HistoryRange } from "../../src/envelope/adapter.ts";
import type { RoomEvent } from "../../src/envelope/events.ts";
import { Failure, isFailure, problemOf } from "../../src/envelope/failure.ts";
import type { EventSink } from "../../src/envelope/host.ts";
import type { MessageId, RoomId } from "../../src/envelope/ids.ts";
import type { Client } from "./client.ts";
import { absentIf, isUndocumented, notUnderstood } from "./errors.ts";
import { eventOf, isMessage, isTombstone } from "./events.ts";
import type { Envelope } from "./frames.ts";
import * as frames from "./frames.ts";
import type { People } from "./people.ts";
import type { Tuning } from "./tuning.ts";

/** Most reads find little that is new. */
const FIRST_PAGE = 20;
const PAGE = 100;
/** A chat's order is not quite that of its timestamps, so one old entry does not end a read. */
const OLD_ENTRIES_IN_A_ROW = 3;

/** Undefined when there is no such message in this room. */
export async function readMessage(
  client: Client,
  room: RoomId,
  messageId: MessageId,
  signal?: AbortSignal,
): Promise<Envelope | undefined> {
  const answer = await client.call("getMessageById", { messageId }, frames.anything, signal).catch(absentIf("gone"));
  if (answer === undefined || (frames.chatOf.safeParse(answer).data ?? room) !== room) return undefined;
  const data = frames.envelope.safeParse(answer).data ?? frames.salvage(answer, client.now());
  if (!data) throw notUnderstood("TrueConf's answer to getMessageById");
  return data;
}

/** By box, whose position is in ASCII order. */
function oldestFirst(a: Envelope, b: Envelope): number {
  if (!a.box || !b.box) return a.timestamp - b.timestamp;
  return a.box.id - b.box.id || Number(a.box.position > b.box.position) - Number(a.box.position < b.box.position);
}

class EndlessHistory extends Failure {
  constructor(room: RoomId, { pages, endlessPause }: Tuning) {
    super("refused", `the history of the chat ${room} goes on for more than ${pages} pages, and is not read`, {
      cure: "New messages cross, but missed ones may not. To give those up, unlink the chat and link it again.",
      retryAfterMs: endlessPause,
    });
  }
}

/** A chat's history, which the server gives only backwards from the newest message. */
export class ChatHistory implements History {
  readonly #client: Client;
  readonly #people: People;
  #sink: EventSink | undefined;

  constructor(client: Client, people: People) {
    this.#client = client;
    this.#people = people;
  }

  reportTo(sink: EventSink): void {
    this.#sink = sink;
  }

  async *read(room: RoomId, { since }: HistoryRange, signal: AbortSignal): AsyncIterable<readonly RoomEvent[]> {
    const entries = await this.entriesSince(room, since, signal).catch((error: unknown) => {
      if (error instanceof EndlessHistory) this.#sink?.warn(`history ${room}`, problemOf(error));
      throw error;
    });
    this.#sink?.warn(`history ${room}`, undefined);
    for (let start = 0; start < entries.length; start += PAGE) {
      const events = await Promise.all(
        entries.slice(start, start + PAGE).map((entry) => eventOf(entry, room, this.#people)),
      );
      // Without a connection every name is a placeholder, and the next read will do better.
      this.#client.session.socket.ended.throwIfAborted();
      yield events.filter((event) => typeof event !== "string");
    }
  }

  /** The chat's log does not count: it may outlast a clearing. */
  async hasOlder(room: RoomId, at: number, signal: AbortSignal): Promise<boolean> {
    for await (const page of this.#pages(room, signal)) {
      if (page.some((entry) => entry.timestamp < at && isMessage(entry) && !isTombstone(entry))) return true;
    }
    return false;
  }

  /** Oldest first. */
  async entriesSince(room: RoomId, since: number, signal: AbortSignal): Promise<Envelope[]> {
    const entries: Envelope[] = [];
    let oldInARow = 0;
    for await (const page of this.#pages(room, signal)) {
      for (const entry of page) {
        oldInARow = entry.timestamp < since ? oldInARow + 1 : 0;
        if (oldInARow === 0) entries.push(entry);
      }
      if (oldInARow >= OLD_ENTRIES_IN_A_ROW) break;
    }
    return entries.reverse().sort(oldestFirst);
  }

  /**
   * Every entry once, newest first. A page may or may not hold its anchor, and may be short. One with nothing new is
   * the end only if its anchor still exists; otherwise the entry before the anchor takes its place.
   */
  async *#pages(room: RoomId, signal: AbortSignal): AsyncIterable<Envelope[]> {
    const seen = new Set<MessageId>();
    const anchors: MessageId[] = [];
    for (let pages = 0; pages < this.#client.tuning.pages; pages++) {
      const anchor = anchors.at(-1);
      const answer = await this.#page(room, anchor, signal).catch((error: unknown) => {
        if (anchor !== undefined && (isFailure(error, "gone", "refused") || isUndocumented(error))) return error;
        throw error;
      });
      const page = answer instanceof Failure ? [] : answer;
      const fresh = page.filter(({ messageId }) => !seen.has(messageId) && seen.add(messageId));
      if (fresh.length > 0) {
        anchors.push(...fresh.map((entry) => entry.messageId));
        yield fresh;
      } else if (anchor === undefined || page.some((entry) => entry.messageId === anchor)) return;
      else if (!(await readMessage(this.#client, room, anchor, signal))) anchors.pop();
      else if (answer instanceof Failure) throw answer;
      else return;
    }
    throw new EndlessHistory(room, this.#client.tuning);
  }

  async #page(chatId: RoomId, fromMessageId: MessageId | undefined, signal: AbortSignal): Promise<Envelope[]> {
    const { heads } = this.#client.session;
    const request = { chatId, count: fromMessageId === undefined ? FIRST_PAGE : PAGE, fromMessageId };
    const messages = (await this.#client.call("getChatHistory", request, frames.historyPage, signal)).messages ?? [];
    const whole = messages.map((message) => frames.envelope.safeParse(message).data);
    // An entry without a time gets that of the one before it in the chat.
    let time = whole.findLast((entry) => entry !== undefined)?.timestamp ?? this.#client.now();
    const entries: Envelope[] = [];
    for (let index = messages.length - 1; index >= 0; index--) {
      const entry = whole[index] ?? frames.salvage(messages[index], time) ?? this.#skip(chatId);
      if (entry) entries.unshift(entry);
      time = entry?.timestamp ?? time;
    }
    if (entries.length === 0 && messages.length > 0) throw notUnderstood("TrueConf's history");
    entries.sort((a, b) => oldestFirst(b, a));
    const head = entries.length === 0 ? -1 : entries[0]?.box?.id;
    if (fromMessageId === undefined && head !== undefined && !heads.has(chatId)) heads.set(chatId, head);
    return entries;
  }

  /** Not a warning, since every read of this stretch meets the entry again. */
  #skip(room: RoomId): undefined {
    this.#client.host.log.debug({ room }, "Skipped an entry of TrueConf's history that is not understood");
    return undefined;
  }
}
