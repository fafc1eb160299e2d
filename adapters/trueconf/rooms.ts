import type { Adapter, RoomInfo, RoomUse } from "../../src/envelope/adapter.ts";
import { Failure, isFailure } from "../../src/envelope/failure.ts";
import { type RoomId, roomId } from "../../src/envelope/ids.ts";
import type { Client } from "./client.ts";
import { ADD_THE_BOT, absentIf, isUnexpected, LET_THE_BOT_WRITE, NOT_IN_CHAT } from "./errors.ts";
import * as frames from "./frames.ts";

const CHAT_ID = /^([\da-f]{40}|[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12})$/i;
const PAGE = 100;
/** Long enough for all the titles of one configuration to share a listing. */
const LISTING_LIFE_MS = 10_000;
const CHANNEL = 6;
const FAVORITES = 5;
/** The role that cannot post in a channel, as a word and as a number. */
const READER: readonly unknown[] = ["user", 2];

type Found = frames.Participant | null | undefined;

const infoOf = ({ chatId, title, chatType }: frames.Chat): RoomInfo => ({
  id: chatId,
  title: title || (chatType === FAVORITES ? "Favorites" : chatId),
});

const loosely = (title: string): string =>
  title.normalize("NFKC").toLowerCase().replace(/\s+/g, " ").trim().replace(/^#/, "");

function named(reference: string, rooms: readonly RoomInfo[]): RoomInfo[] {
  const exact = rooms.filter(({ id, title }) => id === reference || title === reference);
  const wanted = loosely(reference);
  return exact.length > 0 ? exact : rooms.filter(({ title }) => loosely(title) === wanted);
}

/** The chats that the bot is in. It cannot join one by itself. */
export async function listRooms(client: Client, signal: AbortSignal): Promise<readonly RoomInfo[]> {
  const rooms = new Map<RoomId, RoomInfo>();
  for (let page = 1, known = -1; rooms.size > known; page++) {
    if (page > client.tuning.pages) throw new Failure("retry", "TrueConf's list of chats has no end");
    known = rooms.size;
    const chats = await client.call("getChats", { count: PAGE, page }, frames.chatList, signal);
    for (const chat of chats) rooms.set(chat.chatId, infoOf(chat));
  }
  return [...rooms.values()];
}

export function roomFinder(client: Client): Adapter["findRoom"] {
  let listing: { readonly rooms: Promise<readonly RoomInfo[]>; readonly until: number } | undefined;
  return async (reference, signal) => {
    if (CHAT_ID.test(reference)) return roomId(reference.toLowerCase());
    const now = client.host.clock.monotonic();
    let candidates = named(reference, listing && now < listing.until ? await listing.rooms.catch(() => []) : []);
    // A listing is shared only where it has the answer, so a chat that the bot has just been added to is found.
    if (candidates.length === 0) {
      listing = { rooms: listRooms(client, signal), until: now + LISTING_LIFE_MS };
      candidates = named(reference, await listing.rooms);
    }
    const [only, ...others] = candidates;
    if (only && others.length === 0) return only.id;
    if (!only) throw new Failure("room", `the bot is in no chat called "${reference}"`, { cure: ADD_THE_BOT });
    throw new Failure("room", `the bot is in ${candidates.length} chats called "${reference}"`, {
      cure: `Name one by its id: ${candidates.map(({ id, title }) => `${id} (${title})`).join(", ")}.`,
    });
  };
}

/** Opens a chat that the server fails to describe all the same: the first message will tell. */
export function openRoom(client: Client, chatId: RoomId, use: RoomUse, signal: AbortSignal): Promise<RoomInfo> {
  return checkRoom(client, chatId, signal, use.writes).catch((error: unknown) => {
    if (use.dryRun || !isUnexpected(error)) throw error;
    client.host.log.warn({ room: chatId, reason: error.reason }, "cannot check the bot's rights in a chat");
    return { id: chatId, title: chatId };
  });
}

export async function checkRoom(client: Client, chatId: RoomId, signal: AbortSignal, writes = true): Promise<RoomInfo> {
  const chat = await client.call("getChatByID", { chatId }, frames.chat, signal).catch(absentIf("refused", "gone"));
  if (!chat) throw new Failure("room", "TrueConf does not show this chat to the bot", { cure: ADD_THE_BOT });
  const bot = await memberOf(client, chatId, client.session.address, signal);
  if (bot === null) throw new Failure("room", NOT_IN_CHAT.reason, NOT_IN_CHAT);
  if (writes && chat.chatType === CHANNEL && READER.includes(bot?.role)) {
    throw new Failure("room", "the bot may only read this channel", { cure: LET_THE_BOT_WRITE });
  }
  return infoOf(chat);
}

/** Null for an outsider, and undefined where the server will not tell. One before 5.5.3 can only list everybody. */
export async function memberOf(client: Client, chatId: RoomId, userId: string, signal: AbortSignal): Promise<Found> {
  if (client.asksForOneParticipant) {
    const asking = client.call("getChatParticipant", { chatId, userId }, frames.participant, signal);
    const told = await asking.catch(absentIf("refused", "gone", "retry"));
    if (told) return told;
  }
  const listed = await seek(client, chatId, userId, signal);
  if (listed) client.asksForOneParticipant = false;
  return listed;
}

/** Pages may count from 0 or from 1. */
async function seek(client: Client, chatId: RoomId, userId: string, signal: AbortSignal): Promise<Found> {
  const seen = new Set<string>();
  for (let pageNumber = 0, known = -1; pageNumber <= 2 || seen.size > known; pageNumber++) {
    if (pageNumber > client.tuning.pages) {
      client.host.log.warn({ room: chatId }, "TrueConf's list of a chat's members has no end");
      return undefined;
    }
    known = seen.size;
    const request = { chatId, pageSize: PAGE, pageNumber };
    const asking = client.call("getChatParticipants", request, frames.participantPage, signal);
    const page = await asking.catch((error: unknown) => {
      if (!isFailure(error, "refused") && !(pageNumber === 0 && isUnexpected(error))) throw error;
    });
    for (const participant of page?.participants ?? []) {
      if (frames.userOf(participant.userId) === frames.userOf(userId)) return participant;
      seen.add(participant.userId);
    }
  }
  return seen.size > 0 ? null : undefined;
}
