import { randomUUID } from "node:crypto";
import { createReadStream } from "node:fs";
import { Readable } from "node:stream";
import type { Files } from "../../src/envelope/adapter.ts";
import type { FileInfo, FileRef } from "../../src/envelope/events.ts";
import { Failure } from "../../src/envelope/failure.ts";
import type { Json, RoomId } from "../../src/envelope/ids.ts";
import type { LocalFile } from "../../src/envelope/outgoing.ts";
import { cleanFileName } from "../../src/format/names.ts";
import type { Client } from "./client.ts";
import { isLostUpload, repeatable, ServerError } from "./errors.ts";
import * as frames from "./frames.ts";
import type { WebResponse } from "./web.ts";

const ReadyState = { gone: 0, ready: 2 } as const;
/** An image is its own preview, and so goes up twice. A larger one arrives as a plain file. */
const LARGEST_PREVIEW = 20_000_000;
const SHOWN_INLINE = /^image\/(png|jpeg|gif|webp|bmp)$/;

/** A name that a server on any system can store, and a form can quote. */
const fileName = (name: string): string => cleanFileName(name).replace(/[\\/:*?"<>|]/g, "_");

/** Whether a message's content is this file of ours, whatever the server did to the punctuation of its name. */
export function isSameFile(content: frames.FileContent | undefined, file: FileInfo): boolean {
  const letters = (name: string): string => name.normalize().replace(/[^\p{L}\p{N}]/gu, "");
  return (
    content?.name !== undefined && content.size === file.size && letters(content.name) === letters(fileName(file.name))
  );
}

interface FormPart {
  readonly field: string;
  readonly name: string;
  readonly type: string;
}

function partsOf({ name, size, mimeType, role }: LocalFile): FormPart[] {
  const type = /^[\w.+-]+\/[\w.+-]+/.exec(mimeType ?? "")?.[0].toLowerCase() ?? "application/octet-stream";
  const isSticker = role === "sticker" && type === "image/webp";
  const file = { field: "file", name: fileName(name), type: isSticker ? "sticker/webp" : type };
  if (!SHOWN_INLINE.test(type) || size > LARGEST_PREVIEW) return [file];
  return [file, { field: "preview", name: `preview-${file.name}`, type }];
}

/** Written out here, so that its length is known beforehand and the file is read only as fast as it is sent. */
function formOf(file: LocalFile): { headers: Record<string, string>; body: Readable } {
  const boundary = randomUUID();
  const heads = partsOf(file).map(({ field, name, type }, index) =>
    Buffer.from(
      `${index > 0 ? "\r\n" : ""}--${boundary}\r\n` +
        `Content-Disposition: form-data; name="${field}"; filename="${name}"\r\nContent-Type: ${type}\r\n\r\n`,
    ),
  );
  const tail = Buffer.from(`\r\n--${boundary}--\r\n`);
  async function* chunks(): AsyncIterable<Buffer> {
    for (const head of heads) {
      yield head;
      yield* createReadStream(file.path);
    }
    yield tail;
  }
  const length = heads.reduce((sum, head) => sum + head.length + file.size, tail.length);
  return {
    headers: { "content-type": `multipart/form-data; boundary=${boundary}`, "content-length": String(length) },
    body: Readable.from(chunks(), { objectMode: false }),
  };
}

export class ChatFiles implements Files {
  /** A caption would be a message of its own, whose id older servers do not tell. */
  readonly namesAuthor = false;
  readonly #client: Client;

  constructor(client: Client) {
    this.#client = client;
  }

  async open(file: FileRef, signal: AbortSignal): Promise<Readable> {
    const { web, tuning } = this.#client;
    const info = await this.#client.call("getFileInfo", { fileId: file.source }, frames.fileInfo, signal);
    if (info.readyState === ReadyState.gone) throw new Failure("gone", "the file is no longer on the TrueConf server");
    const link = info.readyState === ReadyState.ready && info.downloadUrl && URL.parse(info.downloadUrl, web.url.href);
    if (!link) throw new Failure("retry", "the file is still being uploaded");

    // The link may name an address that only the server's own network knows.
    const address = web.url.origin + link.pathname.replace(/^\/?/, "/") + link.search;
    const response = await web.request(address, { signal, patienceMs: tuning.stall });
    if (response.statusCode !== 200) throw await this.#refusal(response);
    const size = info.size ?? file.size;
    if (isErrorPage(response, size, `${info.mimeType} ${file.name}`)) {
      await response.body.dump().catch(() => {});
      throw new Failure("retry", "TrueConf sent something else in place of the file", { outage: "likely" });
    }
    const stream = Readable.from(this.#exactly(size, response.body), { objectMode: false });
    // A generator that never started would not pass its end on.
    return stream.once("close", () => response.body.on("error", () => {}).destroy());
  }

  /** A server that cannot be asked will refuse the upload itself. */
  async objection(file: FileInfo, signal: AbortSignal): Promise<string | undefined> {
    const asking = this.#client.call("getFileUploadLimits", {}, frames.uploadLimits, signal);
    const { maxSize, extensions } = (await asking.catch(() => undefined)) ?? {};
    if (maxSize && (file.size ?? 0) > maxSize) return `the TrueConf server takes files of up to ${maxSize / 1e6} MB`;
    if (!extensions || extensions.list.length === 0) return undefined;
    const name = fileName(file.name).toLowerCase();
    const isListed = extensions.list.some((extension) => name.endsWith(extension.toLowerCase().replace(/^\.*/, ".")));
    return isListed === (extensions.mode === "block")
      ? "the TrueConf server does not allow this type of file"
      : undefined;
  }

  upload(_room: RoomId, file: LocalFile, signal: AbortSignal): Promise<Json> {
    return this.#upload(file, signal).catch((error: unknown) => {
      if (isLostUpload(error)) return this.#upload(file, signal);
      throw error;
    });
  }

  async #upload(file: LocalFile, signal: AbortSignal): Promise<string> {
    const { web, tuning } = this.#client;
    const request = { fileSize: file.size, fileName: fileName(file.name) };
    const { uploadTaskId } = await this.#client.call("uploadFile", request, frames.uploadTask, signal);
    const { headers, body } = formOf(file);
    const response = await web.request(web.at("/bridge/api/client/v1/files"), {
      headers: { ...headers, "upload-task-id": uploadTaskId },
      body,
      signal,
      patienceMs: tuning.stall,
    });
    if (response.statusCode >= 300) throw await this.#refusal(response);
    const { data } = frames.uploaded.safeParse(await web.json(response));
    if (!data) throw web.notTrueconf(response.statusCode);
    return data.temporalFileId;
  }

  async #refusal(response: WebResponse): Promise<Failure> {
    const { statusCode: status } = response;
    const code = frames.webError.safeParse(await this.#client.web.json(response)).data?.error;
    const failure = code === undefined ? undefined : repeatable(new ServerError(code));
    // No credentials go with a transfer, so its refusal says nothing about the account or the room.
    if (failure && failure.kind !== "account" && failure.kind !== "room") return failure;
    if (status === 413) return new Failure("refused", "the file is too large for the TrueConf server");
    const reason = `the TrueConf server refused the transfer (HTTP ${status})`;
    return failure ? new Failure("refused", reason) : new Failure("retry", reason, { outage: "likely" });
  }

  async *#exactly(size: number | undefined, body: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
    let received = 0;
    try {
      for await (const chunk of body) {
        received += chunk.length;
        if (received > (size ?? received)) break;
        yield chunk;
      }
    } catch (error) {
      throw this.#client.web.interruption(error);
    }
    if (received !== (size ?? received))
      throw new Failure("retry", "the file did not have the size that TrueConf stated");
  }
}

/** `description` is the file's own type and name. */
function isErrorPage({ headers }: WebResponse, size: number | undefined, description: string): boolean {
  const length = headers["content-length"];
  if (size !== undefined && length !== undefined) return Number(length) !== size;
  return String(headers["content-type"]).startsWith("text/html") && !/html?\b/i.test(description);
}
