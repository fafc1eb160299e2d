import { randomBytes } from "node:crypto";
import { closeSync, fstatSync, openSync, statSync } from "node:fs";
import { mkdir, mkdtemp, open, readdir, readFile, rename, rm, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import type { ProgramRunner } from "./programs.ts";
import { installedMajor, isWindows } from "./programs.ts";

/** A cluster is PostgreSQL's word for the folder that holds a server's files. */

export const SUPERUSER = "chatspan";
export const PASSWORD_FILE = "chatspan-password";
const DRAFT_PREFIX = "unfinished-";

const INITDB_OPTIONS = [
  `--username=${SUPERUSER}`,
  // The socket lies in the cluster, which only its owner can enter.
  "--auth-local=trust",
  "--auth-host=scram-sha-256",
  // The system's locales may be missing, and may sort differently after an update.
  "--encoding=UTF8",
  "--locale=C",
  "--locale-provider=builtin",
  "--builtin-locale=C.UTF-8",
];

/** The cluster is made under another name, so one that exists is complete. */
export async function createCluster(cluster: string, runner: ProgramRunner): Promise<void> {
  const folder = dirname(cluster);
  await removeDrafts(folder);
  const draft = await mkdtemp(join(folder, DRAFT_PREFIX));
  const [data, password] = [join(draft, "data"), join(draft, PASSWORD_FILE)];
  try {
    await mkdir(data, { mode: 0o700 });
    await writeFile(password, randomBytes(24).toString("hex"), { mode: 0o600, flush: true });
    await runner.own(draft);
    await runner.run("initdb", [...INITDB_OPTIONS, `--pwfile=${password}`, `--pgdata=${data}`]);
    await rename(password, join(data, PASSWORD_FILE));
    await rename(data, cluster);
    await Promise.all([cluster, folder].map(syncFolder));
  } catch (error) {
    throw new Error(`The embedded database could not be created in ${folder}: ${(error as Error).message}`);
  } finally {
    await removeDrafts(folder);
  }
}

export async function checkVersion(cluster: string): Promise<void> {
  const found = Number.parseInt(await readFile(join(cluster, "PG_VERSION"), "utf8").catch(() => ""), 10);
  if (Number.isNaN(found)) {
    throw new Error(
      `The embedded database in ${cluster} is damaged: its PG_VERSION file cannot be read. ` +
        "Move the folder away, then run `chatspan restore` if you have a backup.",
    );
  }
  const installed = await installedMajor();
  if (found === installed) return;
  throw new Error(
    `The embedded database in ${cluster} was made by PostgreSQL ${found}, and this chatspan has ${installed}. ` +
      "Run `chatspan backup` with the release that made it, move the folder away, " +
      "then run `chatspan restore` with this release.",
  );
}

async function removeDrafts(folder: string): Promise<void> {
  for (const name of await readdir(folder)) {
    // The initdb of a killed daemon may still be writing; what it leaves is never used.
    if (name.startsWith(DRAFT_PREFIX)) await rm(join(folder, name), { recursive: true, maxRetries: 3 }).catch(() => {});
  }
}

async function syncFolder(path: string): Promise<void> {
  if (isWindows) return;
  const handle = await open(path);
  await handle.sync().finally(() => handle.close());
}

/**
 * Tells whether a cluster is still the one that was opened. PostgreSQL goes on committing to files that have been
 * deleted, for up to a minute, so its own word is not enough.
 */
export function watchPresence(cluster: string): { isThere(): boolean; close(): void } {
  const path = join(cluster, "PG_VERSION");
  // Kept open, so that no other file can get its number.
  const fd = openSync(path, "r");
  const { ino, dev } = fstatSync(fd, { bigint: true });
  return {
    isThere() {
      try {
        const found = statSync(path, { bigint: true });
        return found.ino === ino && found.dev === dev;
      } catch {
        return false;
      }
    },
    close: () => closeSync(fd),
  };
}
