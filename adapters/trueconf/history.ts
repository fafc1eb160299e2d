import type { History } from "../../src/envelope/adapter.ts";
import { Failure, isFailure, problemOf } from "../../src/envelope/failure.ts";
import type { EventSink } from "../../src/envelope/host.ts";
import type { MessageId, RoomId } from "../../src/envelope/ids.ts";
import type { Client } from "./client.ts";
import { absentIf, isUndocumented, notUnderstood } from "./errors.ts";
import { eventOf, isMessage, isTombstone } from "./events.ts";
import type { Envelope } from "./frames.ts";
import * as frames from "./frames.ts";
import type { AuthorOf } from "./people.ts";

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

class EndlessHistory extends Failure {}

/** A chat's history, which the server gives only backwards from the newest message. */
export function createHistory(client: Client, authorOf: AuthorOf, warn: EventSink["warn"]): History {
  return {
    async *read(room, { since }, signal) {
      const entries = await entriesSince(client, room, since, signal).catch((error: unknown) => {
        if (error instanceof EndlessHistory) warn(`history ${room}`, problemOf(error));
        throw error;
      });
      warn(`history ${room}`, undefined);
      for (let start = 0; start < entries.length; start += PAGE) {
        const events = await Promise.all(entries.slice(start, start + PAGE).map((it) => eventOf(it, room, authorOf)));
        // Without a connection every name is a placeholder, and the next read will do better.
        client.session.socket.ended.throwIfAborted();
        yield events.filter((event) => typeof event !== "string");
      }
    },
    // The chat's log does not count: it may outlast a clearing.
    async hasOlder(room, at, signal) {
      for await (const page of pagesOf(client, room, signal)) {
        if (page.some((entry) => entry.timestamp < at && isMessage(entry) && !isTombstone(entry))) return true;
      }
      return false;
    },
  };
}

/** Oldest first. */
export async function entriesSince(
  client: Client,
  room: RoomId,
  since: number,
  signal: AbortSignal,
): Promise<Envelope[]> {
  const entries: Envelope[] = [];
  let oldInARow = 0;
  for await (const page of pagesOf(client, room, signal)) {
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
async function* pagesOf(client: Client, room: RoomId, signal: AbortSignal): AsyncIterable<Envelope[]> {
  const seen = new Set<MessageId>();
  const anchors: MessageId[] = [];
  const { pages, endlessPause } = client.tuning;
  for (let read = 0; read < pages; read++) {
    const anchor = anchors.at(-1);
    const answer = await readPage(client, room, anchor, signal).catch((error: unknown) => {
      if (anchor !== undefined && (isFailure(error, "gone", "refused") || isUndocumented(error))) return error;
      throw error;
    });
    const page = answer instanceof Failure ? [] : answer;
    const fresh = page.filter(({ messageId }) => !seen.has(messageId) && seen.add(messageId));
    if (fresh.length > 0) {
      anchors.push(...fresh.map((entry) => entry.messageId));
      yield fresh;
    } else if (anchor === undefined || page.some((entry) => entry.messageId === anchor)) return;
    else if (!(await readMessage(client, room, anchor, signal))) anchors.pop();
    else if (answer instanceof Failure) throw answer;
    else return;
  }
  const reason = `the history of the chat ${room} goes on for more than ${pages} pages, and is not read`;
  throw new EndlessHistory("refused", reason, {
    cure: "New messages cross, but missed ones may not. To give those up, unlink the chat and link it again.",
    retryAfterMs: endlessPause,
  });
}

async function readPage(
  client: Client,
  chatId: RoomId,
  anchor: MessageId | undefined,
  signal: AbortSignal,
): Promise<Envelope[]> {
  const { heads } = client.session;
  const request = { chatId, count: anchor === undefined ? FIRST_PAGE : PAGE, fromMessageId: anchor };
  const messages = (await client.call("getChatHistory", request, frames.historyPage, signal)).messages ?? [];
  const whole = messages.map((message) => frames.envelope.safeParse(message).data);
  // An entry without a time gets that of the one before it in the chat.
  let time = whole.findLast((entry) => entry !== undefined)?.timestamp ?? client.now();
  const entries: Envelope[] = [];
  for (let index = messages.length - 1; index >= 0; index--) {
    const entry = whole[index] ?? frames.salvage(messages[index], time);
    if (entry) entries.unshift(entry);
    // Not a warning, since every read of this stretch meets the entry again.
    else client.host.log.debug({ room: chatId }, "Skipped an entry of TrueConf's history that is not understood");
    time = entry?.timestamp ?? time;
  }
  if (entries.length === 0 && messages.length > 0) throw notUnderstood("TrueConf's history");
  entries.sort((a, b) => oldestFirst(b, a));
  const head = entries.length === 0 ? -1 : entries[0]?.box?.id;
  if (anchor === undefined && head !== undefined && !heads.has(chatId)) heads.set(chatId, head);
  return entries;
}
