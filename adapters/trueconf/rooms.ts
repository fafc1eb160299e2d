import type { RoomInfo, RoomUse } from "../../src/envelope/adapter.ts";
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
export class Rooms {
  readonly #client: Client;
  #listing: { readonly rooms: Promise<readonly RoomInfo[]>; readonly until: number } | undefined;
  #asksForOneParticipant = true;

  constructor(client: Client) {
    this.#client = client;
  }

  async list(signal: AbortSignal): Promise<readonly RoomInfo[]> {
    const rooms = new Map<RoomId, RoomInfo>();
    for (let page = 1, known = -1; rooms.size > known; page++) {
      if (page > this.#client.tuning.pages) throw new Failure("retry", "TrueConf's list of chats has no end");
      known = rooms.size;
      const chats = await this.#client.call("getChats", { count: PAGE, page }, frames.chatList, signal);
      for (const chat of chats) rooms.set(chat.chatId, infoOf(chat));
    }
    return [...rooms.values()];
  }

  async find(reference: string, signal: AbortSignal): Promise<RoomId> {
    if (CHAT_ID.test(reference)) return roomId(reference.toLowerCase());
    const candidates = await this.#candidates(reference, signal);
    const [only, ...others] = candidates;
    if (only && others.length === 0) return only.id;
    if (!only) throw new Failure("room", `the bot is in no chat called "${reference}"`, { cure: ADD_THE_BOT });
    throw new Failure("room", `the bot is in ${candidates.length} chats called "${reference}"`, {
      cure: `Name one by its id: ${candidates.map(({ id, title }) => `${id} (${title})`).join(", ")}.`,
    });
  }

  /** Opens a chat that the server fails to describe all the same: the first message will tell. */
  async openOrTrust(chatId: RoomId, use: RoomUse, signal: AbortSignal): Promise<RoomInfo> {
    return this.open(chatId, use, signal).catch((error: unknown) => {
      if (use.dryRun || !isUnexpected(error)) throw error;
      this.#client.host.log.warn({ room: chatId, reason: error.reason }, "cannot check the bot's rights in a chat");
      return { id: chatId, title: chatId };
    });
  }

  async open(chatId: RoomId, { writes }: Pick<RoomUse, "writes">, signal: AbortSignal): Promise<RoomInfo> {
    const chat = await this.#client
      .call("getChatByID", { chatId }, frames.chat, signal)
      .catch(absentIf("refused", "gone"));
    if (!chat) throw new Failure("room", "TrueConf does not show this chat to the bot", { cure: ADD_THE_BOT });
    const bot = await this.participant(chatId, this.#client.session.address, signal);
    if (bot === null) throw new Failure("room", NOT_IN_CHAT.reason, NOT_IN_CHAT);
    if (writes && chat.chatType === CHANNEL && READER.includes(bot?.role)) {
      throw new Failure("room", "the bot may only read this channel", { cure: LET_THE_BOT_WRITE });
    }
    return infoOf(chat);
  }

  /** A listing is shared only where it has the answer, so a chat that the bot has just been added to is found. */
  async #candidates(reference: string, signal: AbortSignal): Promise<RoomInfo[]> {
    const now = this.#client.host.clock.monotonic();
    const recent = this.#listing && now < this.#listing.until ? await this.#listing.rooms.catch(() => []) : [];
    const candidates = named(reference, recent);
    if (candidates.length > 0) return candidates;
    this.#listing = { rooms: this.list(signal), until: now + LISTING_LIFE_MS };
    return named(reference, await this.#listing.rooms);
  }

  /** Null for an outsider, and undefined where the server will not tell. One before 5.5.3 can only list everybody. */
  async participant(chatId: RoomId, userId: string, signal: AbortSignal): Promise<Found> {
    if (this.#asksForOneParticipant) {
      const asking = this.#client.call("getChatParticipant", { chatId, userId }, frames.participant, signal);
      const told = await asking.catch(absentIf("refused", "gone", "retry"));
      if (told) return told;
    }
    const listed = await this.#seek(chatId, userId, signal);
    if (listed) this.#asksForOneParticipant = false;
    return listed;
  }

  /** Pages may count from 0 or from 1. */
  async #seek(chatId: RoomId, userId: string, signal: AbortSignal): Promise<Found> {
    const seen = new Set<string>();
    for (let pageNumber = 0, known = -1; pageNumber <= 2 || seen.size > known; pageNumber++) {
      if (pageNumber > this.#client.tuning.pages) {
        this.#client.host.log.warn({ room: chatId }, "TrueConf's list of a chat's members has no end");
        return undefined;
      }
      known = seen.size;
      const request = { chatId, pageSize: PAGE, pageNumber };
      const asking = this.#client.call("getChatParticipants", request, frames.participantPage, signal);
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
}
