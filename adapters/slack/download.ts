import { Readable } from "node:stream";
import { type Dispatcher, request } from "undici";
import { z } from "zod";
import type { FileRef } from "../../src/envelope/events.ts";
import { Failure } from "../../src/envelope/failure.ts";
import { missingScope } from "./account.ts";
import type { Context } from "./context.ts";
import { failure, harmless, passingFailure } from "./errors.ts";
import { fileAnswer, maybe, type SlackFile, word } from "./schemas.ts";

const MOST_REDIRECTS = 4;

const sourceSchema = z.object({ url: maybe(word), hidden: maybe(z.boolean()) });

export function fileRef(file: SlackFile): FileRef {
  const isStored = file.mode !== "external" && !file.is_external;
  return {
    id: file.id,
    name: file.name ?? file.title ?? "file",
    mimeType: file.mimetype,
    size: file.size,
    role: file.subtype === "slack_audio" ? "voice" : undefined,
    width: file.original_w,
    height: file.original_h,
    durationMs: file.duration_ms,
    source: {
      url: isStored ? (file.url_private_download ?? file.url_private) : undefined,
      hidden: file.mode === "hidden_by_limit",
    },
  };
}

/** Whether the bot's token may be sent to this address. */
export function isSlackHost(url: URL, apiUrl: string): boolean {
  const api = new URL(apiUrl);
  const isUnder = (domain: string): boolean => url.hostname === domain || url.hostname.endsWith(`.${domain}`);
  if (url.origin === api.origin) return true;
  return url.protocol === "https:" && url.port === "" && (isUnder("slack.com") || isUnder(api.hostname));
}

export async function download(context: Context, announced: FileRef, signal: AbortSignal): Promise<Readable> {
  if (context.api.lacks("files:read")) throw failure("refused", missingScope("files:read"));
  const { file, url } = await locate(context, announced, signal);
  const { statusCode, headers, body } = await follow(context, url, signal).catch((error: unknown) => {
    throw harmless(error);
  });
  const problem = statusCode === 200 ? impostor(file, headers) : refusal(statusCode, headers["retry-after"]);
  if (problem) {
    discard(body);
    throw problem;
  }
  // A generator that is never started does not clean up after itself.
  return Readable.from(checked(body.on("error", ignore), file.size), { objectMode: false }).on("close", () =>
    discard(body),
  );
}

async function locate(
  { api, settings }: Context,
  announced: FileRef,
  signal: AbortSignal,
): Promise<{ file: FileRef; url: URL }> {
  const source = sourceSchema.parse(announced.source);
  const file =
    source.url || source.hidden
      ? announced
      : fileRef((await api.read("files.info", { file: announced.id }, fileAnswer, signal)).file);
  const { url: address = "", hidden } = sourceSchema.parse(file.source);
  if (hidden) throw new Failure("refused", "Slack hides it, as the workspace is over its plan's limit");
  const url = URL.parse(address);
  if (!url || !isSlackHost(url, settings.api_url)) throw new Failure("refused", "it is not stored in Slack");
  return { file, url };
}

/** Redirects are followed by hand: some of Slack's hosts need the token, and no other may see it. */
async function follow(context: Context, first: URL, signal: AbortSignal): Promise<Dispatcher.ResponseData> {
  const { settings, host, timing } = context;
  let url: URL | null = first;
  for (let hop = 0; hop <= MOST_REDIRECTS; hop++) {
    if (url?.protocol !== "https:" && url?.protocol !== first.protocol) break;
    const response: Dispatcher.ResponseData = await request(url, {
      headers: isSlackHost(url, settings.api_url) ? { authorization: `Bearer ${settings.bot_token}` } : {},
      dispatcher: host.network.dispatcher,
      headersTimeout: timing.silenceMs,
      bodyTimeout: timing.silenceMs,
      signal,
    });
    const { location } = response.headers;
    if (Math.floor(response.statusCode / 100) !== 3 || typeof location !== "string") return response;
    discard(response.body);
    url = URL.parse(location, url.href);
  }
  throw new Failure("refused", "Slack's redirects did not lead to it");
}

function refusal(status: number, retryAfter: unknown): Failure {
  if (status === 404 || status === 410) return new Failure("gone", "it is no longer in Slack");
  return harmless(
    passingFailure(status, retryAfter) ?? new Failure("refused", `Slack would not give it (HTTP ${status})`),
  );
}

/** Slack answers 200 with its sign-in page when it dislikes the token, and for a moment when a file is new. */
function impostor(file: FileRef, headers: Dispatcher.ResponseData["headers"]): Failure | undefined {
  const isPage = (type: unknown): boolean => /^text\/html\b/i.test(String(type));
  if (isPage(headers["content-type"]) && !isPage(file.mimeType)) {
    return new Failure("retry", "Slack sent a web page in place of the file");
  }
  const length = headers["content-length"];
  return length !== undefined && file.size !== undefined && Number(length) !== file.size ? wrongSize() : undefined;
}

async function* checked(body: Readable, size: number | undefined): AsyncGenerator<Buffer> {
  let received = 0;
  try {
    for await (const chunk of body) {
      received += chunk.length;
      yield chunk;
    }
  } catch (error) {
    throw harmless(error);
  }
  if (size !== undefined && received !== size) throw wrongSize();
}

const wrongSize = (): Failure => new Failure("retry", "what Slack sent does not have the file's size");
const ignore = (): void => {};
const discard = (body: Readable): void => void body.on("error", ignore).destroy();
