import { createReadStream } from "node:fs";
import { PassThrough, pipeline, type Readable } from "node:stream";
import { HTTPError, MatrixError } from "matrix-js-sdk/lib/http-api/errors.js";
import type { Dispatcher } from "undici";
import { z } from "zod";
import type { FileInfo, FileRef } from "../../src/envelope/events.ts";
import { Failure } from "../../src/envelope/failure.ts";
import type { Json, RoomId } from "../../src/envelope/ids.ts";
import type { LocalFile } from "../../src/envelope/outgoing.ts";
import { Deadline } from "../../src/lib/deadline.ts";
import { parseJson } from "../../src/lib/json.ts";
import { readAtMost } from "../../src/lib/public-web.ts";
import { type Api, path } from "./api.ts";
import { decrypting, encrypting, fileKeySchema } from "./crypto/attachments.ts";
import { doWithout, failureOf, isRefusal, isUnrecognised, Rejection } from "./errors.ts";
import { contentSchema, lenient } from "./schemas.ts";
import type { Sender } from "./sender.ts";

const MXC = /^mxc:\/\/([a-z\d[][a-z\d.:\]-]*)\/([\w-]+)$/i;
const MEDIA_TYPE = /^[\w.+-]+\/[\w.+-]+/;
const REDIRECTS = new Set([301, 302, 303, 307, 308]);
const MOST_REDIRECTS = 5;
const LONGEST_ANSWER = 65_536;
const FORMS = { download: "", thumbnail: "?width=96&height=96&method=crop" };

const sourceSchema = z.object({ url: z.string().regex(MXC), key: fileKeySchema.optional() });
const configSchema = z.object({ "m.upload.size": lenient(z.number()) });
const uploadedSchema = z.object({ content_uri: z.string().regex(MXC) });

type Answer = Dispatcher.ResponseData;

/** Files stream past the SDK, which would hold each one in memory whole. */
export function createMedia(api: Api, sender: Sender, dispatcher: Dispatcher, stallMs: number) {
  async function objectionTo({ size }: FileInfo, signal: AbortSignal): Promise<string | undefined> {
    if (size === undefined) return undefined;
    const config = await api
      .call(configSchema, { signal }, (client) => client.getMediaConfig(true))
      .catch((error: unknown) => {
        // A proxy may pass only some paths. The upload itself will tell.
        if (!(error instanceof Rejection && error.outage === "likely")) doWithout(error);
      });
    const limit = config?.["m.upload.size"];
    if (limit === undefined || size <= limit) return undefined;
    return `the Matrix server takes files of up to ${Number((limit / 2 ** 20).toPrecision(3))} MB`;
  }

  function begin(signal: AbortSignal): { deadline: Deadline; release(): void } {
    const tracked = api.track(signal);
    const deadline = new Deadline(stallMs, tracked.controller.signal);
    const release = (): void => {
      deadline.clear();
      tracked.release();
    };
    return { deadline, release };
  }

  /** The homeserver may send us on to a storage service. */
  async function download(start: URL, signal: AbortSignal): Promise<Answer> {
    let url: URL | null = start;
    for (let hops = 0; url && /^https?:$/.test(url.protocol) && hops <= MOST_REDIRECTS; hops++) {
      const answer: Answer = await request(url, { method: "GET", signal });
      if (answer.statusCode === 200) return answer;
      if (!REDIRECTS.has(answer.statusCode)) throw await errorIn(answer);
      await answer.body.dump();
      url = URL.parse(String(answer.headers.location), url.href);
    }
    throw new Failure("refused", "the Matrix server's redirects lead to no file");
  }

  /** The token goes to the homeserver alone. */
  function request(
    url: URL,
    options: Pick<Dispatcher.RequestOptions, "method" | "body" | "signal"> & { headers?: Record<string, string> },
  ): Promise<Answer> {
    const isHome = url.origin === new URL(api.url).origin;
    return dispatcher.request({
      ...options,
      origin: url.origin,
      path: url.pathname + url.search,
      headers: { ...options.headers, ...(isHome && api.authorization) },
      headersTimeout: stallMs,
      bodyTimeout: stallMs,
    });
  }

  /** Neither a download nor an upload shows in a room, so both can always be tried again. */
  function asFailure(error: unknown): Failure {
    return failureOf(error, { peer: api.peer, isWrite: false });
  }

  return {
    namesAuthor: true,
    objection: objectionTo,
    async open(file: FileRef, signal: AbortSignal, form: keyof typeof FORMS = "download"): Promise<Readable> {
      const source = sourceSchema.safeParse(file.source).data;
      const [, server, id] = MXC.exec(source?.url ?? "") ?? [];
      if (!server || !id) throw new Failure("refused", "the file has no address on Matrix");
      const { deadline, release } = begin(signal);
      try {
        const url = new URL(api.url + path`/_matrix/client/v1/media/${form}/${server}/${id}` + FORMS[form]);
        const answer = await download(url, deadline.signal);
        if (isWebPage(answer, file)) {
          await answer.body.dump();
          throw new Failure("retry", "a web page came in place of the file", { outage: "likely" });
        }
        const stream = (source?.key ? decrypting(source.key) : new PassThrough()).once("close", () => {
          answer.body.destroy();
          release();
        });
        // An error that comes before the reader does is kept in the stream for it.
        stream.on("error", release);
        answer.body.on("error", (error) => stream.destroy(asFailure(error))).pipe(stream);
        answer.body.on("data", (chunk: Buffer) => deadline.allowFor(chunk.length));
        return stream;
      } catch (error) {
        release();
        throw downloadFailure(asFailure(error));
      }
    },

    async upload(room: RoomId, file: LocalFile, signal: AbortSignal): Promise<Json> {
      const cipher = (await sender.isEncrypted(room, signal)) ? encrypting() : undefined;
      // An encrypted file's name and type are no business of the server's.
      const { name, mimeType } = cipher ? { name: "encrypted", mimeType: undefined } : file;
      // Synapse hangs up on a file that is far too large, which would look like an outage.
      const objection = await objectionTo(file, signal);
      if (objection) throw new Failure("refused", objection);
      const { deadline, release } = begin(signal);
      deadline.allowFor(file.size);
      const bytes = createReadStream(file.path);
      const body = cipher ? pipeline(bytes, cipher.stream, () => {}) : bytes;
      try {
        const url = new URL(api.url + path`/_matrix/media/v3/upload?filename=${name.replaceAll("\0", "")}`);
        // Synapse refuses an upload that does not state its length.
        const headers = {
          "Content-Length": String(file.size),
          "Content-Type": MEDIA_TYPE.exec(mimeType ?? "")?.[0] ?? "application/octet-stream",
        };
        const answer = await request(url, { method: "POST", headers, body, signal: deadline.signal });
        if (answer.statusCode !== 200) throw await errorIn(answer);
        const uploaded = uploadedSchema.safeParse(await smallJson(answer)).data;
        if (!uploaded) throw new Failure("retry", `${api.peer} gave no address for the upload`, { outage: "likely" });
        return { url: uploaded.content_uri, ...(cipher && { key: cipher.key() }) };
      } catch (error) {
        throw uploadFailure(asFailure(error));
      } finally {
        body.destroy();
        release();
      }
    },
  };
}

