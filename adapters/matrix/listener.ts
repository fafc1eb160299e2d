import { setMaxListeners } from "node:events";
import { z } from "zod";
import type { RoomEvent } from "../../src/envelope/events.ts";
import { Failure, problemOf } from "../../src/envelope/failure.ts";
import type { EventSink } from "../../src/envelope/host.ts";
import { type RoomId, roomId } from "../../src/envelope/ids.ts";
import type { Api } from "./api.ts";
import { CatchUp, type CatchUpParts } from "./catch-up.ts";
import { createKeyWatch } from "./crypto/key-watch.ts";
import type { LateKeys } from "./crypto/late-keys.ts";
import { Cursors } from "./cursors.ts";
import { dated } from "./dating.ts";
import type { Echoes } from "./echoes.ts";
import { isAnswer, isOwnError } from "./errors.ts";
import { LIVE, noRooms, TIMELINE_LIMIT, TITLE_TYPES, uncached } from "./filters.ts";
import { remarksIn } from "./people.ts";
import type { Reading } from "./reader.ts";
import { removedFromRoom } from "./rooms.ts";
import { type Batch, readEvents, roomIdSchema, type Sync, type SyncedRoom, syncSchema } from "./schemas.ts";
import type { SyncLoop } from "./sync-loop.ts";

/**
 * Synapse fails to flag a gap when it withholds one of a full timeline's events, such as a redaction of something
 * that it does not know. So a timeline that comes anywhere near the limit is not trusted.
 */
const TRUSTED_LENGTH = TIMELINE_LIMIT / 2;

const joinedSchema = z.object({ joined_rooms: z.array(roomIdSchema) });
const typingSchema = z.object({ type: z.literal("m.typing"), content: z.object({ user_ids: z.array(z.string()) }) });

export interface ListenerParts extends CatchUpParts {
  readonly lateKeys: LateKeys;
  readonly api: Api;
  readonly echoes: Echoes;
  readonly syncLoop: SyncLoop;
  /** How long the server may hold a sync open. */
  readonly pollMs: number;
}

/** Syncs until the signal aborts or something fails. */
export async function listen(parts: ListenerParts, sink: EventSink, signal: AbortSignal): Promise<void> {
  const { controller: stop, release } = parts.api.track(signal);
  setMaxListeners(0, stop.signal);
  try {
    const cursors = await Cursors.load(parts.host.state, parts.session.user);
    await follow(parts, cursors, sink, stop);
  } catch (error) {
    if (signal.aborted) return;
    throw error instanceof DOMException ? new Failure("retry", "the connection was closed") : error;
  } finally {
    release();
  }
}

