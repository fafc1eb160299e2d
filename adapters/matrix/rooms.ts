import { z } from "zod";
import type { RoomInfo, RoomUse } from "../../src/envelope/adapter.ts";
import { Failure, isFailure } from "../../src/envelope/failure.ts";
import { type RoomId, roomId } from "../../src/envelope/ids.ts";
import { type Api, path } from "./api.ts";
import { Calls } from "./calls.ts";
import type { Encryption } from "./crypto/encryption.ts";
import { readReference } from "./dialect/pills.ts";
import { absentOn, isAnswer, isOwnError, isRefusal, isUnrecognised } from "./errors.ts";
import { titlesOnly } from "./filters.ts";
import { Members } from "./members.ts";
import { RoomState } from "./room-state.ts";
import {
  type Content,
  contentSchema,
  lenient,
  type MatrixEvent,
  rawEvents,
  readEvents,
  roomIdSchema,
  serverOf,
  syncSchema,
  textAt,
} from "./schemas.ts";
import type { Session } from "./session.ts";

const aliasSchema = z.object({ room_id: roomIdSchema, servers: z.array(z.string()).default([]) });

const summarySchema = z.object({
  name: lenient(z.string()),
  membership: lenient(z.string()),
  join_rule: lenient(z.string()),
  encryption: lenient(z.string()),
});

export const encryptedRoom = (): Failure =>
  new Failure("room", "the room is end-to-end encrypted, and the bridge is not allowed to decrypt it", {
    cure: "If what is said there may pass to the other sides, add `encrypted: true` to the room, in every bridge that names it: see docs/encryption.md.",
  });

export const removedFromRoom = (user: string): Failure =>
  new Failure("room", "the bot was removed from the room", { cure: `Invite ${user} again, after lifting any ban.` });

