import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import type { Sql, TransactionSql } from "postgres";
import { type Layout, layoutAt } from "../../store/layout.ts";
import { knownStamps, migrate, schemaVersion, WrongSchema } from "../../store/migrate.ts";
import { type Entry, FORMAT, type Header, readEntries, readHeader, UnusableBackup } from "./file.ts";
import { isLasting, prepareToCopy } from "./tables.ts";

const PARKED = "it was queued when the backup was made, and may have been delivered since";

export interface Backup extends Header {
  readonly path: string;
}

/** Reads the whole file, so that a bad one is refused before any database is touched. */
export async function verifyBackup(path: string, signal: AbortSignal): Promise<Backup> {
  try {
    const header = await readHeader(path);
    const stamps = knownStamps();
    if (header.format !== FORMAT || header.migrations.some((stamp, index) => stamp !== stamps[index])) {
      throw new UnusableBackup(`was made by a newer release (${header.release}), and needs that one or a later`);
    }
    for await (const _entry of readEntries(path)) signal.throwIfAborted();
    return { ...header, path };
  } catch (error) {
    throw error instanceof UnusableBackup ? new Error(`${path} ${error.message}. Nothing has been changed.`) : error;
  }
}

/** One transaction, so it happens in full or not at all. Returns how many queued deliveries it has set aside. */
export function restore(sql: Sql, backup: Backup, replace: boolean, signal: AbortSignal): Promise<number> {
  return sql.begin(async (transaction) => {
    await prepareToCopy(transaction);
    await clear(transaction, replace);
    const version = backup.migrations.length;
    await migrate(transaction, version);
    await load(transaction, layoutAt(version), readEntries(backup.path), signal);
    await migrate(transaction);
    return startAfresh(transaction, Date.now());
  });
}

async function clear(sql: TransactionSql, replace: boolean): Promise<void> {
  const version = await schemaVersion(sql).catch((error) => {
    if (!(error instanceof WrongSchema)) throw error;
    throw new Error(
      "The database was written by a newer release, whose tables this one cannot replace. " +
        "Move data_dir/postgres away, or name an empty `database`, and restore again.",
    );
  });
  if (version === 0) return;
  const { tables, sequences, enums } = layoutAt(version);
  for (const { name } of replace ? [] : tables.filter(isLasting)) {
    if ((await sql`select from ${sql(name)} limit 1`).length === 0) continue;
    throw new Error("The database already holds data. Add --replace to discard that in favour of the backup.");
  }
  await sql`drop table chatspan_migrations, ${sql(tables.map(({ name }) => name))}`;
  for (const name of sequences) await sql`drop sequence if exists ${sql(name)}`;
  for (const name of enums) await sql`drop type ${sql(name)}`;
}

async function load(
  sql: TransactionSql,
  layout: Layout,
  entries: AsyncGenerator<Entry>,
  signal: AbortSignal,
): Promise<void> {
  let next = await entries.next();
  async function* rows(): AsyncGenerator<string> {
    for (; !next.done && "rows" in next.value; next = await entries.next()) yield next.value.rows;
  }
  while (!next.done) {
    const entry = next.value;
    next = await entries.next();
    if ("table" in entry) {
      const table = layout.tables.find(({ name }) => name === entry.table);
      if (!table) throw new Error("The backup has a table that its schema lacks. Nothing has been changed.");
      const copy = await sql`copy ${sql(table.name)} (${sql([...table.columns])}) from stdin`.writable();
      await pipeline(Readable.from(rows()), copy, { signal });
      await sql`analyze ${sql(table.name)}`;
    }
    if ("sequence" in entry) await sql`select setval(${entry.sequence}, ${entry.value}, ${entry.called})`;
  }
}

/** The platforms have moved on since the backup: nothing from before `now` may be sent, or read again. */
async function startAfresh(sql: TransactionSql, now: number): Promise<number> {
  await sql`update routes set since = ${now}, start = null, first_start = coalesce(first_start, start, since)`;
  await sql`update rooms set cursor = ${now} where cursor is not null`;
  return (await sql`update deliveries set failed_at = ${now}, reason = ${PARKED} where failed_at is null`).count;
}
