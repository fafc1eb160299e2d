import { randomUUID } from "node:crypto";
import { existsSync } from "node:fs";
import { readFile, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import postgres from "postgres";
import { freePort, loopbackEndpoint } from "../../src/store/embedded/endpoint.ts";
import { Server, type StopMode } from "../../src/store/embedded/server.ts";
import { migrate } from "../../src/store/migrate.ts";
import { inSharedFolder, runFolder, scratchFolder } from "./scratch.ts";

// No test crashes the shared server, so it need not wait for the disk.
const UNSAFE = { fsync: "off", full_page_writes: "off", wal_init_zero: "off" };
const SHARED = { endpoint: loopbackEndpoint, settings: { ...UNSAFE, shared_buffers: "128MB", max_connections: 200 } };

let sharedUrl: Promise<string> | undefined;
let migrated: Promise<string> | undefined;

/** An empty UTF-8 database on the run's shared server, which the first call starts. */
export const freshDatabase = () => copyOf("template1");

/** As `freshDatabase`, with the tables already there. Copying them costs a fraction of migrating. */
export async function migratedDatabase() {
  migrated ??= inSharedFolder("template", async (folder) => {
    const note = join(folder, "name");
    if (existsSync(note)) return readFile(note, "utf8");
    const { url, name } = await freshDatabase();
    await connected(url, migrate);
    await writeFile(note, name);
    return name;
  });
  return copyOf(await migrated);
}

async function copyOf(template: string) {
  sharedUrl ??= inSharedFolder("postgres", async (folder) => {
    const server = await Server.open(folder, SHARED);
    await server.ensureRunning();
    return server.url();
  });
  const admin = await sharedUrl;
  const name = `test_${randomUUID().replaceAll("-", "")}`;
  await execute(admin, `create database ${name} template ${template} strategy file_copy`);
  return {
    name,
    url: new URL(name, admin).href,
    drop: () => execute(admin, `drop database if exists ${name} with (force)`),
  };
}

export async function stopSharedPostgres(): Promise<void> {
  const folder = join(runFolder(), "postgres");
  if (existsSync(join(folder, "cluster"))) await (await Server.open(folder, SHARED)).stop("immediate");
}

/** A server of the caller's own, with fsync on, which keeps its port and its data when restarted. */
export async function startPostgres() {
  const folder = scratchFolder();
  let port: Promise<number> | undefined;
  const server = await Server.open(folder, {
    endpoint: (cluster) => loopbackEndpoint(cluster, () => (port ??= freePort())),
    settings: { max_connections: 100 },
  });
  await server.ensureRunning();
  return {
    url: await server.url(),
    stop: (mode?: StopMode) => server.stop(mode),
    start: () => server.ensureRunning(),
    async close() {
      await server.stop("immediate");
      await rm(folder, { recursive: true, force: true });
    },
  };
}

export const execute = (url: string, statement: string) => connected(url, (sql) => sql.unsafe(statement));

async function connected(url: string, work: (sql: postgres.Sql) => Promise<unknown>): Promise<void> {
  const sql = postgres(url, { max: 1, fetch_types: false, onnotice: () => {} });
  await work(sql).finally(() => sql.end());
}
