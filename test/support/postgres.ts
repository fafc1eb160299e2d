import { randomUUID } from "node:crypto";
import { existsSync } from "node:fs";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import postgres from "postgres";
import { freePort, loopbackEndpoint } from "../../src/store/embedded/endpoint.ts";
import { Server, type StopMode } from "../../src/store/embedded/server.ts";
import { inSharedFolder, runFolder, scratchFolder } from "./scratch.ts";

// No test crashes the shared server, so it need not wait for the disk.
const SHARED = { endpoint: loopbackEndpoint, settings: { fsync: "off", max_connections: 200 } };

/** An empty UTF-8 database on the run's shared server, which the first call starts. */
export async function freshDatabase(): Promise<{ url: string; drop(): Promise<void> }> {
  const admin = await inSharedFolder("postgres", async (folder) => {
    const server = await Server.open(folder, SHARED);
    await server.ensureRunning();
    return server.url();
  });
  const name = `test_${randomUUID().replaceAll("-", "")}`;
  await execute(admin, `create database ${name} strategy file_copy`);
  return {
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

export async function execute(url: string, statement: string): Promise<void> {
  const sql = postgres(url, { max: 1, fetch_types: false, onnotice: () => {} });
  await sql.unsafe(statement).finally(() => sql.end());
}
