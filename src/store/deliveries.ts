import { and, count, eq, gt, inArray, isNotNull, isNull, min, type SQL, sql } from "drizzle-orm";
import type { Delivery, Task } from "../relay/task.ts";
import { among } from "./columns.ts";
import type { Query, Statement } from "./db.ts";
import { announce } from "./news.ts";
import { deliveries, routes } from "./schema.ts";

const queued = isNull(deliveries.failedAt);
const failed = isNotNull(deliveries.failedAt);
const amends = inArray(deliveries.kind, ["edit", "delete"]);

/** Whether a delivery's route still exists. A notice needs none. */
export const isLinked = sql<boolean>`(${isNull(deliveries.sourceId)} or exists (select from ${routes}
  where ${and(eq(routes.sourceId, deliveries.sourceId), eq(routes.targetId, deliveries.roomId))}))`;

const about = (messageId: number, roomId: number): SQL | undefined =>
  and(eq(deliveries.messageId, messageId), eq(deliveries.roomId, roomId));

export const queuedAfter =
  (roomId: number, afterId: number, limit: number): Query<Delivery[]> =>
  (db) =>
    db
      .select()
      .from(deliveries)
      .where(and(eq(deliveries.roomId, roomId), queued, gt(deliveries.id, afterId)))
      .orderBy(deliveries.id)
      .limit(limit);

export interface Backlog {
  readonly roomId: number;
  readonly queued: number;
  /** Those of the queued that have stepped aside. */
  readonly aside: number;
  readonly failed: number;
  /** When the delivery that has waited longest was accepted. */
  readonly oldestAt: number | null;
}

export const backlogs: Query<Backlog[]> = (db) =>
  db
    .select({
      roomId: deliveries.roomId,
      queued: count(sql`case when ${queued} then 1 end`),
      aside: count(sql`case when ${queued} then ${deliveries.asideAt} end`),
      failed: count(deliveries.failedAt),
      oldestAt: min(sql`case when ${queued} then ${deliveries.acceptedAt} end`).mapWith(Number),
    })
    .from(deliveries)
    .groupBy(deliveries.roomId);

/** For each message with a queued edit or delete, the id of the last one. */
export const amendedMessages =
  (roomId: number): Query<{ messageId: number | null; lastId: number }[]> =>
  (db) =>
    db
      .select({ messageId: deliveries.messageId, lastId: sql`max(${deliveries.id})`.mapWith(Number) })
      .from(deliveries)
      .where(and(eq(deliveries.roomId, roomId), queued, amends))
      .groupBy(deliveries.messageId);

export const queuedAmendments =
  (messageId: number, roomId: number): Query<{ task: Task }[]> =>
  (db) =>
    db
      .select({ task: deliveries.task })
      .from(deliveries)
      .where(and(about(messageId, roomId), queued, amends))
      .orderBy(deliveries.id);

export const isPostQueued =
  (messageId: number): Query<boolean> =>
  async (db) =>
    (await db.$count(deliveries, and(eq(deliveries.messageId, messageId), eq(deliveries.kind, "post"), queued))) > 0;

export const failedPost =
  (messageId: number, roomId: number): Query<Delivery | undefined> =>
  async (db) =>
    (
      await db
        .select()
        .from(deliveries)
        .where(and(about(messageId, roomId), eq(deliveries.kind, "post"), failed))
    )[0];

export const updateDelivery =
  (id: number, values: Partial<typeof deliveries.$inferSelect>): Statement =>
  (db) =>
    db.update(deliveries).set(values).where(eq(deliveries.id, id));

export const forgetFailures =
  (messageId: number, roomId: number): Statement =>
  (db) =>
    db.delete(deliveries).where(and(about(messageId, roomId), failed));

const chosen = (ids: readonly number[] | "all"): SQL | undefined =>
  ids === "all" ? failed : and(failed, among(deliveries.id, ids));

/**
 * Puts failed deliveries back in their lanes, and tells the running instances. Returns their ids.
 * One whose route is gone stays aside, or it would wait for ever in a queue that nobody serves.
 */
export const retryFailed =
  (ids: readonly number[] | "all"): Query<number[]> =>
  (db) =>
    db.transaction(async (transaction) => {
      const rows = await transaction
        .update(deliveries)
        .set({ failedAt: null, reason: null, asideAt: null, troubleMs: 0, trouble: null, retried: true })
        .where(and(chosen(ids), isLinked))
        .returning({ id: deliveries.id });
      await announce("deliveries")(transaction);
      return rows.map((row) => row.id);
    });

export const dropFailed =
  (ids: readonly number[] | "all"): Query<number[]> =>
  async (db) =>
    (await db.delete(deliveries).where(chosen(ids)).returning({ id: deliveries.id })).map((row) => row.id);
