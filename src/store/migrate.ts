import { join } from "node:path";
import { type MigrationMeta, readMigrationFiles } from "drizzle-orm/migrator";
import type { Sql, TransactionSql } from "postgres";
import { packageRoot } from "../lib/package-root.ts";

/** The database is not one that this release can work with. Trying again will not help. */
export class WrongSchema extends Error {}

/** A pool, or a transaction that the migrations are to be part of. */
type Migratable = (Sql | TransactionSql) & Pick<TransactionSql, "begin">;

const MIGRATION_LOCK = 0x63_73_70_01;

const known = (): MigrationMeta[] => readMigrationFiles({ migrationsFolder: join(packageRoot, "migrations") });

/** What tells this release's migrations from any other's, oldest first. */
export const knownStamps = (): number[] => known().map((migration) => migration.folderMillis);

/** How many migrations have been applied. Throws if one of them is not ours. */
export async function schemaVersion(sql: Sql | TransactionSql): Promise<number> {
  const [table] = await sql`select to_regclass('chatspan_migrations') is not null as present`;
  if (!table?.present) return 0;
  const applied = await sql<{ stamp: string }[]>`select stamp::text from chatspan_migrations order by 1`;
  const stamps = knownStamps().map(String);
  if (applied.some((row) => !stamps.includes(row.stamp))) {
    throw new WrongSchema(
      "The database was written by a newer release of chatspan, and has been left untouched. " +
        "Install that release again, or restore a backup made by this one.",
    );
  }
  return applied.length;
}

/** False for a database that no daemon has used yet. */
export const hasSchema = async (sql: Sql): Promise<boolean> => (await schemaVersion(sql)) > 0;

/**
 * Applies the migrations that are missing, or only those up to `version`.
 * Drizzle's own runner neither takes a lock nor notices a newer database.
 */
export async function migrate(sql: Migratable, version?: number): Promise<void> {
  const wanted = known().slice(0, version);
  if ((await schemaVersion(sql)) >= wanted.length) return;
  await sql.begin(async (transaction) => {
    await transaction`select pg_advisory_xact_lock(${MIGRATION_LOCK})`;
    await transaction`create table if not exists chatspan_migrations (stamp bigint primary key)`;
    for (const migration of wanted.slice(await schemaVersion(transaction))) {
      for (const statement of migration.sql) await transaction.unsafe(statement);
      await transaction`insert into chatspan_migrations values (${migration.folderMillis})`;
    }
  });
}
