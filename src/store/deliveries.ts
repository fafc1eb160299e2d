import { and, count, desc, eq, gt, inArray, isNotNull, isNull, lt, min, not, or, type SQL, sql } from "drizzle-orm";
import type { Delivery, Task } from "../envelope/delivery.ts";
import type { Clock } from "../envelope/host.ts";
import { among } from "./columns.ts";
import type { Query, Statement } from "./db.ts";
import { notify } from "./notifications.ts";
import { type Page, pageOf } from "./pages.ts";
import { deliveries, routes } from "./schema.ts";
import type { Store } from "./store.ts";

const queued = isNull(deliveries.failedAt);
const inTurn = and(queued, isNull(deliveries.asideAt));
const failed = isNotNull(deliveries.failedAt);
const amends = inArray(deliveries.kind, ["edit", "delete"]);

/** Whether a delivery's route still exists. A notice needs none. */
export const isLinked = sql<boolean>`(${isNull(deliveries.sourceId)} or exists (select from ${routes}
  where ${and(eq(routes.sourceId, deliveries.sourceId), eq(routes.targetId, deliveries.roomId))}))`;

const about = (messageId: number, roomId: number): SQL | undefined =>
  and(eq(deliveries.messageId, messageId), eq(deliveries.roomId, roomId));

export const queuedAfter =
  (roomId: number, afterId: number, limit: number): Query<Page> =>
  async (db) => {
    const bytes = sql<number>`octet_length(${deliveries.task}) + coalesce(octet_length(${deliveries.plan}), 0)`;
    const rows = await db
      .select({ id: deliveries.id, bytes })
      .from(deliveries)
      .where(and(eq(deliveries.roomId, roomId), inTurn, gt(deliveries.id, afterId)))
      .orderBy(deliveries.id)
      .limit(limit);
    return pageOf(rows, limit);
  };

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

/** The rooms that have anything queued: all of them, or those among `roomIds`. */
export const roomsWithQueue =
  (roomIds?: ReadonlySet<number>): Query<{ roomId: number }[]> =>
  (db) =>
    db
      .selectDistinct({ roomId: deliveries.roomId })
      .from(deliveries)
      .where(and(queued, roomIds && among(deliveries.roomId, [...roomIds])));

const begun = sql<boolean>`(${deliveries.plan} is not null or ${deliveries.asideAt} is not null)`;

/** What a room's queue must know of wherever it stands: edits and deletes, and whatever has been begun. */
export const notableIn =
  (roomId: number): Query<{ id: number; messageId: number | null; kind: Task["kind"]; begun: boolean }[]> =>
  (db) =>
    db
      .select({ id: deliveries.id, messageId: deliveries.messageId, kind: deliveries.kind, begun })
      .from(deliveries)
      .where(and(eq(deliveries.roomId, roomId), queued, or(amends, begun)));

export const deliveriesById =
  (ids: readonly number[]): Query<Delivery[]> =>
  (db) =>
    db
      .select()
      .from(deliveries)
      .where(and(among(deliveries.id, ids), queued))
      .orderBy(deliveries.id);

const behind = (head: Delivery, except: readonly number[]): SQL | undefined =>
  and(eq(deliveries.roomId, head.roomId), inTurn, gt(deliveries.id, head.id), not(among(deliveries.id, except)));

export const postsBehind =
  (head: Delivery, except: readonly number[], newestFirst: boolean, limit: number): Query<Delivery[]> =>
  (db) =>
    db
      .select()
      .from(deliveries)
      .where(and(behind(head, except), inArray(deliveries.kind, ["post", "announcement", "notice"])))
      .orderBy(newestFirst ? desc(deliveries.id) : deliveries.id)
      .limit(limit);

/** Edits, deletes, reactions and pins that are the first in their room's queue to concern their message. */
export const freeFollowUps =
  (head: Delivery, except: readonly number[], limit: number): Query<Delivery[]> =>
  (db) =>
    db
      .select()
      .from(deliveries)
      .where(
        and(
          behind(head, except),
          inArray(deliveries.kind, ["edit", "delete", "reaction", "tally", "pin"]),
          sql`not exists (select from deliveries as earlier where earlier.message_id = ${deliveries.messageId}
            and earlier.room_id = ${head.roomId} and earlier.failed_at is null and earlier.id < ${deliveries.id})`,
        ),
      )
      .orderBy(deliveries.id)
      .limit(limit);

export const markOvertaken =
  (roomId: number, byId: number): Statement =>
  (db) =>
    db
      .update(deliveries)
      .set({ overtaken: true })
      .where(and(eq(deliveries.roomId, roomId), inTurn, lt(deliveries.id, byId), not(deliveries.overtaken)));

/** Whether the post is still on its way to the room, or has been tried there in vain. */
export const isPostStuck =
  (messageId: number, roomId: number): Query<boolean> =>
  async (db) => {
    const isStuck = or(queued, isNotNull(deliveries.trouble));
    return (await db.$count(deliveries, and(about(messageId, roomId), eq(deliveries.kind, "post"), isStuck))) > 0;
  };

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
 * Puts failed deliveries back in their queues, and tells the running instances. Returns their ids.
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
      await notify("deliveries")(transaction);
      return rows.map((row) => row.id);
    });

export const dropFailed =
  (ids: readonly number[] | "all"): Query<number[]> =>
  async (db) =>
    (await db.delete(deliveries).where(chosen(ids)).returning({ id: deliveries.id })).map((row) => row.id);

export function newDelivery(
  { store, clock }: { readonly store: Pick<Store, "newId">; readonly clock: Clock },
  fields: Pick<Delivery, "roomId" | "sourceId" | "messageId" | "task"> & { readonly reason?: string },
): Delivery {
  const { roomId, sourceId, messageId, task, reason = null } = fields;
  const id = store.newId();
  const untried = { plan: null, step: 0, asideAt: null, troubleMs: 0, overtaken: false, retried: false };
  return { id, acceptedAt: clock.now(), roomId, sourceId, messageId, task, reason, ...untried };
}
