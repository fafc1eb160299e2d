import { createReadStream } from "node:fs";
import { stat } from "node:fs/promises";
import { pipeline } from "node:stream/promises";
import { createGunzip, createGzip } from "node:zlib";
import { z } from "zod";
import type { SnapshotEntry } from "../../store/snapshot.ts";
import { writePrivateFile } from "../private-file.ts";

// A backup is gzip over lines of JSON: a header, each table followed by its rows, the sequences, and an end.

export const FORMAT = "chatspan-backup-1";
const OPENING = `{"format":"chatspan-backup-`;
const NEWLINE = 0x0a;

const header = z.object({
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

export type Header = z.infer<typeof header>;

/** The message completes a sentence that starts with the file's name. */
export class UnusableBackup extends Error {}

const foreign = (): UnusableBackup => new UnusableBackup("is not a backup made by chatspan");
const damaged = (): UnusableBackup => new UnusableBackup("is cut short or damaged");

export async function writeBackup(path: string, start: Header, entries: AsyncIterable<SnapshotEntry>): Promise<void> {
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

export async function readHeader(path: string): Promise<Header> {
  for await (const line of readLines(path)) return parse(header, line);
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
