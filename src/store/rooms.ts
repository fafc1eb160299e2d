import { and, count, eq, gt, isNull, ne, sql } from "drizzle-orm";
import type { Identity } from "../envelope/adapter.ts";
import type { RoomId } from "../envelope/ids.ts";
import { among } from "./columns.ts";
import type { Db, Query, Statement } from "./db.ts";
import { accounts, deliveries, leases, roomNames, rooms, routes, staleTallies } from "./schema.ts";

const LINKING_LOCK = 0x63_73_70_02;
// A statement takes at most 65,535 parameters.
const ROWS_PER_INSERT = 5000;

export type StoredRoom = typeof rooms.$inferSelect;
export type StoredRoute = typeof routes.$inferSelect;
export type RoomKey = Pick<StoredRoom, "owner" | "nativeId">;

/** What rooms are keyed by, so that an account may be renamed. */
export const ownerKey = (identity: Identity): string => `${identity.realm}/${identity.user}`;

export function chunks<T>(rows: readonly T[]): T[][] {
  return Array.from({ length: Math.ceil(rows.length / ROWS_PER_INSERT) }, (_, index) =>
    rows.slice(index * ROWS_PER_INSERT, (index + 1) * ROWS_PER_INSERT),
  );
}

export interface Links {
  readonly accounts: readonly (typeof accounts.$inferSelect)[];
  readonly rooms: readonly StoredRoom[];
  readonly names: readonly (typeof roomNames.$inferSelect)[];
}

export const storedLinks: Query<Links> = async (db) => {
  const [knownAccounts, knownRooms, names] = await Promise.all([
    db.select().from(accounts),
    db.select().from(rooms),
    db.select().from(roomNames),
  ]);
  return { accounts: knownAccounts, rooms: knownRooms, names };
};

export const storedRoutes: Query<StoredRoute[]> = (db) => db.select().from(routes);

/** When a route began, if a restore has moved its start since. */
export const firstStartOf =
  (sourceId: number, targetId: number): Query<number | undefined> =>
  async (db) => {
    const isIt = and(eq(routes.sourceId, sourceId), eq(routes.targetId, targetId));
    const [route] = await db.select().from(routes).where(isIt);
    return route?.firstStart ?? undefined;
  };

export async function lockLinks(transaction: Db): Promise<void> {
  await transaction.execute(sql`select pg_advisory_xact_lock(${LINKING_LOCK})`);
}

export async function accountsHeldByOthers(db: Db, epoch: number): Promise<string[]> {
  return (await db.select().from(leases).where(ne(leases.epoch, epoch))).map((lease) => lease.account);
}

export async function saveIdentity(db: Db, name: string, platform: string, identity: Identity): Promise<void> {
  const known = await db.select().from(accounts);
  const former = known.filter((row) => row.name === name || ownerKey(row.identity) === ownerKey(identity));
  await db.delete(accounts).where(
    among(
      accounts.name,
      former.map((row) => row.name),
    ),
  );
  await db.insert(accounts).values({ name, platform, identity });
}

/** Returns every room asked for, new or not. */
export async function ensureRooms(db: Db, keys: readonly RoomKey[]): Promise<StoredRoom[]> {
  const distinct = new Map(keys.map((key) => [`${key.owner}\n${key.nativeId}`, key]));
  const found: StoredRoom[] = [];
  for (const chunk of chunks([...distinct.values()])) {
    const upsert = db
      .insert(rooms)
      .values(chunk)
      .onConflictDoUpdate({ target: [rooms.owner, rooms.nativeId], set: { owner: sql`excluded.owner` } });
    found.push(...(await upsert.returning()));
  }
  return found;
}

export async function saveNames(db: Db, owner: string, names: ReadonlyMap<string, RoomId>): Promise<void> {
  const found = await ensureRooms(
    db,
    [...names.values()].map((nativeId) => ({ owner, nativeId })),
  );
  const ids = new Map(found.map((room) => [room.nativeId, room.id]));
  const rows = [...names].map(([reference, nativeId]) => ({ owner, reference, roomId: Number(ids.get(nativeId)) }));
  for (const chunk of chunks(rows)) await db.insert(roomNames).values(chunk).onConflictDoNothing();
}

/** A name taken out of the configuration is looked up afresh if it comes back. */
export async function forgetNames(db: Db, names: Links["names"]): Promise<void> {
  for (const { owner, reference } of names) {
    await db.delete(roomNames).where(and(eq(roomNames.owner, owner), eq(roomNames.reference, reference)));
  }
}

