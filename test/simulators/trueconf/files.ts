import { createHash, randomBytes, randomUUID } from "node:crypto";
import type { IncomingMessage } from "node:http";
import type { Readable } from "node:stream";
import { Busboy, type BusboyHeaders } from "@fastify/busboy";
import type { Connection } from "./connection.ts";
import { Code, refuse } from "./errors.ts";
import { ReadyState, type StoredFile } from "./model.ts";
import { atLeast, type Settings } from "./options.ts";

export const FILES_PATH = "/bridge/api/client/v1/files";
const LARGEST_KEPT = 32_000_000;

interface FormPart extends Pick<StoredFile, "name" | "mimeType" | "size" | "sha256" | "bytes"> {
  readonly field: string;
}

const newFileId = (): string => randomBytes(20).toString("hex");

/** A file as a person's app uploads it. */
export function storedFile(name: string, mimeType: string, bytes: Buffer, readyState: number): StoredFile {
  const sha256 = createHash("sha256").update(bytes).digest("hex");
  const hasPreview = /^(image|sticker)\//.test(mimeType);
  return { id: newFileId(), name, mimeType, size: bytes.length, sha256, bytes, hasPreview, readyState };
}

async function digest(stream: Readable): Promise<Pick<StoredFile, "size" | "sha256" | "bytes">> {
  const hash = createHash("sha256");
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of stream) {
    hash.update(chunk);
    size += chunk.length;
    if (size <= LARGEST_KEPT) chunks.push(chunk);
  }
  return { size, sha256: hash.digest("hex"), bytes: size <= LARGEST_KEPT ? Buffer.concat(chunks) : undefined };
}

function readForm(request: IncomingMessage): Promise<FormPart[]> {
  return new Promise((resolve, reject) => {
    const parts: Promise<unknown>[] = [];
    const form = new Busboy({ headers: request.headers as BusboyHeaders });
    form.on("file", (field, stream, name, _encoding, mimeType) => {
      parts.push(digest(stream).then((content) => ({ field, name, mimeType, ...content }), reject));
    });
    form.on("finish", () => resolve(Promise.all(parts) as Promise<FormPart[]>)).on("error", reject);
    request.on("error", reject).pipe(form);
  });
}

/** Uploads on their way to a chat, and subscriptions to other people's. */
export class FileStore {
  /** Where the simulator listens. */
  origin = "";
  readonly #settings: Settings;
  readonly #tasks = new Map<string, { name: string | undefined; size: number; connection: Connection }>();
  readonly #uploaded = new Map<string, { file: StoredFile; connection: Connection }>();
  readonly #subscribers = new Map<string, Set<Connection>>();

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  openTask(name: string | undefined, size: number, connection: Connection): string {
    const { maxFileSize, extensions, quirks } = this.#settings;
    if (name === undefined && atLeast(this.#settings, 3)) refuse(Code.wrongPayload);
    if (name && (/[\p{Cc}\p{Cs}\\/]/u.test(name) || name.length > 255)) this.#refuse(Code.badFileName);
    if (size === 0 && !quirks.acceptsEmptyFiles) this.#refuse(Code.invalidFile);
    if (maxFileSize !== null && size > maxFileSize) this.#refuse(Code.fileTooLarge);
    const isListed = extensions?.list.some((it) => name?.toLowerCase().endsWith(it.toLowerCase().replace(/^\.?/, ".")));
    if (extensions && isListed === (extensions.mode === "block")) this.#refuse(Code.uploadForbidden);
    const id = randomUUID();
    this.#tasks.set(id, { name, size, connection });
    return id;
  }

  /** Returns the temporary id. */
  async receive(request: IncomingMessage): Promise<string> {
    const parts = await readForm(request).catch(() => this.#refuse(Code.invalidFile));
    const taskId = String(request.headers["upload-task-id"]);
    const task = this.#tasks.get(taskId) ?? this.#refuse(Code.uploadTaskNotFound);
    this.#tasks.delete(taskId);
    const { field: _field, ...part } = parts.find((it) => it.field === "file") ?? this.#refuse(Code.invalidFile);
    const preview = parts.find((it) => it.field === "preview");
    if (part.size !== task.size || preview?.name === part.name) refuse(Code.uploadFailed);
    const name = (atLeast(this.#settings, 3) && task.name) || part.name;
    const file = { ...part, id: newFileId(), name, hasPreview: preview !== undefined, readyState: ReadyState.ready };
    const id = randomUUID();
    this.#uploaded.set(id, { file, connection: task.connection });
    return id;
  }

  spend(temporalFileId: string, connection: Connection): StoredFile {
    const upload = this.#uploaded.get(temporalFileId) ?? refuse(Code.fileNotFound);
    this.#uploaded.delete(temporalFileId);
    const hasLapsed = upload.connection !== connection && !this.#settings.quirks.uploadsOutliveConnection;
    return hasLapsed ? refuse(Code.fileNotFound) : upload.file;
  }

  downloadUrl(fileId: string): string {
    const { downloadOrigin = this.origin, quirks } = this.#settings;
    const rest = quirks.downloadUrlForm === "path" ? `/${fileId}?` : `?file_id=${fileId}&`;
    return `${downloadOrigin}${FILES_PATH}${rest}token=${this.downloadToken(fileId)}`;
  }

  downloadToken(fileId: string): string {
    return createHash("sha1").update(`download ${fileId}`).digest("hex");
  }

  subscribe(file: StoredFile, connection: Connection): void {
    if (file.readyState === ReadyState.ready) this.#reportComplete(file, connection);
    else this.#subscribers.set(file.id, (this.#subscribers.get(file.id) ?? new Set<Connection>()).add(connection));
  }

  unsubscribe(fileId: string, connection: Connection): boolean {
    return this.#subscribers.get(fileId)?.delete(connection) ?? false;
  }

  setState(file: StoredFile, readyState: number): void {
    file.readyState = readyState;
    if (readyState !== ReadyState.ready) return;
    for (const connection of this.#subscribers.get(file.id) ?? []) this.#reportComplete(file, connection);
    this.#subscribers.delete(file.id);
  }

  #reportComplete({ id: fileId, size: progress }: StoredFile, connection: Connection): void {
    const method = this.#settings.quirks.otherSpellings ? "uploadingProgress" : "uploadFileProgress";
    connection.notify({ method }, { fileId, progress });
  }

  /** Before 5.5.6 one code stood for every refusal of a file. */
  #refuse(code: number): never {
    return refuse(atLeast(this.#settings, 6) ? code : Code.uploadFailed);
  }
}
