import { and, type Column, eq, gt, lt, ne, or, sql } from "drizzle-orm";
import { SKEW_TOLERANCE_MS } from "../lib/server-clock.ts";
import { among } from "./columns.ts";
import { type Query, query } from "./db.ts";
import { notify } from "./notifications.ts";
import { leases, tenures } from "./schema.ts";
import type { InstanceStatus } from "./status.ts";

// Leases run by the database's clock, the only one that all instances share.
export const inMs = (ms: number) => sql`now() + ${ms}::float8 * interval '1 millisecond'`;
export const msUntil = (time: Column) => sql`ceil(extract(epoch from ${time} - now()) * 1000)`.mapWith(Number);
const expired = lt(tenures.expiresAt, sql`now()`);
const live = gt(tenures.expiresAt, sql`now()`);
const renewal = (leaseMs: number) => ({ expiresAt: inMs(leaseMs), renewedAt: inMs(0) });
const ofDaemon = sql`datname = current_database() and application_name = 'chatspan daemon'`;

/** Ends this instance's earlier epochs; with `alone`, when no other instance can exist, everyone's. */
export const beginEpoch = query(async (db, instance: string, leaseMs: number, alone: boolean): Promise<number> => {
  await db.delete(tenures).where(alone ? undefined : or(eq(tenures.instance, instance), expired));
  const begun = { instance, ...renewal(leaseMs) };
  const [row] = await db.insert(tenures).values(begun).returning({ epoch: tenures.epoch });
  await notify("leases")(db);
  return Number(row?.epoch);
});

/** False when the epoch has been ended by another instance. */
export const renewEpoch = query(
  async (db, epoch: number, leaseMs: number, status: InstanceStatus): Promise<boolean> => {
    const changes = { ...renewal(leaseMs), status };
    const rows = await db
      .update(tenures)
      .set(changes)
      .where(eq(tenures.epoch, epoch))
      .returning({ epoch: tenures.epoch });
    return rows.length > 0;
  },
);

export const endEpoch = query(async (db, epoch: number): Promise<void> => {
  await db.delete(tenures).where(eq(tenures.epoch, epoch));
  await notify("leases")(db);
});

export const liveEpochs: Query<(typeof tenures.$inferSelect)[]> = (db) =>
  db.select().from(tenures).where(live).orderBy(tenures.epoch);

/** Safe to ask of a database that has no tables yet. */
export const hasLiveEpoch: Query<boolean> = async (db) => {
  const tables = await db.execute(sql`select where to_regclass('tenures') is not null`);
  return tables.length > 0 && (await db.$count(tenures, live)) > 0;
};

/** Whether any daemon is connected to this database. Unlike its epoch, a killed daemon's sessions end at once. */
export const hasDaemonSession: Query<boolean> = async (db) =>
  (await db.execute(sql`select from pg_stat_activity where ${ofDaemon}`)).length > 0;

/**
 * An instance that freezes, or is cut off, halfway through sending a statement keeps its locks, since the server's
 * time-out covers only transactions that are idle between statements. Ending its session rolls its work back.
 */
export const endStalledSessions = query((db, stalledMs: number): Promise<unknown> => {
  return db.execute(sql`
    select pg_terminate_backend(pid) from pg_stat_activity where ${ofDaemon} and usename = current_user
      and xact_start is not null and wait_event = 'ClientRead' and query_start < ${inMs(-stalledMs)}`);
});

export interface Holdings {
  readonly epochs: readonly number[];
  readonly holders: ReadonlyMap<string, number>;
  /** How long until the first of the other epochs runs out, unless it is renewed. */
  readonly nextExpiryMs?: number;
}

/** Ends the other epochs that have run out, and tells who holds what afterwards. */
export const surveyLeases = query(async (db, epoch: number): Promise<Holdings> => {
  // After the database's clock has been set back, a dead instance's lease would last until it had caught up.
  await db
    .update(tenures)
    .set({ expiresAt: sql`now() + (${tenures.expiresAt} - ${tenures.renewedAt})`, renewedAt: inMs(0) })
    .where(gt(tenures.renewedAt, inMs(SKEW_TOLERANCE_MS)));
  await db.delete(tenures).where(and(expired, ne(tenures.epoch, epoch)));
  const rows = await db
    .select({ epoch: tenures.epoch, account: leases.account, leftMs: msUntil(tenures.expiresAt) })
    .from(tenures)
    .leftJoin(leases, eq(leases.epoch, tenures.epoch));
  return {
    epochs: [...new Set(rows.map((row) => row.epoch))],
    holders: new Map(rows.flatMap((row) => (row.account === null ? [] : [[row.account, row.epoch]]))),
    nextExpiryMs: rows.filter((row) => row.epoch !== epoch).sort((a, b) => a.leftMs - b.leftMs)[0]?.leftMs,
  };
});

/** Inserted in one order by everyone, so of two instances that reach for a group, one gets all of it. */
export const claimLeases = query(async (db, epoch: number, accounts: readonly string[]): Promise<boolean> => {
  const rows = accounts.toSorted().map((account) => ({ account, epoch }));
  return (await db.insert(leases).values(rows).onConflictDoNothing().returning()).length === accounts.length;
});

export const releaseLeases = query(async (db, epoch: number, accounts: readonly string[]): Promise<void> => {
  await db.delete(leases).where(and(eq(leases.epoch, epoch), among(leases.account, accounts)));
  await notify("leases")(db);
});
