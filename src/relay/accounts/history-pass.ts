import type { Adapter, History } from "../../envelope/adapter.ts";
import type { MessageId } from "../../envelope/ids.ts";
import { activeThreads, standingPosts } from "../../store/messages.ts";
import { advanceCursor, cursorOf } from "../../store/rooms.ts";
import { heldSince } from "../../store/waiting.ts";
import type { Context } from "../context.ts";
import { describe } from "../notices.ts";
import type { Room } from "../topology.ts";

/** History can lag behind the live stream, so each pass reads a little of the last one again. */
export const OVERLAP_MS = 60_000;
const MOST_INFERRED_DELETES = 20;
const TOO_MANY_DELETES =
  `more than ${MOST_INFERRED_DELETES} messages vanished from history at once; ` +
  "retry to delete their copies, or drop to keep them";

export interface Pass {
  readonly context: Context;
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
  const { context, room, history, signal } = pass;
  const { store, topology, config, clock } = context;
  const intake = context.intake.of(room.id);
  const readAt = clock.now() + topology.skew(room);
  const linkedSince = topology.linkedSince(room);
  const cursor = (await store.run(cursorOf(room.id))) ?? linkedSince;
  const since = Math.max(linkedSince, cursor - OVERLAP_MS - (deep ? config.catch_up.window : 0));
  const threads = pass.adapter.abilities.threads
    ? await store.run(activeThreads(room.id, [...room.routes.keys()], since))
    : [];
  // Listed first: whatever is accepted during the read may be too new for it.
  const standing = deep ? await store.run(standingPosts(room.id, since, readAt)) : [];
  const seen = new Set<MessageId>();
  let oldestSeen = Infinity;
  for await (const events of history.read(room.nativeId, { since, threads }, signal)) {
    for (const event of events) {
      if (event.kind !== "post") continue;
      seen.add(event.id);
      oldestSeen = Math.min(oldestSeen, event.at);
    }
    await intake.history(events, readAt);
  }
  signal.throwIfAborted();
  await caughtUp();

  // A post that was held back until now may have been deleted meanwhile, and be too old for the next pass.
  const released = deep ? await store.run(standingPosts(room.id, since, readAt - OVERLAP_MS)) : [];
  const unseen = new Map(
    [...released, ...standing].flatMap((it) => (seen.has(it.nativeId) ? [] : [[it.nativeId, it]])),
  );
  await inferDeletes(pass, [...unseen.values()], oldestSeen, readAt);
  // For the same reason, the cursor stays behind whatever is still held back.
  const heldAt = (await store.run(heldSince(room.id))) ?? Infinity;
  await store.commit({ statements: [advanceCursor(room.id, Math.min(readAt, heldAt + topology.skew(room)))] });
}

/** Retention and a cleared history take the oldest messages first, so only a hole counts as a delete. */
async function inferDeletes(
  { context, room, adapter, history, signal }: Pass,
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
  await context.intake.of(room.id).vanished(gone, readAt, withheld);
  if (!withheld) return;
  const problem = { reason: withheld, cure: "See `chatspan failed list`." };
  context.log.warn({ account: room.account, room: room.nativeId, count: gone.length, ...problem }, "deletes set aside");
  await context.notices.alert(`deletes ${room.id}`, `Deletes in ${describe(room)} wait for you`, problem);
}
