import { and, count, desc, eq, gt, inArray, isNotNull, isNull, lt, min, not, or, type SQL, sql } from "drizzle-orm";
import type { Delivery, Task } from "../envelope/delivery.ts";
import type { Clock } from "../envelope/host.ts";
import { among } from "./columns.ts";
import { type Db, type Query, query, statement } from "./db.ts";
import { notify } from "./notifications.ts";
import { type Page, pageOf } from "./pages.ts";
import { deliveries, routes } from "./schema.ts";
import type { Store } from "./store.ts";

export const queued = isNull(deliveries.failedAt);
const inTurn = and(queued, isNull(deliveries.asideAt));
export const failed = isNotNull(deliveries.failedAt);
const isPost = eq(deliveries.kind, "post");
const amends = inArray(deliveries.kind, ["edit", "delete"]);

/** Whether a delivery's route still exists. A notice needs none. */
export const isLinked = sql<boolean>`(${isNull(deliveries.sourceId)} or exists (select from ${routes}
  where ${and(eq(routes.sourceId, deliveries.sourceId), eq(routes.targetId, deliveries.roomId))}))`;

const about = (messageId: number, roomId: number): SQL | undefined =>
  and(eq(deliveries.messageId, messageId), eq(deliveries.roomId, roomId));

const oldestFirst = (db: Db, condition: SQL | undefined) =>
  db.select().from(deliveries).where(condition).orderBy(deliveries.id);

export const queuedAfter = query(async (db, roomId: number, afterId: number, limit: number): Promise<Page> => {
  const bytes = sql<number>`octet_length(${deliveries.task}) + coalesce(octet_length(${deliveries.plan}), 0)`;
  const rows = await db
    .select({ id: deliveries.id, bytes })
    .from(deliveries)
    .where(and(eq(deliveries.roomId, roomId), inTurn, gt(deliveries.id, afterId)))
    .orderBy(deliveries.id)
    .limit(limit);
  return pageOf(rows, limit);
});

export interface Backlog {
  readonly roomId: number;
  readonly queued: number;
  /** Those of the queued that have stepped aside. */
  readonly aside: number;
  readonly failed: number;
  /** When the delivery that has waited longest was accepted. */
  readonly oldestAt: number | null;
  /** The first of the queued that has not stepped aside. */
  readonly headId: number | null;
}

export const backlogs: Query<Backlog[]> = (db) =>
  db
    .select({
      roomId: deliveries.roomId,
      queued: count(sql`case when ${queued} then 1 end`),
      aside: count(sql`case when ${queued} then ${deliveries.asideAt} end`),
      failed: count(deliveries.failedAt),
      oldestAt: min(sql`case when ${queued} then ${deliveries.acceptedAt} end`).mapWith(Number),
      headId: min(sql`case when ${inTurn} then ${deliveries.id} end`).mapWith(Number),
    })
    .from(deliveries)
    .groupBy(deliveries.roomId);

/** The rooms that have anything queued: all of them, or those among `roomIds`. */
export const roomsWithQueue = query((db, roomIds?: ReadonlySet<number>): Promise<{ roomId: number }[]> => {
  const isMeant = and(queued, roomIds && among(deliveries.roomId, [...roomIds]));
  return db.selectDistinct({ roomId: deliveries.roomId }).from(deliveries).where(isMeant);
});

type Notable = Pick<typeof deliveries.$inferSelect, "id" | "messageId" | "kind"> & { begun: boolean };

/** What a room's queue must know of wherever it stands: edits and deletes, and whatever has been begun. */
export const notableIn = query((db, roomId: number): Promise<Notable[]> => {
  const { id, messageId, kind, plan, asideAt } = deliveries;
  const begun = sql<boolean>`(${plan} is not null or ${asideAt} is not null)`;
  const isNotable = and(eq(deliveries.roomId, roomId), queued, or(amends, begun));
  return db.select({ id, messageId, kind, begun }).from(deliveries).where(isNotable);
});

export const deliveriesById = query((db, ids: readonly number[]): Promise<Delivery[]> => {
  return oldestFirst(db, and(among(deliveries.id, ids), queued));
});

const behind = (head: Delivery, except: readonly number[]): SQL | undefined =>
  and(eq(deliveries.roomId, head.roomId), inTurn, gt(deliveries.id, head.id), not(among(deliveries.id, except)));