export type Media = ReturnType<typeof createMedia>;

/** A homeserver says how each file is to be shown. A proxy's sign-in page or error page does not. */
function isWebPage({ headers }: Answer, file: FileRef): boolean {
  const isHtml = /^text\/html/i.test(String(headers["content-type"]));
  return isHtml && headers["content-disposition"] === undefined && !file.mimeType?.startsWith("text/html");
}

/** In words for the room. */
function downloadFailure(failure: Failure): Failure {
  if (!(failure instanceof Rejection)) return failure;
  if (isUnrecognised(failure)) return new Failure("refused", "the Matrix server is too old to hand out files");
  // The homeserver's own 502 or 504 is about the server that has the file, or about its sender's upload.
  if (failure.errcode !== undefined && [502, 504].includes(failure.status)) return new Failure("retry", failure.reason);
  if (!isRefusal(failure)) return failure;
  if (failure.status === 404) return new Failure("gone", "the file is no longer on the Matrix server");
  return new Failure("refused", `the Matrix server does not hand out the file (${failure.errcode ?? failure.status})`);
}

function uploadFailure(failure: Failure): Failure {
  if (!(failure instanceof Rejection)) return failure;
  if (failure.status === 413) return new Failure("refused", "the file is too large for the Matrix server");
  const isOverQuota = /^M_(USER|RESOURCE)_LIMIT_EXCEEDED$/.test(failure.errcode ?? "") && !failure.outage;
  return isOverQuota ? new Failure("refused", "the bridge has used up its space on the Matrix server") : failure;
}

async function errorIn(answer: Answer): Promise<HTTPError> {
  const wait = answer.headers["retry-after"];
  const headers = new Headers(typeof wait === "string" ? { "retry-after": wait } : {});
  const data = contentSchema.safeParse(await smallJson(answer)).data;
  if (data) return new MatrixError(data, answer.statusCode, undefined, undefined, headers);
  return new HTTPError("not a Matrix error", answer.statusCode, headers);
}

const smallJson = async ({ body }: Answer): Promise<unknown> =>
  parseJson(String(await readAtMost(body, LONGEST_ANSWER)));
