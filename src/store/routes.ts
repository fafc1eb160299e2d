import { and, count, eq, isNull, sql } from "drizzle-orm";
import { alias } from "drizzle-orm/pg-core";
import { chunks, notAmong } from "./columns.ts";
import { type Query, query } from "./db.ts";
import type { StoredRoom } from "./rooms.ts";
import { deliveries, rooms, routes, staleTallies } from "./schema.ts";

export const UNLINKED = "the rooms were unlinked before it could be delivered";

export type StoredRoute = typeof routes.$inferSelect;

export interface OwnedRoute {
  readonly route: StoredRoute;
  readonly sourceOwner: string;
  readonly targetOwner: string;
}

export const storedRoutes: Query<StoredRoute[]> = (db) => db.select().from(routes);

export const routesNotFrom = query((db, sourceIds: readonly number[]): Promise<OwnedRoute[]> => {
  const [source, target] = [alias(rooms, "source"), alias(rooms, "target")];
  return db
    .select({ route: routes, sourceOwner: source.owner, targetOwner: target.owner })
    .from(routes)
    .innerJoin(source, eq(source.id, routes.sourceId))
    .innerJoin(target, eq(target.id, routes.targetId))
    .where(notAmong(routes.sourceId, sourceIds));
});

/** When a route began, if a restore has moved its start since. */
export const firstStartOf = query(async (db, sourceId: number, targetId: number): Promise<number | undefined> => {
  const isIt = and(eq(routes.sourceId, sourceId), eq(routes.targetId, targetId));
  const [route] = await db.select().from(routes).where(isIt);
  return route?.firstStart ?? undefined;
});

export const saveRoutes = query(async (db, changed: readonly StoredRoute[]): Promise<void> => {
  const set = { since: sql`excluded.since`, start: sql`excluded.start` };
  const target = [routes.sourceId, routes.targetId];
  for (const chunk of chunks(changed)) await db.insert(routes).values(chunk).onConflictDoUpdate({ target, set });
});

type Start = Record<"sourceId" | "targetId" | "start", number>;
type DroppedPost = { sourceId: number; targetId: number; nativeId: string };

/** Takes out of the queues what was written before each route's given time. */
export const dropPostsBefore = query(async (db, starts: readonly Start[]): Promise<DroppedPost[]> => {
  if (starts.length === 0) return [];
  const column = (key: keyof Start) => sql.param(starts.map((route) => route[key]));
  return db.execute<DroppedPost>(sql`
      delete from deliveries using messages,
        unnest(${column("sourceId")}::int[], ${column("targetId")}::int[], ${column("start")}::float8[])
          as start (source, target, since)
      where source_id = source and deliveries.room_id = target and kind in ('post', 'announcement')
        and failed_at is null and plan is null and not retried and messages.id = message_id and written_at < since
      returning source as "sourceId", target as "targetId", messages.native_id as "nativeId"`);
});

/** A room whose deliveries have failed because their routes are gone. */
export interface Stranded extends Pick<StoredRoom, "id" | "owner" | "nativeId" | "title"> {
  readonly count: number;
}

/** What was queued along these routes fails, where the operator can see it. */
export const removeRoutes = query(async (db, removed: readonly StoredRoute[], now: number): Promise<Stranded[]> => {
  if (removed.length === 0) return [];
  const sources = sql.param(removed.map((route) => route.sourceId));
  const targets = sql.param(removed.map((route) => route.targetId));
  const pairs = sql`(select * from unnest(${sources}::int[], ${targets}::int[]))`;
  await db.delete(routes).where(sql`(${routes.sourceId}, ${routes.targetId}) in ${pairs}`);
  await db.delete(staleTallies).where(sql`(${staleTallies.sourceId}, ${staleTallies.roomId}) in ${pairs}`);
  const queued = and(isNull(deliveries.failedAt), sql`(${deliveries.sourceId}, ${deliveries.roomId}) in ${pairs}`);
  const stranded = await db
    .select({ id: rooms.id, owner: rooms.owner, nativeId: rooms.nativeId, title: rooms.title, count: count() })
    .from(deliveries)
    .innerJoin(rooms, eq(rooms.id, deliveries.roomId))
    .where(queued)
    .groupBy(rooms.id);
  await db.update(deliveries).set({ failedAt: now, reason: UNLINKED }).where(queued);
  const unread = sql`(select unnest(${sources}::int[]) except select source_id from routes)`;
  await db.update(rooms).set({ cursor: null }).where(sql`${rooms.id} in ${unread}`);
  return stranded;
});
