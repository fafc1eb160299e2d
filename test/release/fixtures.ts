import { cpSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Sql } from "postgres";
import { openDatabase } from "../../src/store/open.ts";
import { freshDatabase } from "../support/postgres.ts";
import { scratchFolder } from "../support/scratch.ts";
import { readPacked } from "./packing.ts";

export const FIXTURES = join(import.meta.dirname, "fixtures");

/** Each has a folder, which make.ts has filled. */
export const releases = () => readdirSync(FIXTURES);

export const storyOf = (release: string) => JSON.parse(readFileSync(join(FIXTURES, release, "story.json"), "utf8"));

/** An installation's folder, with `chatspan.yaml` and `data`, and its database. */
export function homeIn(folder: string, database?: string) {
  const location = { database, data_dir: join(folder, "data") };
  return {
    folder,
    file: join(folder, "chatspan.yaml"),
    setVariables(variables: Record<string, string | undefined>) {
      const entries = Object.entries({ DATABASE: database, ...variables }).filter(([, value]) => value);
      writeFileSync(join(folder, ".env"), entries.map(([name, value]) => `${name}=${value}\n`).join(""));
    },
    /** Migrates nothing. */
    async inDatabase<T>(work: (sql: Sql) => Promise<T>): Promise<T> {
      const { sql, close } = await openDatabase(location, "command");
      return work(sql).finally(close);
    },
  };
}

export type Home = ReturnType<typeof homeIn>;

/** A release's configuration and data folder, with its database unless that is to be `empty`. */
export async function unpack(release: string, { external = false, empty = false } = {}): Promise<Home> {
  const home = homeIn(scratchFolder(), external ? (await freshDatabase()).url : undefined);
  cpSync(join(FIXTURES, release, "home"), home.folder, { recursive: true });
  home.setVariables({});
  const dump = () => String(readPacked(join(FIXTURES, release, "database.sql.br")));
  if (!empty) await home.inDatabase((sql) => sql.unsafe(dump()).simple());
  return home;
}

/** The whole database as SQL. Its schema comes from the migrations of the build that made it. */
export async function dumpOf(sql: Sql, migrations: string): Promise<string> {
  const files = readdirSync(migrations).filter((name) => name.endsWith(".sql"));
  const statements = [
    ...files.sort().map((name) => readFileSync(join(migrations, name), "utf8")),
    "create table chatspan_migrations (stamp bigint primary key);",
    // Lets rows come before those that they refer to.
    "set session_replication_role = replica;",
  ];
  for (const {
    tablename: table,
  } of await sql`select tablename from pg_tables where schemaname = 'public' order by 1`) {
    for (const { row } of await sql`select quote_literal(it) as row from ${sql(table)} as it`)
      statements.push(`insert into ${table} overriding system value select (${row}::${table}).*;`);
  }
  for (const { sequencename, last_value } of await sql`select * from pg_sequences where last_value is not null`)
    statements.push(`select setval('${sequencename}', ${last_value});`);
  return `${statements.join("\n")}\n`;
}