/** Hands the routes, queues and names of rooms over to their successors. */
export async function succeedRooms(db: Db, successors: ReadonlyMap<number, number>): Promise<void> {
  if (successors.size === 0) return;
  const [from, to] = [sql.param([...successors.keys()]), sql.param([...successors.values()])];
  const moves = sql`unnest(${from}::int[], ${to}::int[]) as moves (former, successor)`;
  await db.execute(sql`
    with moved as (select * from ${moves}),
    old as (delete from routes where source_id = any(${from}) or target_id = any(${from}) returning *)
    insert into routes
    select coalesce(source.successor, source_id), coalesce(target.successor, target_id), since, start, first_start
    from old
    left join moved as source on source.former = source_id left join moved as target on target.former = target_id
    on conflict do nothing`);
  await db.execute(sql`update deliveries set room_id = successor from ${moves} where room_id = former`);
  await db.execute(sql`update deliveries set source_id = successor from ${moves} where source_id = former`);
  await db.execute(sql`update room_names set room_id = successor from ${moves} where room_id = former`);
}

export async function forgetRooms(db: Db, ids: readonly number[]): Promise<void> {
  if (ids.length > 0) await db.delete(rooms).where(among(rooms.id, ids));
}

export async function moveRoom(
  db: Db,
  room: RoomKey & { id: number },
  to: RoomId,
  keepsMessages: boolean,
): Promise<void> {
  const taken = await db.$count(rooms, and(eq(rooms.owner, room.owner), eq(rooms.nativeId, to)));
  if (keepsMessages && taken === 0) {
    await db.update(rooms).set({ nativeId: to }).where(eq(rooms.id, room.id));
    return;
  }
  const [successor] = await ensureRooms(db, [{ owner: room.owner, nativeId: to }]);
  if (successor) await succeedRooms(db, new Map([[room.id, successor.id]]));
}

export async function saveRoutes(db: Db, changed: readonly StoredRoute[]): Promise<void> {
  const set = { since: sql`excluded.since`, start: sql`excluded.start` };
  for (const chunk of chunks(changed))
    await db
      .insert(routes)
      .values(chunk)
      .onConflictDoUpdate({ target: [routes.sourceId, routes.targetId], set });
}

type Start = Record<"sourceId" | "targetId" | "start", number>;

export type DroppedPost = { sourceId: number; targetId: number; nativeId: string };

/** Takes out of the queues what was written before each route's given time. */
export async function dropPostsBefore(db: Db, starts: readonly Start[]): Promise<DroppedPost[]> {
  if (starts.length === 0) return [];
  const column = (key: keyof Start) => sql.param(starts.map((route) => route[key]));
  return db.execute<DroppedPost>(sql`
    delete from deliveries using messages,
      unnest(${column("sourceId")}::int[], ${column("targetId")}::int[], ${column("start")}::float8[])
        as start (source, target, since)
    where source_id = source and deliveries.room_id = target and kind in ('post', 'announcement')
      and failed_at is null and plan is null and not retried and messages.id = message_id and written_at < since
    returning source as "sourceId", target as "targetId", messages.native_id as "nativeId"`);
}

export const UNLINKED = "the rooms were unlinked before it could be delivered";

/** A room whose deliveries have failed because their routes are gone. */
export interface Stranded extends Pick<StoredRoom, "id" | "owner" | "nativeId" | "title"> {
  readonly count: number;
}

/** What was queued along these routes fails, where the operator can see it. */
export async function removeRoutes(db: Db, removed: readonly StoredRoute[], now: number): Promise<Stranded[]> {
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
}

export const storedRoom =
  (roomId: number): Query<StoredRoom | undefined> =>
  async (db) =>
    (await db.select().from(rooms).where(eq(rooms.id, roomId)))[0];

/** Moves back those of a bot's cursors that are later than `after`. */
export async function rewindCursors(db: Db, owner: string, ms: number, after: number): Promise<void> {
  await db
    .update(rooms)
    .set({ cursor: sql`${rooms.cursor} - ${ms}::float8` })
    .where(and(eq(rooms.owner, owner), gt(rooms.cursor, after)));
}

export const advanceCursor =
  (roomId: number, cursor: number): Statement =>
  (db) =>
    db.update(rooms).set({ cursor }).where(eq(rooms.id, roomId));

export const saveTitle =
  (roomId: number, title: string | null): Statement =>
  (db) =>
    db.update(rooms).set({ title }).where(eq(rooms.id, roomId));
