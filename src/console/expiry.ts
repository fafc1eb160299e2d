import { and, eq, lt, not, sql } from "drizzle-orm";
import type { Config } from "../config/schema.ts";
import { archivedBridges } from "../features/archive/expand.ts";
import { GRAIN_MS, GRAINS, monthAround } from "../features/usage/periods.ts";
import { among, storable } from "../store/columns.ts";
import type { Query } from "../store/db.ts";
import {
  activePeople,
  archive,
  audit,
  failedSignIns,
  quotaWarnings,
  sessions,
  traffic,
} from "../store/schema-console.ts";

const ARCHIVE_BATCH = 5000;

/** Deletes the console's records that have had their time. */
export const expireRecords =
  ({ retention }: Config, now: number): Query<void> =>
  async (db) => {
    const month = monthAround(now).from;
    // A quota needs all of its month, however short the retention.
    const oldest = {
      minute: now - 2 * GRAIN_MS.hour,
      hour: now - 8 * GRAIN_MS.day,
      day: Math.min(month, now - retention.usage),
    };
    for (const table of [traffic, activePeople])
      for (const grain of GRAINS)
        await db.delete(table).where(and(eq(table.grain, grain), lt(table.at, oldest[grain])));
    for (const table of [sessions, failedSignIns]) await db.delete(table).where(lt(table.expiresAt, now));
    await db.delete(quotaWarnings).where(lt(quotaWarnings.month, month));
    await db.delete(audit).where(lt(audit.at, now - retention.audit));
  };

/** Deletes a batch of archived messages that are past their time, and says whether more may be left. */
export const expireArchive =
  ({ bridges }: Config, now: number): Query<boolean> =>
  async (db) => {
    const cutoffs = Object.entries(bridges).flatMap(([name, { archive }]) =>
      archive ? { name: storable(name), at: now - archive.retention } : [],
    );
    const removed = await db.execute(sql`
      delete from archive where ctid = any(array(
        select old.ctid from json_to_recordset(${JSON.stringify(cutoffs)}::text::json) as cutoff (name text, at float8)
        join archive as old on old.bridge = cutoff.name and old.written_at < cutoff.at limit ${ARCHIVE_BATCH}
      )) returning 1`);
    return removed.length === ARCHIVE_BATCH;
  };

/** For what is left from a bridge that was renamed or stopped keeping its archive, and so missed deletes. */
export const sweepArchive =
  (config: Config, now: number): Query<void> =>
  async (db) => {
    await db
      .delete(archive)
      .where(and(not(among(archive.bridge, archivedBridges(config))), lt(archive.expiresAt, now)));
    await db.execute(sql`delete from archive using messages where messages.id = message_id and deleted`);
  };
