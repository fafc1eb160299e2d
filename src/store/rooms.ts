import { and, eq, gt, inArray, isNull, ne, or, sql } from "drizzle-orm";
import type { Identity } from "../envelope/adapter.ts";
import type { RoomId } from "../envelope/ids.ts";
import { among, chunks, notAmong, storable } from "./columns.ts";
import { type Query, query, statement } from "./db.ts";
import { accounts, copies, deliveries, leases, type Predecessor, roomNames, rooms } from "./schema.ts";
import { hooks } from "./schema-hooks.ts";

const LINKING_LOCK = 0x63_73_70_02;

export type { Predecessor };
export type StoredAccount = typeof accounts.$inferSelect;
export type StoredRoom = typeof rooms.$inferSelect;

/** Names a bot, whatever its account is called. */
export const ownerKey = (identity: Pick<Identity, "realm" | "user">): string => `${identity.realm}/${identity.user}`;

const realmOf = (owner: string): string => storable(owner).split("/")[0] ?? "";

export interface StoredLinks {
  readonly accounts: readonly StoredAccount[];
  readonly rooms: readonly StoredRoom[];
  readonly names: readonly (typeof roomNames.$inferSelect)[];
}

export const storedAccounts: Query<StoredAccount[]> = (db) => db.select().from(accounts);

export const storedLinks: Query<StoredLinks> = async (db) => {
  const [knownAccounts, knownRooms, names] = await Promise.all([
    storedAccounts(db),
    db.select().from(rooms),
    db.select().from(roomNames),
  ]);
  return { accounts: knownAccounts, rooms: knownRooms, names };
};

/** One change to the links at a time, over all instances, until the transaction ends. */
export const lockLinks: Query<unknown> = (db) => db.execute(sql`select pg_advisory_xact_lock(${LINKING_LOCK})`);

export const accountsHeldByOthers = query(async (db, epoch: number): Promise<string[]> => {
  return (await db.select().from(leases).where(ne(leases.epoch, epoch))).map((lease) => lease.account);
});

export const saveIdentity = query(async (db, name: string, platform: string, identity: Identity): Promise<void> => {
  const isIt = (other: Identity): boolean => ownerKey(other) === ownerKey(identity);
  const replaced = (await storedAccounts(db)).filter((row) => row.name === name || isIt(row.identity));
  const formerIdentities = replaced
    .flatMap((row) => [...(row.formerIdentities ?? []), row.identity])
    .filter((it) => !isIt(it));
  for (const row of replaced) await db.delete(accounts).where(eq(accounts.name, row.name));
  await db.insert(accounts).values({ name, platform, identity, formerIdentities });
});

/** What the bot has found these references to mean. */
export const roomsNamed = query(
  (db, owner: string, references: readonly string[]): Promise<{ reference: string; room: StoredRoom }[]> => {
    return db
      .select({ reference: roomNames.reference, room: rooms })
      .from(roomNames)
      .innerJoin(rooms, eq(rooms.id, roomNames.roomId))
      .where(and(eq(roomNames.owner, owner), among(roomNames.reference, references)));
  },
);

/** The same for all bots of a realm. */
export const namesInRealm = query(
  (db, realm: string, references: readonly string[]): Promise<{ reference: string; roomId: number }[]> => {
    return db
      .select({ reference: roomNames.reference, roomId: roomNames.roomId })
      .from(roomNames)
      .innerJoin(rooms, eq(rooms.id, roomNames.roomId))
      .where(and(eq(rooms.realm, realmOf(realm)), among(roomNames.reference, references)));
  },
);

/** The rows with these ids, whichever bot of the owner's realm reaches them. */
export const roomsInRealm = query((db, owner: string, nativeIds: readonly string[]): Promise<StoredRoom[]> => {
  return db
    .select()
    .from(rooms)
    .where(and(eq(rooms.realm, realmOf(owner)), among(rooms.nativeId, nativeIds)))
    .orderBy(rooms.id);
});

/** Returns every room asked for, new or not. */
export const ensureRooms = query(async (db, owner: string, nativeIds: readonly RoomId[]): Promise<StoredRoom[]> => {
  const update = { target: [rooms.realm, rooms.nativeId, rooms.owner], set: { owner } };
  const found: StoredRoom[] = [];
  for (const chunk of chunks([...new Set(nativeIds.map(storable))])) {
    const rows = chunk.map((nativeId) => ({ owner, nativeId: nativeId as RoomId }));
    found.push(...(await db.insert(rooms).values(rows).onConflictDoUpdate(update).returning()));
  }
  return found;
});

