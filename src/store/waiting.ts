import { and, eq, inArray, isNotNull, isNull, lt, notInArray, type SQL } from "drizzle-orm";
import type { MessageId } from "../envelope/ids.ts";
import { among } from "./columns.ts";
import type { Db, Query, Statement } from "./db.ts";
import { routes, waiting } from "./schema.ts";

export type Waiting = typeof waiting.$inferSelect;

export const saveWaiting =
  (row: Waiting): Statement =>
  (db) =>
    db.insert(waiting).values(row);

export const forgetWaiting =
  (ids: readonly number[]): Statement =>
  (db) =>
    db.delete(waiting).where(among(waiting.id, ids));

/** Those that wait for the given message or, with null, for the room's catch-up. */
export const waitingFor =
  (roomId: number, target: MessageId | null, limit: number): Query<Waiting[]> =>
  (db) =>
    db
      .select()
      .from(waiting)
      .where(and(eq(waiting.roomId, roomId), target === null ? isNull(waiting.target) : eq(waiting.target, target)))
      .orderBy(waiting.id)
      .limit(limit);

export const awaitedIn =
  (roomIds: readonly number[]): Query<Pick<Waiting, "roomId" | "target">[]> =>
  (db) =>
    db
      .selectDistinct({ roomId: waiting.roomId, target: waiting.target })
      .from(waiting)
      .where(among(waiting.roomId, roomIds));

/** When the event that has waited longest for the room's catch-up was received. */
export const heldSince =
  (roomId: number): Query<number | undefined> =>
  async (db) =>
    (await waitingFor(roomId, null, 1)(db))[0]?.event.at;

function take(db: Db, condition: SQL | undefined, limit: number): PromiseLike<Waiting[]> {
  const ids = db.select({ id: waiting.id }).from(waiting).where(condition).limit(limit);
  return db.delete(waiting).where(inArray(waiting.id, ids)).returning();
}

/** Deletes and returns events that have waited for their message since before the given time. */
export const takeUnanswered =
  (before: number, limit: number): Query<Waiting[]> =>
  (db) =>
    take(db, and(isNotNull(waiting.target), lt(waiting.receivedAt, before)), limit);

/** Deletes and returns events that wait for the catch-up of a room that is no longer read. */
export const takeUnrouted =
  (limit: number): Query<Waiting[]> =>
  (db) => {
    const sources = db.select({ id: routes.sourceId }).from(routes);
    return take(db, and(isNull(waiting.target), notInArray(waiting.roomId, sources)), limit);
  };
