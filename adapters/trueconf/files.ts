import { randomUUID } from "node:crypto";
import { createReadStream } from "node:fs";
import { Readable } from "node:stream";
import type { Files } from "../../src/envelope/adapter.ts";
import type { FileInfo, FileRef } from "../../src/envelope/events.ts";
import { Failure, isFailure, recast } from "../../src/envelope/failure.ts";
import type { LocalFile } from "../../src/envelope/outgoing.ts";
import { cleanFileName } from "../../src/format/names.ts";
import { outageOf } from "../../src/lib/transport.ts";
import type { Client } from "./client.ts";
import { isLostUpload, repeatable, ServerError } from "./errors.ts";
import * as frames from "./frames.ts";
import type { Web, WebResponse } from "./web.ts";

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

/** Written out here, so that its length is known beforehand and the file is read only as fast as it is sent. */
function formOf(file: LocalFile): { headers: Record<string, string>; body: Readable } {
  const boundary = randomUUID();
  // A sticker goes as an image, since the role `user` may send none.
  const type = /^[\w.+-]+\/[\w.+-]+/.exec(file.mimeType ?? "")?.[0].toLowerCase() ?? "application/octet-stream";
  const name = fileName(file.name);
  const parts = [["file", name]];
  if (SHOWN_INLINE.test(type) && file.size <= LARGEST_PREVIEW) parts.push(["preview", `preview-${name}`]);
  const heads = parts.map(([field, filename], index) =>
    Buffer.from(
      `${index > 0 ? "\r\n" : ""}--${boundary}\r\n` +
        `Content-Disposition: form-data; name="${field}"; filename="${filename}"\r\nContent-Type: ${type}\r\n\r\n`,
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

export function createFiles(client: Client): Files {
  return {
    // A caption would be a message of its own, whose id older servers do not tell.
    namesAuthor: false,
    open: (file, signal) => open(client, file, signal),
    objection: (file, signal) => objection(client, file, signal),
    upload: (_room, file, signal) =>
      upload(client, file, signal)
        .catch((error: unknown) => (isLostUpload(error) ? upload(client, file, signal) : Promise.reject(error)))
        .catch(ofTheFile),
  };
}

async function open(client: Client, file: FileRef, signal: AbortSignal): Promise<Readable> {
  const { web, tuning } = client;
  const info = await client.call("getFileInfo", { fileId: file.source }, frames.fileInfo, signal).catch(ofTheFile);
  if (info.readyState === ReadyState.gone) throw new Failure("gone", "the file is no longer on the TrueConf server");
  const link = info.readyState === ReadyState.ready && info.downloadUrl && URL.parse(info.downloadUrl, web.url.href);
  if (!link) throw new Failure("retry", "the file is still being uploaded");

  // The link may name an address that only the server's own network knows.
  const address = web.url.origin + link.pathname.replace(/^\/?/, "/") + link.search;
  const response = await web.request(address, { signal, patienceMs: tuning.stall });
  if (response.statusCode !== 200) throw await refusal(web, response);
  if (isErrorPage(response, info.size, `${info.mimeType} ${file.name}`)) {
    await response.body.dump().catch(() => {});
    throw new Failure("retry", "TrueConf sent something else in place of the file", { outage: "likely" });
  }
  // An answer that states its own length cannot end early unnoticed.
  const size = response.headers["content-length"] === undefined ? info.size : undefined;
  const stream = Readable.from(exactly(web, size, response), { objectMode: false });
  // A generator that never started would not pass its end on.
  return stream.once("close", () => response.body.on("error", () => {}).destroy());
}

/** A server that cannot be asked will refuse the upload itself. */
async function objection(client: Client, file: FileInfo, signal: AbortSignal): Promise<string | undefined> {
  const asking = client.call("getFileUploadLimits", {}, frames.uploadLimits, signal);
  const { maxSize, extensions } = (await asking.catch(() => undefined)) ?? {};
  if (maxSize && (file.size ?? 0) > maxSize) return `the TrueConf server takes files of up to ${maxSize / 1e6} MB`;
  if (!extensions || extensions.list.length === 0) return undefined;
  const name = fileName(file.name).toLowerCase();
  const isListed = extensions.list.some((extension) => name.endsWith(extension.toLowerCase().replace(/^\.*/, ".")));
  return isListed === (extensions.mode === "block")
    ? "the TrueConf server does not allow this type of file"
    : undefined;
}

async function upload(client: Client, file: LocalFile, signal: AbortSignal): Promise<string> {
  const { web, tuning } = client;
  const request = { fileSize: file.size, fileName: fileName(file.name) };
  const { uploadTaskId } = await client.call("uploadFile", request, frames.uploadTask, signal);
  const { headers, body } = formOf(file);
  const response = await web.request(web.at("/bridge/api/client/v1/files"), {
    headers: { ...headers, "upload-task-id": uploadTaskId },
    body,
    bytes: Number(headers["content-length"]),
    signal,
    patienceMs: tuning.stall,
  });
  if (response.statusCode >= 300) throw await refusal(web, response);
  const { data } = frames.uploaded.safeParse(await web.json(response));
  if (!data) throw web.notTrueconf(response.statusCode);
  return data.temporalFileId;
}

async function refusal(web: Web, response: WebResponse): Promise<Failure> {
  const { statusCode: status } = response;
  const answer = await web.json(response);
  const code = frames.webError.safeParse(answer).data?.error;
  const failure = code === undefined ? undefined : repeatable(new ServerError(code));
  // No credentials go with a transfer, so its refusal says nothing about the account or the room.
  if (failure && failure.kind !== "account" && failure.kind !== "room") return failure;
  if (status === 413) return new Failure("refused", "the file is too large for the TrueConf server");
  const reason = `the TrueConf server refused the transfer (HTTP ${status})`;
  return new Failure("retry", reason, { outage: outageOf(status, frames.ownError.safeParse(answer).success) });
}

async function* exactly(web: Web, size: number | undefined, { body, deadline }: WebResponse): AsyncIterable<Buffer> {
  let received = 0;
  try {
    for await (const chunk of body as AsyncIterable<Buffer>) {
      deadline.allowFor(chunk.length);
      received += chunk.length;
      if (received > (size ?? received)) break;
      yield chunk;
    }
  } catch (error) {
    throw web.interruption(error);
  }
  if (received !== (size ?? received))
    throw new Failure("retry", "the file did not have the size that TrueConf stated");
}

/** A transfer names no chat, so whatever is said of one holds no room. */
function ofTheFile(error: unknown): never {
  throw isFailure(error, "room") ? recast(error, "retry") : error;
}

/** `description` is the file's own type and name. Its stated size is only a hint, which tells for a page's types. */
function isErrorPage({ headers }: WebResponse, size: number | undefined, description: string): boolean {
  if (Number(headers["content-length"]) === size) return false;
  const type = String(headers["content-type"]).toLowerCase();
  if (type.startsWith("text/html")) return !/html?\b/i.test(description);
  const wordy = /^(text\/plain|application\/json)/.exec(type)?.[0];
  const isOtherSize = size !== undefined && headers["content-length"] !== undefined;
  return isOtherSize && wordy !== undefined && !description.toLowerCase().includes(wordy);
}