/** Takes in each sync. It waits for nothing but the server and the commit: all slower work is left to `CatchUp`. */
async function follow(parts: ListenerParts, cursors: Cursors, sink: EventSink, stop: AbortController): Promise<never> {
  const { api, host, session, rooms, reader, echoes, syncLoop, timing, pollMs } = parts;
  const { signal } = stop;
  const catchUp = new CatchUp(parts, cursors, sink, stop);
  const keys = createKeyWatch(parts, parts.lateKeys, sink, stop);
  let committedAt = Number.NEGATIVE_INFINITY;
  /** The position that the latest sync has brought lies after every link that was made before it was asked for. */
  let linkedBeforeSync = Number.NEGATIVE_INFINITY;

  function checkLinks(): void {
    for (const room of rooms.upgraded) if (cursors.isInStep(room)) catchUp.schedule(room);
    catchUp.start();
    keys.maintain();
  }

  /** A server may fail for ever at one room's event. Then the sync steps over all rooms, and each is read by itself. */
  function firstSync(joined: readonly RoomId[]): Promise<Sync> {
    return fetchSync(0, signal, uncached()).catch(async (error: unknown) => {
      const since = cursors.position?.token;
      if (!since || !isOwnError(error)) throw error;
      const request = { query: { since, filter: noRooms(), timeout: 0 }, signal };
      const sync = await api.get("/v3/sync", syncSchema, request);
      for (const room of joined) catchUp.schedule(room);
      return sync;
    });
  }

  async function fetchSync(timeout: number, poll: AbortSignal, filter = LIVE): Promise<Sync> {
    const { position } = cursors;
    const query = { since: position?.token, filter: position?.token ? filter : noRooms(), timeout };
    linkedBeforeSync = sink.lastLinkedAt();
    try {
      const request = { query, signal: poll, timeoutMs: timeout * 2 || undefined, onDate: session.dateListener() };
      return await api.get("/v3/sync", syncSchema, request);
    } catch (error) {
      if (!position?.token || !isAnswer(error, 400)) throw error;
      // As after a move to another server. The next start finds each room's place by time.
      const changes = cursors.advance({ at: position.at });
      await sink.accept([], { ...changes.rooms, ...changes.position });
      throw new Failure("retry", `the stored sync position was refused (${error.reason})`);
    }
  }

  async function take(sync: Sync): Promise<void> {
    await keys.take(sync);
    const { next_batch: token, rooms: { join = {}, leave = {} } = {} } = sync;
    const readings = new Map<string, Reading | undefined>();
    for (const [id, synced] of Object.entries({ ...leave, ...join })) readings.set(id, await read(roomId(id), synced));

    // From here to the commit nothing is awaited, so that no catch-up sees the position without the rooms' cursors.
    signal.throwIfAborted();
    const events: RoomEvent[] = [];
    for (const [id, reading] of readings) {
      const room = roomId(id);
      const isJoined = Object.hasOwn(join, id);
      const problem = isJoined ? reading?.problem : removedFromRoom(session.user);
      if (problem && sink.isLinked(room)) sink.roomLost(room, problemOf(problem));
      events.push(...(reading?.events ?? []));
      if (!isJoined) catchUp.suspend(room);
      else if (!reading || rooms.upgraded.has(room)) catchUp.schedule(room);
    }
    const changes = cursors.advance({ token, at: Math.max(session.now(), linkedBeforeSync) });
    for (const id of readings.keys()) if (!sink.isLinked(roomId(id))) cursors.passOver(roomId(id));
    const at = host.clock.monotonic();
    // A room that catches up to a position that was never stored would be read again after a restart.
    const isBehind = [...readings].some(([id, reading]) => !reading && sink.isLinked(roomId(id)));
    const hasChanges = isBehind || events.length > 0 || Object.keys(changes.rooms).length > 0;
    if (hasChanges || at - committedAt >= timing.idleCommit) {
      await sink.accept(events, { ...changes.rooms, ...changes.position });
      committedAt = at;
    }
    catchUp.start(Object.keys(join).map(roomId));
  }

  /** Undefined when the room's events have to be passed over for now. */
  async function read(room: RoomId, { state, timeline, ephemeral }: SyncedRoom): Promise<Reading | undefined> {
    const isLinked = sink.isLinked(room);
    const overhear = isLinked ? undefined : sink.overhear;
    if (overhear) for (const remark of remarksIn(readEvents(timeline?.events, room), room)) overhear(remark);
    if (!isLinked && !rooms.stateOf(room)) return undefined;
    const log = isLinked ? host.log : undefined;
    const batch = { state: readEvents(state?.events, room, log), events: readEvents(timeline?.events, room, log) };
    // After a gap, `state` has what has changed in it.
    const changes = [...batch.state, ...batch.events];
    rooms.observe(room, changes);
    const known = changes.some(({ type }) => TITLE_TYPES.includes(type)) ? rooms.stateOf(room) : undefined;
    if (known?.isWhole) sink.roomRenamed(room, known.title ?? room);
    for (const event of batch.events) if (session.isOurs(event.sender)) echoes.heard(event);
    if (!isLinked) return undefined;
    for (let lost = (timeline?.events?.length ?? 0) - batch.events.length; lost > 0; lost--)
      sink.ignore("malformed", room);

    const typists = ephemeral?.events?.flatMap((event) => typingSchema.safeParse(event).data?.content.user_ids ?? []);
    if (typists?.some((user) => user !== session.user)) sink.typing(room);

    const isWhole = !timeline?.limited && (timeline?.events?.length ?? 0) < TRUSTED_LENGTH;
    const isReadable = isWhole && cursors.isInStep(room) && reader.isSelfContained(room, batch);
    const reading = isReadable ? await reader.read(room, datedBatch(room, batch), signal) : undefined;
    return reading?.isCutShort ? undefined : reading;
  }

  function datedBatch(room: RoomId, batch: Batch): Batch {
    const links = { oldest: sink.linkedSince(room), newest: sink.lastLinkedAt(room) };
    // A room that is only written to has no link to be on either side of.
    if (links.newest < links.oldest) return batch;
    return { ...batch, events: dated(batch.events, links, session.stretchFrom(cursors.position?.at)) };
  }

  let linkCheck: NodeJS.Timeout | undefined;
  try {
    const { joined_rooms: joined } = await api.call(joinedSchema, { signal }, (client) => client.getJoinedRooms());
    for (const room of joined) if (!cursors.isInStep(room)) catchUp.schedule(room);
    await keys.start();
    await take(await firstSync(joined));
    for (const room of joined) if (!sink.isLinked(room)) cursors.passOver(room);
    sink.ready();
    // Nothing tells us when a room becomes linked.
    linkCheck = setInterval(checkLinks, timing.linkCheck);
    checkLinks();
    return await syncLoop.repeat((awaited, poll) => fetchSync(awaited ? 0 : pollMs, poll), take, signal);
  } catch (error) {
    stop.abort(error);
    throw signal.reason;
  } finally {
    clearInterval(linkCheck);
    await Promise.all([catchUp.settled(), keys.settled()]);
  }
}
