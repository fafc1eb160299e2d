import { createWriteStream } from "node:fs";
import { mkdir, readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import type { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import type { FileRef } from "../../envelope/events.ts";
import { Failure } from "../../envelope/failure.ts";
import type { LocalFile } from "../../envelope/outgoing.ts";
import { byteSize } from "../../format/phrases.ts";
import type { Settings } from "../shared/settings.ts";

interface Entry {
  readonly messageId: number;
  readonly path: string;
  readonly file: Promise<LocalFile>;
  /** Until the download ends, the most that it may come to. */
  bytes: number;
  users: number;
}

const tooLarge = (limit: number): Failure => new Failure("refused", `it is larger than ${byteSize(limit)}`);

/** Files on their way, each downloaded once for all its targets. Only a cache: whatever is lost is fetched again. */
export class Spool {
  readonly #root: string;
  readonly #folder: string;
  readonly #limits: () => Settings["files"];
  readonly #entries = new Map<string, Entry>();
  #created = 0;

  /** Each epoch has a folder of its own, so that instances may share a disk. */
  constructor(root: string, epoch: number, limits: () => Settings["files"]) {
    this.#root = root;
    this.#folder = join(root, String(epoch));
    this.#limits = limits;
  }

  async use<T>(
    messageId: number,
    file: FileRef,
    open: () => Promise<Readable>,
    task: (file: LocalFile) => Promise<T>,
  ): Promise<T> {
    const key = `${messageId} ${file.id}`;
    const entry = this.#entries.get(key) ?? this.#admit(key, messageId, file, open);
    entry.users++;
    try {
      return await task(await entry.file);
    } finally {
      entry.users--;
    }
  }

  async release(messageId: number): Promise<void> {
    const unused = [...this.#entries].filter(([, entry]) => entry.messageId === messageId && entry.users === 0);
    await Promise.all(unused.map(([key, entry]) => this.#discard(key, entry)));
  }

  /** Removes the folders of all but the given epochs: what crashes have left behind. */
  async sweep(liveEpochs: readonly number[]): Promise<void> {
    const names = await readdir(this.#root).catch(() => []);
    const dead = names.filter((name) => /^\d+$/.test(name) && !liveEpochs.includes(Number(name)));
    await Promise.all(dead.map((name) => remove(join(this.#root, name))));
  }

  clear(): Promise<void> {
    return remove(this.#folder);
  }

  #admit(key: string, messageId: number, file: FileRef, open: () => Promise<Readable>): Entry {
    const { max_size, spool_size } = this.#limits();
    const limit = Math.min(max_size, spool_size);
    if ((file.size ?? 0) > limit) throw tooLarge(limit);
    const bytes = file.size ?? limit;
    this.#makeRoom(spool_size - bytes);
    const path = join(this.#folder, String(this.#created++));
    const entry: Entry = {
      messageId,
      path,
      bytes,
      users: 0,
      file: this.#download(open, path, limit).then(
        (size) => {
          entry.bytes = size;
          const { id: _id, source: _source, ...info } = file;
          return { ...info, path, size };
        },
        async (error) => {
          await this.#discard(key, entry);
          throw error;
        },
      ),
    };
    this.#entries.set(key, entry);
    return entry;
  }

  #makeRoom(allowed: number): void {
    let used = [...this.#entries.values()].reduce((sum, entry) => sum + entry.bytes, 0);
    for (const [key, entry] of this.#entries) {
      if (used <= allowed || entry.users > 0) continue;
      used -= entry.bytes;
      void this.#discard(key, entry);
    }
    if (used > allowed) throw new Failure("retry", "the bridge's file spool is full");
  }

  async #download(open: () => Promise<Readable>, path: string, limit: number): Promise<number> {
    let size = 0;
    try {
      await mkdir(this.#folder, { recursive: true, mode: 0o700 });
      await pipeline(
        await open(),
        async function* (chunks: AsyncIterable<Uint8Array>) {
          for await (const chunk of chunks) {
            size += chunk.length;
            if (size > limit) throw tooLarge(limit);
            yield chunk;
          }
        },
        createWriteStream(path, { mode: 0o600 }),
      );
    } catch (error) {
      if (error instanceof Failure) throw error;
      throw new Failure("retry", `its download failed (${(error as NodeJS.ErrnoException).code ?? "cut off"})`);
    }
    return size;
  }

  #discard(key: string, entry: Entry): Promise<void> {
    this.#entries.delete(key);
    return remove(entry.path);
  }
}

/** What cannot be removed now goes with its folder, at the next sweep after this epoch. */
const remove = (path: string): Promise<void> => rm(path, { recursive: true, force: true }).catch(() => {});
