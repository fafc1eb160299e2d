import { and, count, desc, eq, inArray, isNull, sql } from "drizzle-orm";
import type { Task } from "../envelope/delivery.ts";
import { among } from "./columns.ts";
import type { Query } from "./db.ts";
import { deliveries } from "./schema.ts";

const SKIPPED = "skipped by the operator";

export interface QueueFilter {
  readonly roomId?: number;
  readonly limit: number;
  /** Also reads what each is to say. */
  readonly text?: boolean;
}

export type Selection = { readonly ids: readonly number[] } | { readonly roomId: number };

export interface StoredQueued
  extends Pick<
    typeof deliveries.$inferSelect,
    "id" | "acceptedAt" | "kind" | "sourceId" | "roomId" | "messageId" | "asideAt" | "trouble" | "plan" | "step"
  > {
  readonly task?: Task;
}

export interface RoomQueue {
  readonly roomId: number;
  readonly length: number;
  /** Null when all of it stands aside. */
  readonly headId: number | null;
}

const queued = isNull(deliveries.failedAt);
const queuedFor = (roomId?: number) => and(queued, roomId === undefined ? undefined : eq(deliveries.roomId, roomId));

export const roomQueues =
  (roomId?: number): Query<RoomQueue[]> =>
  (db) =>
    db
      .select({
        roomId: deliveries.roomId,
        length: count(),
        headId: sql`min(${deliveries.id}) filter (where ${isNull(deliveries.asideAt)})`.mapWith(Number),
      })
      .from(deliveries)
      .where(queuedFor(roomId))
      .groupBy(deliveries.roomId);

/** Oldest first. The rooms share the limit evenly, so that one's backlog cannot hide what another is stuck on. */
export const queueFronts =
  ({ roomId: only, limit, text }: QueueFilter): Query<StoredQueued[]> =>
  (db) => {
    const { id, acceptedAt, kind, sourceId, roomId, messageId, asideAt, trouble, plan, step, task } = deliveries;
    const fronts = db
      .select({ id })
      .from(deliveries)
      .where(queuedFor(only))
      .orderBy(sql`row_number() over (partition by ${roomId} order by ${id})`, id)
      .limit(limit);
    return db
      .select({
        id,
        acceptedAt,
        kind,
        sourceId,
        roomId,
        messageId,
        asideAt,
        trouble,
        plan,
        step,
        ...(text && { task }),
      })
      .from(deliveries)
      .where(inArray(id, fronts))
      .orderBy(id);
  };

/** Newest first. */
export const queuedIds =
  (selection: Selection): Query<number[]> =>
  async (db) => {
    const rows = await db
      .select({ id: deliveries.id })
      .from(deliveries)
      .where("ids" in selection ? and(queued, among(deliveries.id, selection.ids)) : queuedFor(selection.roomId))
      .orderBy(desc(deliveries.id));
    return rows.map((row) => row.id);
  };

/**
 * Marks queued deliveries as failed. Their plans stay, so that a retry first looks for what may have been sent.
 * It passes over rows that a daemon is writing: waiting for those could deadlock with its commit, and end its epoch.
 */
export const failQueued =
  (ids: readonly number[], now: number): Query<{ id: number; attempted: boolean }[]> =>
  (db) => {
    const { id, plan, trouble } = deliveries;
    const free = db
      .select({ id })
      .from(deliveries)
      .where(and(queued, among(id, ids)))
      .for("update", { skipLocked: true });
    return db
      .update(deliveries)
      .set({ failedAt: now, reason: sql`concat_ws('; at its last try, ', ${SKIPPED}::text, ${trouble})` })
      .where(eq(id, sql`any(array(${free}))`))
      .returning({ id, attempted: sql<boolean>`${plan} is not null` });
  };
