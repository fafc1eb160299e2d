import { createReadStream } from "node:fs";
import { stat } from "node:fs/promises";
import { pipeline } from "node:stream/promises";
import { createGunzip, createGzip } from "node:zlib";
import { z } from "zod";
import manifest from "../../package.json" with { type: "json" };
import type { Pool } from "../store/db.ts";
import { knownStamps, schemaVersion } from "../store/migrate.ts";
import { exportSnapshot, importSnapshot, type SnapshotEntry } from "../store/snapshot.ts";
import { writePrivateFile } from "./private-file.ts";

// A backup is gzip over lines of JSON: a header, each table followed by its rows, the sequences, and an end.

const FORMAT = "chatspan-backup-1";
const OPENING = `{"format":"chatspan-backup-`;
const NEWLINE = 0x0a;

const headerSchema = z.object({
  format: z.string(),
  release: z.string(),
  madeAt: z.iso.datetime(),
  /** The stamps of the migrations that the database had. */
  migrations: z.array(z.number()).min(1),
});

const entry = z.union([
  z.strictObject({ rows: z.string() }),
  z.strictObject({ table: z.string() }),
  z.strictObject({ sequence: z.string(), value: z.string().regex(/^\d+$/), called: z.boolean() }),
  z.strictObject({ end: z.literal(true) }),
]);

type Header = z.infer<typeof headerSchema>;
type Backup = Header & { readonly path: string };

/** The message completes a sentence that starts with the file's name. */
class UnusableBackup extends Error {}

const foreign = (): UnusableBackup => new UnusableBackup("is not a backup made by chatspan");
const damaged = (): UnusableBackup => new UnusableBackup("is cut short or damaged");

/** Writes one snapshot of a database, of this release or an older one. */
export async function backUp(pool: Pool, path: string, signal: AbortSignal): Promise<void> {
  const version = await schemaVersion(pool);
  if (version === 0) throw new Error("There is nothing to back up: no daemon has used this database.");
  await checkReplaceable(path);
  await exportSnapshot(pool, version, (entries) => writeBackup(path, version, entries), signal);
}

/** A slip such as `chatspan backup chatspan.yaml` must not cost a file. */
async function checkReplaceable(path: string): Promise<void> {
  const existing = await stat(path).catch(() => undefined);
  if (!existing || (existing.isFile() && existing.size === 0)) return;
  await readHeader(path).catch(() => {
    throw new Error(`${path} exists and is not a backup, so it has been left as it is. Name another file.`);
  });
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

async function writeBackup(path: string, version: number, entries: AsyncIterable<SnapshotEntry>): Promise<void> {
  const madeAt = new Date().toISOString();
  const start: Header = {
    format: FORMAT,
    release: manifest.version,
    madeAt,
    migrations: knownStamps().slice(0, version),
  };
  async function* lines(): AsyncGenerator<string> {
    yield `${JSON.stringify(start)}\n`;
    for await (const it of entries) yield `${JSON.stringify(it)}\n`;
    yield `${JSON.stringify({ end: true })}\n`;
  }
  let writing: Promise<void> | undefined;
  // The pipeline gives up at the first error, when the draft is not yet removed.
  await pipeline(lines, createGzip(), (bytes) => {
    writing = writePrivateFile(path, bytes);
    return writing;
  }).finally(() => writing?.catch(() => {}));
}

async function readHeader(path: string): Promise<Header> {
  for await (const line of readLines(path)) return parse(headerSchema, line);
  throw foreign();
}

/** Throws unless the file is whole, though perhaps only after the last entry. */
export async function* readEntries(path: string): AsyncGenerator<SnapshotEntry> {
  const lines = readLines(path);
  await lines.next();
  let last: z.infer<typeof entry> | undefined;
  for await (const line of lines) {
    last = parse(entry, line);
    if (!("end" in last)) yield last;
  }
  if (!last || !("end" in last)) throw damaged();
}

function parse<T>(schema: z.ZodType<T>, line: string): T {
  try {
    return schema.parse(JSON.parse(line));
  } catch {
    throw damaged();
  }
}

/** Node's own line reader also breaks at U+2028, which JSON leaves as it is. */
async function* readLines(path: string): AsyncGenerator<string> {
  const bytes = createGunzip();
  let pending: Buffer[] = [];
  let recognised = false;
  try {
    if (!(await stat(path)).isFile()) throw foreign();
    // Its errors come out of `bytes`.
    pipeline(createReadStream(path), bytes).catch(() => {});
    for await (let chunk of bytes as AsyncIterable<Buffer>) {
      if (!recognised && !chunk.toString().startsWith(OPENING)) throw foreign();
      recognised = true;
      for (let end = chunk.indexOf(NEWLINE); end >= 0; end = chunk.indexOf(NEWLINE)) {
        yield Buffer.concat([...pending, chunk.subarray(0, end)]).toString();
        pending = [];
        chunk = chunk.subarray(end + 1);
      }
      pending.push(chunk);
    }
  } catch (error) {
    if (error instanceof UnusableBackup) throw error;
    const { syscall, message } = error as NodeJS.ErrnoException;
    if (syscall) throw new UnusableBackup(`cannot be read (${message.split(",")[0]})`);
    throw message === "incorrect header check" && !recognised ? foreign() : damaged();
  }
}
