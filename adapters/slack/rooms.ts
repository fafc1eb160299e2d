import { LRUCache } from "lru-cache";
import type { RoomInfo, RoomUse } from "../../src/envelope/adapter.ts";
import { Failure, isFailure, type Problem } from "../../src/envelope/failure.ts";
import { type RoomId, roomId } from "../../src/envelope/ids.ts";
import { expiring } from "../../src/lib/bounded.ts";
import { type Context, missingScope } from "./account.ts";
import { ARCHIVED, failure, INVITE, POSTING_CURE } from "./errors.ts";
import { endless, MOST_PAGES } from "./pages.ts";
import { anything, channelAnswer, channelPage, type SlackChannel } from "./schemas.ts";

const ID = "([CGD][A-Z0-9]{2,})";
const ID_FORMS = [
  `^${ID}$`,
  `^<#${ID}[|>]`,
  `^https?://[^/]+/(?:archives|messages|client/\\w+)/${ID}(?:[/?#]|$)`,
  `^(?:slack|https?)://.*[?&](?:id|channel)=${ID}(?:&|$)`,
].map((form) => new RegExp(form));

/** So many rooms are asked about one by one. For more, one list costs fewer requests. */
const FEW_ROOMS = 10;
const LIST_FRESH_MS = 60_000;

type ListMethod = "users.conversations" | "conversations.list";
type Channels = Map<RoomId, SlackChannel>;

const infoOf = ({ id, name }: SlackChannel): RoomInfo => ({ id, title: name ? `#${name}` : id });

export function createRooms(context: Context) {
  const { api, host } = context;
  const lists = new LRUCache<ListMethod, Channels, AbortSignal>({
    ...expiring(2, LIST_FRESH_MS, host.clock),
    ignoreFetchAbort: true,
    fetchMethod: (method, _stale, { context: signal }) => fetchList(method, signal),
  });
  const opened = new Set<RoomId>();
  let joinedBefore: Promise<Set<string>> | undefined;

  function obstacleTo(channel: SlackChannel, { writes }: RoomUse): Problem | undefined {
    const history = channel.is_private ? "groups:history" : "channels:history";
    if (channel.is_im || channel.is_mpim)
      return { reason: "direct messages cannot be linked", cure: "Link a channel." };
    if (channel.is_archived) return ARCHIVED;
    if (api.lacks(history)) return missingScope(history);
    if (!writes) return undefined;
    if (api.lacks("chat:write")) return missingScope("chat:write");
    if (!channel.is_read_only && !channel.is_thread_only) return undefined;
    return { reason: `the bot may not post in ${infoOf(channel).title}`, cure: POSTING_CURE };
  }

  /** A room that is opened again has had trouble, and gets a fresh answer. */
  async function describe(room: RoomId, signal: AbortSignal): Promise<SlackChannel> {
    const isOneOfMany = !opened.has(room) && opened.size >= FEW_ROOMS;
    opened.add(room);
    const listed = isOneOfMany && (await channelsOf("users.conversations", signal)).get(room);
    if (listed) return { ...listed, is_member: true };
    try {
      return (await api.read("conversations.info", { channel: room }, channelAnswer, signal)).channel;
    } catch (error) {
      // Slack's trouble with this one question must not close a channel that it lists as ours.
      const isUnexplained = isFailure(error, "retry", "refused") && !error.outage;
      const own = isUnexplained ? await channelsOf("users.conversations", signal).catch(() => undefined) : undefined;
      const channel = own?.get(room);
      return channel ? { ...channel, is_member: true } : asRoomFailure(error);
    }
  }

  function channelsOf(method: ListMethod, signal: AbortSignal): Promise<Channels> {
    return lists.forceFetch(method, { context: signal });
  }

  async function fetchList(method: ListMethod, signal: AbortSignal): Promise<Channels> {
    const types = api.lacks("groups:read") ? "public_channel" : "public_channel,private_channel";
    const args = { types, exclude_archived: true, limit: 999, team_id: context.self().team };
    const channels: Channels = new Map();
    const followed = new Set<string | undefined>();
    for (let cursor: string | undefined; !followed.has(cursor) && followed.size < MOST_PAGES; ) {
      followed.add(cursor);
      const page = await api.read(method, { ...args, cursor }, channelPage, signal);
      for (const channel of page.channels) channels.set(channel.id, channel);
      cursor = page.response_metadata?.next_cursor;
      if (cursor === undefined) return channels;
    }
    throw endless(method);
  }

  return {
    forget(): void {
      lists.clear();
      opened.clear();
      joinedBefore = undefined;
    },

    async find(reference: string, signal: AbortSignal): Promise<RoomId> {
      const trimmed = reference.trim();
      const id = ID_FORMS.map((form) => form.exec(trimmed)?.[1]).find(Boolean);
      if (id) return roomId(id);
      const name = trimmed.replace(/^#/, "").toLowerCase();
      // The bot's own channels are few, and the whole workspace's may take minutes to list.
      for (const method of ["users.conversations", "conversations.list"] as const) {
        const channels = await channelsOf(method, signal);
        const matches = [...channels.values()].filter((it) => it.name?.toLowerCase() === name);
        if (matches.length > 1) {
          throw new Failure("room", `several channels are called #${name}`, {
            cure: `Write one of their ids: ${matches.map((it) => it.id).join(", ")}.`,
          });
        }
        if (matches[0]) return matches[0].id;
      }
      throw new Failure("room", `the bot sees no channel called #${name}`, {
        cure: `Check the name with \`chatspan rooms ${host.account}\`. A private channel is seen only once the bot is in it. ${INVITE}`,
      });
    },

    async list(signal: AbortSignal): Promise<RoomInfo[]> {
      return [...(await channelsOf("conversations.list", signal)).values()].map(infoOf);
    },

    async open(room: RoomId, use: RoomUse, signal: AbortSignal): Promise<RoomInfo> {
      const channel = await describe(room, signal);
      const problem = obstacleTo(channel, use);
      if (problem) throw failure("room", problem);

      const { team, user } = context.self();
      const prefix = `${team}:${user}:joined:`;
      joinedBefore ??= host.state.list(prefix).then((entries) => new Set(entries.keys()));
      const everJoined = await joinedBefore.catch((error: unknown) => {
        joinedBefore = undefined;
        throw error;
      });
      // Whoever removed the bot meant it, so it lets itself into a channel only the first time.
      if (!channel.is_member && (everJoined.has(prefix + room) || api.lacks("channels:join"))) {
        throw new Failure("room", `the bot is not in ${infoOf(channel).title}`, { cure: INVITE });
      }
      if (use.dryRun || everJoined.has(prefix + room)) return infoOf(channel);
      if (!channel.is_member)
        await api.read("conversations.join", { channel: room }, anything, signal).catch(asRoomFailure);
      await host.state.set({ [prefix + room]: true });
      everJoined.add(prefix + room);
      return infoOf(channel);
    },
  };
}

function asRoomFailure(error: unknown): never {
  throw isFailure(error, "refused", "gone") ? new Failure("room", error.reason, { cure: INVITE }) : error;
}
