import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import type { Sql, TransactionSql } from "postgres";
import { type Layout, layoutAt, type Table } from "./layout.ts";
import { migrate, schemaVersion, WrongSchema } from "./migrate.ts";

/** Each table is followed by its `rows`: pieces of COPY's text format, which may end anywhere. */
export type SnapshotEntry =
  | { readonly table: string }
  | { readonly rows: string }
  | { readonly sequence: string; readonly value: string; readonly called: boolean };

const PARKED = "it was queued when the backup was made, and may have been delivered since";

/** Left out of a backup. Every other table is taken, so a new one that would cause a send belongs here. */
const TRANSIENT = new Set([
  // True only while their instances run.
  "tenures",
  "leases",
  "requests",
  // A restore must not sign anybody in again.
  "sessions",
  "failed_sign_ins",
  // Work in hand, which has probably been done by the time of a restore.
  "waiting",
  "mail",
  "stale_tallies",
  // An old sync position would replay events, and old Matrix keys break their device.
  "account_state",
]);

const isLasting = (table: Table): boolean => !TRANSIENT.has(table.name);

/** Makes COPY's text the same on any server, and lets a transaction wait for a slow disk. */
async function prepareToCopy(transaction: TransactionSql): Promise<void> {
  await transaction`
    set local datestyle = 'ISO'; set local intervalstyle = 'postgres'; set local extra_float_digits = 3;
    set local idle_in_transaction_session_timeout = 0; set local statement_timeout = 0`.simple();
}

/** Hands `write` the lasting data of one moment. It blocks nothing but a migration. */
export async function exportSnapshot(
  sql: Sql,
  version: number,
  write: (entries: AsyncIterable<SnapshotEntry>) => Promise<void>,
  signal: AbortSignal,
): Promise<void> {
  const layout = layoutAt(version);
  const tables = layout.tables.filter(isLasting);
  await sql.begin("isolation level repeatable read read only", async (transaction) => {
    await prepareToCopy(transaction);
    await transaction`lock table ${sql(tables.map(({ name }) => name))} in access share mode`;
    await write(dump(transaction, tables, layout.sequences, signal));
  });
}

async function* dump(
  sql: TransactionSql,
  tables: readonly Table[],
  sequences: readonly string[],
  signal: AbortSignal,
): AsyncGenerator<SnapshotEntry> {
  for (const { name, columns } of tables) {
    yield { table: name };
    const stream = await sql`copy ${sql(name)} (${sql([...columns])}) to stdout`.readable();
    for await (const rows of stream.setEncoding("utf8")) {
      signal.throwIfAborted();
      yield { rows };
    }
  }
  // Sequences stand outside the snapshot: read last, they are past every id in it.
  for (const sequence of sequences) {
    const [row] = await sql`select last_value::text, is_called from ${sql(sequence)}`;
    yield { sequence, value: row?.last_value, called: row?.is_called };
  }
}

/** One transaction, so it happens in full or not at all. Returns how many queued deliveries it has set aside. */
export function importSnapshot(
  sql: Sql,
  { version, entries }: { readonly version: number; readonly entries: AsyncGenerator<SnapshotEntry> },
  replace: boolean,
  signal: AbortSignal,
): Promise<number> {
  return sql.begin(async (transaction) => {
    await prepareToCopy(transaction);
    await clear(transaction, replace);
    await migrate(transaction, version);
    await load(transaction, layoutAt(version), entries, signal);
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
  entries: AsyncGenerator<SnapshotEntry>,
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
