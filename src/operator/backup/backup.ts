import { stat } from "node:fs/promises";
import type { Sql, TransactionSql } from "postgres";
import manifest from "../../../package.json" with { type: "json" };
import { layoutAt, type Table } from "../../store/layout.ts";
import { knownStamps, schemaVersion } from "../../store/migrate.ts";
import { type Entry, FORMAT, readHeader, writeBackup } from "./file.ts";
import { isLasting, prepareToCopy } from "./tables.ts";

/** Writes one snapshot of a database, of this release or an older one. It blocks nothing but a migration. */
export async function backUp(sql: Sql, path: string, signal: AbortSignal): Promise<void> {
  const version = await schemaVersion(sql);
  if (version === 0) throw new Error("There is nothing to back up: no daemon has used this database.");
  await checkReplaceable(path);
  const layout = layoutAt(version);
  const tables = layout.tables.filter(isLasting);
  await sql.begin("isolation level repeatable read read only", async (transaction) => {
    await prepareToCopy(transaction);
    await transaction`lock table ${sql(tables.map(({ name }) => name))} in access share mode`;
    const madeAt = new Date().toISOString();
    const header = { format: FORMAT, release: manifest.version, madeAt, migrations: knownStamps().slice(0, version) };
    await writeBackup(path, header, entries(transaction, tables, layout.sequences, signal));
  });
}

/** A slip such as `chatspan backup chatspan.yaml` must not cost a file. */
async function checkReplaceable(path: string): Promise<void> {
  const existing = await stat(path).catch(() => undefined);
  if (!existing || (existing.isFile() && existing.size === 0)) return;
  await readHeader(path).catch(() => {
    throw new Error(`${path} exists and is not a backup, so it has been left as it is. Name another file.`);
  });
}

async function* entries(
  sql: TransactionSql,
  tables: readonly Table[],
  sequences: readonly string[],
  signal: AbortSignal,
): AsyncGenerator<Entry> {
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
