import { and, eq, inArray, isNotNull, isNull, lt, notInArray, type SQL } from "drizzle-orm";
import type { MessageId } from "../envelope/ids.ts";
import { among } from "./columns.ts";
import { type Db, query, statement } from "./db.ts";
import { routes, waiting } from "./schema.ts";

export type Waiting = typeof waiting.$inferSelect;

export const saveWaiting = statement((db, row: Waiting) => db.insert(waiting).values(row));

export const forgetWaiting = statement((db, ids: readonly number[]) =>
  db.delete(waiting).where(among(waiting.id, ids)),
);

/** Those that wait for the given message or, with null, for the room's catch-up. */
export const waitingFor = query((db, roomId: number, target: MessageId | null, limit: number): Promise<Waiting[]> => {
  const isFor = target === null ? isNull(waiting.target) : eq(waiting.target, target);
  const isMeant = and(eq(waiting.roomId, roomId), isFor);
  return db.select().from(waiting).where(isMeant).orderBy(waiting.id).limit(limit);
});

export const awaitedIn = query((db, roomIds: readonly number[]): Promise<Pick<Waiting, "roomId" | "target">[]> => {
  const { roomId, target } = waiting;
  return db.selectDistinct({ roomId, target }).from(waiting).where(among(roomId, roomIds));
});

/** When the event that has waited longest for the room's catch-up was received. */
export const heldSince = query(async (db, roomId: number): Promise<number | undefined> => {
  return (await waitingFor(roomId, null, 1)(db))[0]?.event.at;
});

function take(db: Db, condition: SQL | undefined, limit: number): Promise<Waiting[]> {
  const ids = db.select({ id: waiting.id }).from(waiting).where(condition).limit(limit);
  return db.delete(waiting).where(inArray(waiting.id, ids)).returning();
}

/** Deletes and returns events that have waited for their message since before the given time. */
export const takeUnanswered = query((db, before: number, limit: number): Promise<Waiting[]> => {
  return take(db, and(isNotNull(waiting.target), lt(waiting.receivedAt, before)), limit);
});

/** Deletes and returns events that wait for the catch-up of a room that is no longer read. */
export const takeUnrouted = query((db, limit: number): Promise<Waiting[]> => {
  const sources = db.select({ id: routes.sourceId }).from(routes);
  return take(db, and(isNull(waiting.target), notInArray(waiting.roomId, sources)), limit);
});