export const saveNames = query(async (db, owner: string, names: ReadonlyMap<string, RoomId>): Promise<void> => {
  const ids = new Map((await ensureRooms(owner, [...names.values()])(db)).map((room) => [room.nativeId, room.id]));
  const rows = [...names].map(([reference, nativeId]) => ({ owner, reference, roomId: Number(ids.get(nativeId)) }));
  for (const chunk of chunks(rows)) await db.insert(roomNames).values(chunk).onConflictDoNothing();
});

/** A name that no bridge uses any more is looked up afresh if it comes back. */
export const forgetNamesExcept = statement((db, owner: string, references: readonly string[]) =>
  db.delete(roomNames).where(and(eq(roomNames.owner, owner), notAmong(roomNames.reference, references))),
);

/** Gives rooms of one bot, with their queues, cursors, mappings and hooks, to another. Some of this scans a table. */
export const handOver =
  (
    left: readonly StoredRoom[],
    former: Omit<Identity, "clockSkewMs">,
    successor: Identity,
    until: number,
  ): Query<void> =>
  async (db) => {
    const owner = ownerKey(successor);
    const ids = left.map((room) => room.id);
    const predecessors = left.map((room) => {
      const authors = new Set([...(room.predecessor?.authors ?? []), former.user, ...(former.aliases ?? [])]);
      return JSON.stringify([...authors]);
    });
    await db.execute(sql`
      update rooms set owner = ${storable(owner)}, predecessor = json_build_object(
        'authors', authors::json, 'until', ${until}::float8,
        'heardUpTo', (select max(written_at) from messages where room_id = rooms.id))
      from unnest(${sql.param(ids)}::int[], ${sql.param(predecessors)}::text[]) as given (id, authors)
      where rooms.id = given.id`);
    const names = await db.delete(roomNames).where(among(roomNames.roomId, ids)).returning();
    const references = [...left.map((room) => room.nativeId), ...names.map((name) => name.reference)];
    await db
      .update(hooks)
      .set({ owner })
      .where(and(eq(hooks.owner, ownerKey(former)), among(hooks.room, references)));
    // A copy without a sender is the present bot's.
    await db
      .update(copies)
      .set({ sender: sql`case when ${copies.sender} is null then ${former.user} end` })
      .where(and(among(copies.roomId, ids), or(isNull(copies.sender), eq(copies.sender, successor.user))));
    // These plans name the copies as the bot's own. Their steps are safe to repeat.
    const isAmendment = inArray(deliveries.kind, ["edit", "delete", "tally", "reaction"]);
    await db
      .update(deliveries)
      .set({ plan: null, step: 0 })
      .where(and(among(deliveries.roomId, ids), isAmendment));
  };

/** Hands the routes, queues and names of rooms over to their successors. */
export const succeedRooms = query(async (db, successors: ReadonlyMap<number, number>): Promise<void> => {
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
});

export const forgetRooms = query(async (db, ids: readonly number[]): Promise<void> => {
  if (ids.length > 0) await db.delete(rooms).where(among(rooms.id, ids));
});

export const moveRoom = query(
  async (db, room: Pick<StoredRoom, "id" | "owner">, to: RoomId, keepsMessages: boolean): Promise<unknown> => {
    const isTaken = (await roomsInRealm(room.owner, [to])(db)).some((it) => it.owner === room.owner);
    if (keepsMessages && !isTaken) return db.update(rooms).set({ nativeId: to }).where(eq(rooms.id, room.id));
    const [successor] = await ensureRooms(room.owner, [to])(db);
    return successor && succeedRooms(new Map([[room.id, successor.id]]))(db);
  },
);

export const storedRoom = query(async (db, roomId: number): Promise<StoredRoom | undefined> => {
  return (await db.select().from(rooms).where(eq(rooms.id, roomId)))[0];
});

/** Moves back those of a bot's cursors that are later than `after`. */
export const rewindCursors = statement((db, owner: string, ms: number, after: number) =>
  db
    .update(rooms)
    .set({ cursor: sql`${rooms.cursor} - ${ms}::float8` })
    .where(and(eq(rooms.owner, owner), gt(rooms.cursor, after))),
);

export const advanceCursor = statement((db, roomId: number, cursor: number) =>
  db.update(rooms).set({ cursor }).where(eq(rooms.id, roomId)),
);

export const saveTitle = statement((db, roomId: number, title: string | null) =>
  db.update(rooms).set({ title }).where(eq(rooms.id, roomId)),
);