export const postsBehind = query(
  (db, head: Delivery, except: readonly number[], newestFirst: boolean, limit: number): Promise<Delivery[]> => {
    const isMeant = and(behind(head, except), inArray(deliveries.kind, ["post", "announcement", "notice"]));
    const order = newestFirst ? desc(deliveries.id) : deliveries.id;
    return db.select().from(deliveries).where(isMeant).orderBy(order).limit(limit);
  },
);

/** Edits, deletes, reactions and pins that are the first in their room's queue to concern their message. */
export const freeFollowUps = query(
  (db, head: Delivery, except: readonly number[], limit: number): Promise<Delivery[]> => {
    const isFollowUp = inArray(deliveries.kind, ["edit", "delete", "reaction", "tally", "pin"]);
    const isFirst = sql`not exists (select from deliveries as earlier where earlier.message_id = ${deliveries.messageId}
      and earlier.room_id = ${head.roomId} and earlier.failed_at is null and earlier.id < ${deliveries.id})`;
    return oldestFirst(db, and(behind(head, except), isFollowUp, isFirst)).limit(limit);
  },
);

export const markOvertaken = statement((db, roomId: number, byId: number) => {
  const isAhead = and(eq(deliveries.roomId, roomId), inTurn, lt(deliveries.id, byId), not(deliveries.overtaken));
  return db.update(deliveries).set({ overtaken: true }).where(isAhead);
});

/** Whether the post is still on its way to the room, or has been tried there in vain. */
export const isPostStuck = query(async (db, messageId: number, roomId: number): Promise<boolean> => {
  const isStuck = or(queued, isNotNull(deliveries.trouble));
  return (await db.$count(deliveries, and(about(messageId, roomId), isPost, isStuck))) > 0;
});

export const queuedAmendments = query((db, messageId: number, roomId: number): Promise<{ task: Task }[]> => {
  const isMeant = and(about(messageId, roomId), queued, amends);
  return db.select({ task: deliveries.task }).from(deliveries).where(isMeant).orderBy(deliveries.id);
});

export const isPostQueued = query(async (db, messageId: number): Promise<boolean> => {
  return (await db.$count(deliveries, and(eq(deliveries.messageId, messageId), isPost, queued))) > 0;
});

export const failedPost = query(async (db, messageId: number, roomId: number): Promise<Delivery | undefined> => {
  const isIt = and(about(messageId, roomId), isPost, failed);
  return (await db.select().from(deliveries).where(isIt))[0];
});

export const updateDelivery = statement((db, id: number, values: Partial<typeof deliveries.$inferSelect>) =>
  db.update(deliveries).set(values).where(eq(deliveries.id, id)),
);

export const forgetFailures = statement((db, messageId: number, roomId: number) =>
  db.delete(deliveries).where(and(about(messageId, roomId), failed)),
);

const chosen = (ids: readonly number[] | "all"): SQL | undefined =>
  ids === "all" ? failed : and(failed, among(deliveries.id, ids));

/**
 * Puts failed deliveries back in their queues, and tells the running instances. Returns their ids.
 * One whose route is gone stays aside, or it would wait for ever in a queue that nobody serves.
 */
export const retryFailed = query((db, ids: readonly number[] | "all"): Promise<number[]> => {
  return db.transaction(async (transaction) => {
    const rows = await transaction
      .update(deliveries)
      .set({ failedAt: null, reason: null, asideAt: null, troubleMs: 0, trouble: null, retried: true })
      .where(and(chosen(ids), isLinked))
      .returning({ id: deliveries.id });
    await notify("deliveries")(transaction);
    return rows.map((row) => row.id);
  });
});

export const dropFailed = query(async (db, ids: readonly number[] | "all"): Promise<number[]> => {
  return (await db.delete(deliveries).where(chosen(ids)).returning({ id: deliveries.id })).map((row) => row.id);
});

export function newDelivery(
  { store, clock }: { readonly store: Pick<Store, "newId">; readonly clock: Clock },
  fields: Pick<Delivery, "roomId" | "sourceId" | "messageId" | "task"> & { readonly reason?: string },
): Delivery {
  const { roomId, sourceId, messageId, task, reason = null } = fields;
  const id = store.newId();
  const untried = { plan: null, step: 0, asideAt: null, troubleMs: 0, overtaken: false, retried: false };
  return { id, acceptedAt: clock.now(), roomId, sourceId, messageId, task, reason, ...untried };
}
