import { stat } from "node:fs/promises";
import manifest from "../../../package.json" with { type: "json" };
import type { Pool } from "../../store/db.ts";
import { knownStamps, schemaVersion } from "../../store/migrate.ts";
import { exportSnapshot, importSnapshot, type SnapshotEntry } from "../../store/snapshot.ts";
import { FORMAT, type Header, readEntries, readHeader, UnusableBackup, writeBackup } from "./file.ts";

/** Writes one snapshot of a database, of this release or an older one. */
export async function backUp(pool: Pool, path: string, signal: AbortSignal): Promise<void> {
  const version = await schemaVersion(pool);
  if (version === 0) throw new Error("There is nothing to back up: no daemon has used this database.");
  await checkReplaceable(path);
  const write = (entries: AsyncIterable<SnapshotEntry>): Promise<void> => {
    const madeAt = new Date().toISOString();
    const header = { format: FORMAT, release: manifest.version, madeAt, migrations: knownStamps().slice(0, version) };
    return writeBackup(path, header, entries);
  };
  await exportSnapshot(pool, version, write, signal);
}

/** A slip such as `chatspan backup chatspan.yaml` must not cost a file. */
async function checkReplaceable(path: string): Promise<void> {
  const existing = await stat(path).catch(() => undefined);
  if (!existing || (existing.isFile() && existing.size === 0)) return;
  await readHeader(path).catch(() => {
    throw new Error(`${path} exists and is not a backup, so it has been left as it is. Name another file.`);
  });
}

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

/** Returns how many queued deliveries it has set aside. */
export function restore(pool: Pool, backup: Backup, replace: boolean, signal: AbortSignal): Promise<number> {
  const snapshot = { version: backup.migrations.length, entries: readEntries(backup.path) };
  return importSnapshot(pool, snapshot, replace, signal);
}