/** Finds and joins rooms, and keeps what is known of those that were opened. */
export function createRooms(api: Api, session: Session, encryption: Encryption) {
  const members = new Members();
  const calls = new Calls();
  /** Rooms whose upgrade has been noticed but not followed. */
  const upgraded = new Set<RoomId>();
  const states = new Map<RoomId, RoomState>();

  /** Throws unless the room, as the server has it now, can be posted to. */
  async function verify(room: RoomId, signal: AbortSignal): Promise<void> {
    const state = await read(room, signal);
    if (!state) throw removedFromRoom(session.user);
    demandCurrent(state);
    demandUsable(state, { writes: true, encrypted: encryption.consentFor(room) === true });
  }

  /** Nobody reads a room that has been replaced, so what is meant for it waits for the move. */
  function demandCurrent({ successor }: RoomState): void {
    if (!successor) return;
    throw new Failure("retry", `the room was upgraded to ${successor.room}`, {
      cure: "If the bridge does not follow by itself, put the new id in the configuration.",
    });
  }

  function demandUsable(state: RoomState, { writes, encrypted }: Pick<RoomUse, "writes" | "encrypted">): void {
    if (state.encrypted && !encrypted) throw encryptedRoom();
    const { user } = session;
    if (writes && state.levelOf(user) < state.postingLevel) {
      throw new Failure("room", "the bot may not post in the room", {
        cure: `Give ${user} power level ${state.postingLevel} there, or set the room's mode to source.`,
      });
    }
  }

  /** The room's state, or undefined when the bot has yet to join. */
  async function read(room: RoomId, signal: AbortSignal): Promise<RoomState | undefined> {
    const { user } = session;
    // It is there before the request, since the sync may tell of encryption while the answer is on its way.
    const state = states.get(room) ?? new RoomState();
    states.set(room, state);
    const raw = await api
      .call(rawEvents, { signal }, (client) => client.roomState(room))
      .catch(absentOn(400, 403, 404));
    const events = readEvents(raw, room);
    const own = events.find(({ type, state_key }) => type === "m.room.member" && state_key === user);
    // A public room would let the bot straight back in, against a moderator's wish.
    if (own?.content.membership === "leave" && own.sender !== user) throw removedFromRoom(user);
    if (own?.content.membership !== "join") return undefined;

    state.isWhole = true;
    for (const event of events.sort((a, b) => a.origin_server_ts - b.origin_server_ts)) {
      state.observe(event);
      members.observe(room, event);
      calls.observe(room, event);
    }
    return state;
  }

  async function join(room: RoomId, via: readonly string[], signal: AbortSignal): Promise<RoomState> {
    try {
      const query = { via: [...via], server_name: [...via] };
      await api.post(path`/v3/join/${room}`, contentSchema, { query, body: {}, signal });
    } catch (error) {
      throw isRefusal(error) ? shutOut(error.reason) : error;
    }
    const state = await read(room, signal);
    if (!state) throw new Failure("retry", "the homeserver has not finished joining the room");
    return state;
  }

  /** What joining would come to. */
  async function preview(
    room: RoomId,
    via: readonly string[],
    mayDecrypt: boolean,
    signal: AbortSignal,
  ): Promise<RoomInfo> {
    const summary = await api
      .get(path`/v1/room_summary/${room}`, summarySchema, { query: { via: [...via] }, signal })
      .catch(async (error: unknown): Promise<z.infer<typeof summarySchema> | undefined> => {
        if (isAnswer(error, 400, 403, 404)) return undefined;
        if (!isUnrecognised(error)) throw error;
        // Summaries came with Matrix 1.15. Before that, only an invitation can be seen from outside.
        const invitation = (await listRooms(api, signal)).find(({ id }) => id === room);
        return invitation && { name: invitation.title, membership: "invite" };
      });
    const isOpen =
      summary?.membership !== "ban" && /^(public|restricted|knock_restricted)$/.test(summary?.join_rule ?? "");
    if (!summary || !(isOpen || summary.membership === "invite")) throw shutOut("it has no invitation");
    if (summary.encryption !== undefined && !mayDecrypt) throw encryptedRoom();
    return { id: room, title: summary.name ?? room };
  }

  function shutOut(why: string): Failure {
    return new Failure("room", `the bot cannot join the room: ${why}`, {
      cure: `Invite ${session.user} to it. If the room is on another server, name it by an alias or its link.`,
    });
  }

  async function enterSuccessor(
    old: RoomId,
    { room, by }: NonNullable<RoomState["successor"]>,
    dryRun: boolean,
    signal: AbortSignal,
  ): Promise<void> {
    const via = [by, room].flatMap((id) => serverOf(id) ?? []);
    let state: RoomState | undefined;
    try {
      state = await read(room, signal);
      if (!state && dryRun) return void (await preview(room, via, true, signal));
      state ??= await join(room, via, signal);
    } catch (error) {
      if (!isFailure(error, "room")) throw error;
      throw new Failure("room", `the room was upgraded to ${room}, and ${error.reason}`, { cure: error.cure });
    }
    // A tombstone can point at any room, whose people never agreed to be mirrored.
    if (state.predecessor?.room !== old) {
      throw new Failure("room", `the room was closed in favour of ${room}, which is not its upgrade`, {
        cure: "If that room should be mirrored instead, put its id in the configuration.",
      });
    }
  }

  async function serversFor(room: RoomId, reference: string, signal: AbortSignal): Promise<string[]> {
    const { target = room, via = [] } = readReference(reference) ?? {};
    const listed = target.startsWith("#") ? (await resolve(target, signal))?.servers : undefined;
    const servers = [...via, serverOf(target), serverOf(room), ...(listed ?? [])];
    return [...new Set(servers.filter((server) => server !== undefined))].slice(0, 5);
  }

  /** An alias without a server is taken to be on the bot's own. */
  function resolve(alias: string, signal: AbortSignal): Promise<z.infer<typeof aliasSchema> | undefined> {
    const whole = serverOf(alias) ? alias : `${alias}:${serverOf(session.user)}`;
    return api
      .call(aliasSchema, { signal }, (client) => client.getRoomIdForAlias(whole.toWellFormed()))
      .catch(absentOn(400, 404));
  }

  return {
    members,
    calls,
    upgraded,
    verify,
    demandCurrent,
    stateOf(room: RoomId): RoomState | undefined {
      return states.get(room);
    },

    /** Takes in the sync's newest events. */
    observe(room: RoomId, events: readonly MatrixEvent[]): void {
      const state = states.get(room);
      for (const event of events) {
        state?.observe(event);
        if (event.type === "m.room.tombstone" && event.state_key === "") upgraded.add(room);
      }
    },

    async find(reference: string, signal: AbortSignal): Promise<RoomId> {
      const { target } = readReference(reference) ?? {};
      if (target === undefined) {
        throw new Failure("room", `"${reference}" is not the id of a Matrix room, nor an alias or a link`, {
          cure: 'Write "#name:server" or "!id", in quotes, or paste the room\'s link. `chatspan rooms` lists the ids.',
        });
      }
      if (target.startsWith("!")) return roomId(target);
      const found = await resolve(target, signal);
      if (found) return found.room_id;
      throw new Failure("room", `no room has the alias ${target}`, {
        cure: "Check its spelling and letter case, or use the room's id. `chatspan rooms` lists the ids.",
      });
    },

    async open(room: RoomId, use: RoomUse, signal: AbortSignal): Promise<RoomInfo> {
      await encryption.admit(room, use, signal);
      // Servers differ in what they tell an outsider, and joining does no harm.
      let state = await read(room, signal).catch((error: unknown) => {
        if (!isAnswer(error, 400, 403, 404)) throw error;
      });
      if (!state) {
        const via = await serversFor(room, use.reference, signal);
        if (use.dryRun) return preview(room, via, use.encrypted, signal);
        state = await join(room, via, signal);
      }
      const info = { id: room, title: state.title ?? room };
      if (state.successor) {
        if (!use.dryRun) upgraded.add(room);
        await enterSuccessor(room, state.successor, use.dryRun, signal);
      } else {
        if (state.encrypted && !use.encrypted && !use.dryRun) await encryption.collectKeys(signal);
        demandUsable(state, use);
      }
      return info;
    },

    /** Joins the room that replaces this one, if there is one. */
    async followUpgrade(room: RoomId, signal: AbortSignal): Promise<RoomId | undefined> {
      const { successor } = (await read(room, signal)) ?? {};
      if (successor) await enterSuccessor(room, successor, false, signal);
      return successor?.room;
    },

    /** Asks only whether encryption has been switched on. If the answer is not plain, the whole state decides. */
    async checkEncryption(room: RoomId, state: RoomState, signal: AbortSignal): Promise<void> {
      const content = await api
        .call(contentSchema, { signal }, (client) => client.getStateEvent(room, "m.room.encryption", ""))
        .catch(absentOn(404))
        .catch((error: unknown): Content => {
          if (!isOwnError(error)) throw error;
          return {};
        });
      if (content?.algorithm !== undefined) state.encrypted = true;
      else if (content) await verify(room, signal);
    },
  };
}

export type Rooms = ReturnType<typeof createRooms>;

// An invitation's state is stripped of ids and times.
const strippedEvent = z.object({ type: z.string(), content: contentSchema });

/** The rooms that the bot is in or invited to. A sync without a position acknowledges nothing. */
export async function listRooms(api: Api, signal: AbortSignal): Promise<RoomInfo[]> {
  const query = { filter: titlesOnly(), set_presence: "offline" };
  const { rooms } = await api.get("/v3/sync", syncSchema, { query, signal });
  return Object.entries({ ...rooms?.invite, ...rooms?.join }).map(([id, room]) => {
    const events = ((room.state ?? room.invite_state)?.events ?? []).map((it) => strippedEvent.safeParse(it).data);
    const field = (type: string, key: string): string | undefined =>
      textAt(events.find((event) => event?.type === type)?.content, key);
    return { id: roomId(id), title: field("m.room.name", "name") ?? field("m.room.canonical_alias", "alias") ?? id };
  });
}
