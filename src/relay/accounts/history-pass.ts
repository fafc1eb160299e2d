import type { Adapter, History } from "../../envelope/adapter.ts";
import type { RoomEvent } from "../../envelope/events.ts";
import type { MessageId } from "../../envelope/ids.ts";
import { SKEW_TOLERANCE_MS } from "../../lib/server-clock.ts";
import { describe, roomFields } from "../../links/titles.ts";
import type { Room } from "../../links/topology.ts";
import { activeThreads, undeletedPosts } from "../../store/messages.ts";
import { advanceCursor, type StoredRoom, storedRoom } from "../../store/rooms.ts";
import { heldSince } from "../../store/waiting.ts";
import { takeHistory, takeVanished } from "../inbound/history.ts";
import type { Dependencies } from "./dependencies.ts";

type Needs = Pick<Dependencies, "settings" | "topology" | "connections" | "store" | "log" | "notices" | "intake">;

/** History can lag behind the live stream, so each pass reads a little of the last one again. */
export const OVERLAP_MS = 60_000;
const MOST_INFERRED_DELETES = 20;
const TOO_MANY_DELETES =
  `more than ${MOST_INFERRED_DELETES} messages vanished from history at once; ` +
  "retry to delete their copies, or drop to keep them";

export interface Pass {
  readonly deps: Needs;
  readonly room: Room;
  readonly adapter: Adapter;
  readonly history: History;
  readonly signal: AbortSignal;
}

/**
 * Reads a room's history from its cursor on, and hands in what is new. A `deep` pass goes back through the recent
 * window too, for edits, deletes and replies in older threads. `caughtUp` is called once all posts are in.
 */
export async function readHistory(pass: Pass, deep: boolean, caughtUp: () => Promise<void>): Promise<void> {
  const { deps, room, history, signal } = pass;
  const { store, topology } = deps;
  const intake = deps.intake.of(room.id);
  const readAt = deps.connections.platformTime(room);
  const lastLinkedAt = topology.lastLinkedAt(room);
  const isSetBack = lastLinkedAt > readAt + SKEW_TOLERANCE_MS;
  // What the pass finds out belongs to every link.
  const foundAt = Math.max(readAt, lastLinkedAt);
  const since = startOfPass(pass, await store.run(storedRoom(room.id)), readAt, deep);
  const batches = history.read(room.nativeId, { since, threads: await threadsSince(pass, since) }, signal);
  // Listed first: whatever is accepted during the read may be too new for it.
  const undeleted = deep ? await store.run(undeletedPosts(room.id, since, readAt)) : [];
  const seen = new Set<MessageId>();
  let oldestSeen = Infinity;
  for await (const events of isSetBack ? acrossStep(pass, batches, lastLinkedAt) : batches) {
    for (const event of events) {
      if (event.kind !== "post") continue;
      seen.add(event.id);
      oldestSeen = Math.min(oldestSeen, event.at);
    }
    await takeHistory(intake, events, foundAt);
  }
  signal.throwIfAborted();
  await caughtUp();

  // A post that was held back until now may have been deleted meanwhile, and be too old for the next pass.
  const released = deep ? await store.run(undeletedPosts(room.id, since, readAt - OVERLAP_MS)) : [];
  const unseen = new Map(
    [...released, ...undeleted].flatMap((it) => (seen.has(it.nativeId) ? [] : [[it.nativeId, it]])),
  );
  await inferDeletes(pass, [...unseen.values()], oldestSeen, foundAt);
  // For the same reason, the cursor stays behind whatever is still held back.
  const heldAt = (await store.run(heldSince(room.id))) ?? Infinity;
  await store.commit({ statements: [advanceCursor(room.id, Math.min(readAt, heldAt))] });
}

function startOfPass({ deps, room }: Pass, stored: StoredRoom | undefined, now: number, deep: boolean): number {
  const { catch_up, retention } = deps.settings;
  const linkedSince = deps.topology.linkedSince(room);
  const isFuture = (time: number): boolean => time > now + SKEW_TOLERANCE_MS;
  const cursor = stored?.cursor ?? linkedSince;
  // A message that has expired would pass for a new one, and so would one from before the link.
  const expired = (stored?.expiredUpTo ?? -Infinity) + 1;
  const earliest = Math.max(...[linkedSince, expired].filter((time) => !isFuture(time)));
  // The clock has been set back since the last pass.
  const plain = (isFuture(cursor) ? now - catch_up.interval : cursor) - OVERLAP_MS;
  const window = deep && !isFuture(linkedSince) ? catch_up.window : 0;
  return Math.max(earliest, Math.min(plain, Math.max(plain - window, now - retention.mappings)));
}

async function threadsSince({ deps, room, adapter }: Pass, since: number): Promise<MessageId[]> {
  return adapter.abilities.threads ? deps.store.run(activeThreads(room.id, [...room.routes.keys()], since)) : [];
}

/**
 * For a platform whose clock has been set back to before a link. What history shows after the last event that is
 * stamped in the future has happened since that step, and so since the link.
 */
async function* acrossStep(
  { deps, room }: Pass,
  batches: AsyncIterable<readonly RoomEvent[]>,
  linkedAt: number,
): AsyncGenerator<readonly RoomEvent[]> {
  const events: RoomEvent[] = [];
  for await (const batch of batches) events.push(...batch);
  const latest = deps.connections.platformTime(room) + SKEW_TOLERANCE_MS;
  const last = events.findLastIndex(({ at }) => at > latest);
  yield events.map((event, index) => (index > last ? { ...event, at: linkedAt } : event));
}

/** Retention and a cleared history take the oldest messages first, so only a hole counts as a delete. */
async function inferDeletes(
  { deps, room, adapter, history, signal }: Pass,
  missing: readonly { nativeId: MessageId; nativeThread: MessageId | null; writtenAt: number }[],
  oldestSeen: number,
  readAt: number,
): Promise<void> {
  const oldest = missing[0];
  if (!oldest) return;
  const allHoles = oldestSeen < oldest.writtenAt || (await history.hasOlder(room.nativeId, oldest.writtenAt, signal));
  const gone: MessageId[] = [];
  for (const { nativeId, nativeThread, writtenAt } of missing) {
    if (!allHoles && writtenAt <= oldestSeen) continue;
    if (!(await adapter.fetchPost(room.nativeId, nativeId, signal, nativeThread ?? undefined))) gone.push(nativeId);
  }
  const withheld = gone.length > MOST_INFERRED_DELETES ? TOO_MANY_DELETES : undefined;
  await takeVanished(deps.intake.of(room.id), gone, readAt, withheld);
  if (!withheld) return;
  const problem = { reason: withheld, cure: "See `chatspan failed list`." };
  deps.log.warn({ ...roomFields(room), count: gone.length, ...problem }, "deletes set aside");
  await deps.notices.alert(`deletes ${room.id}`, `Deletes in ${describe(room)} wait for you`, problem);
}
