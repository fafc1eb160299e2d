import { Readable } from "node:stream";
import { LRUCache } from "lru-cache";
import type { Dispatcher } from "undici";
import { z } from "zod";
import type { Files } from "../../src/envelope/adapter.ts";
import type { FileRef } from "../../src/envelope/events.ts";
import { Failure, isFailure } from "../../src/envelope/failure.ts";
import { Deadline } from "../../src/lib/deadline.ts";
import { type Context, missingScope } from "./account.ts";
import { isDocument, isExternal } from "./content.ts";
import { failure, harmless, passingFailure } from "./errors.ts";
import { fileAnswer, maybe, type SlackFile, word } from "./schemas.ts";

const MOST_REDIRECTS = 4;
const IMPOSTOR = "Slack sent a web page in place of the file";

type Answer = Dispatcher.ResponseData;

const sourceSchema = z.object({ url: maybe(word), hidden: maybe(z.boolean()) });

export function fileRef(file: SlackFile): FileRef {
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
      url: isExternal(file) || isDocument(file) ? undefined : (file.url_private_download ?? file.url_private),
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

/** Other people's files. A file's `size` is only a hint: a clip, for one, is served as a transcoding. */
export function downloader({ api, settings, timing }: Context): Files["open"] {
  /** The length of each download that may have been cut short, by file. */
  const short = new LRUCache<string, number>({ max: 1000 });

  async function describe({ id }: FileRef, signal: AbortSignal): Promise<SlackFile> {
    return (await api.read("files.info", { file: id }, fileAnswer, signal)).file;
  }

  async function locate(announced: FileRef, signal: AbortSignal): Promise<{ file: FileRef; url: URL }> {
    const source = sourceSchema.parse(announced.source);
    const file = source.url || source.hidden ? announced : fileRef(await describe(announced, signal));
    const { url: address = "", hidden } = sourceSchema.parse(file.source);
    if (hidden) throw new Failure("refused", "Slack hides it, as the workspace is over its plan's limit");
    if (isDocument({ mimetype: file.mimeType })) throw new Failure("refused", "it can be opened only in Slack");
    const url = URL.parse(address);
    if (url && isSlackHost(url, settings.api_url)) return { file, url };
    throw new Failure("refused", "it is not stored in Slack");
  }

  /** Redirects are followed by hand: some of Slack's hosts need the token, and no other may see it. */
  async function follow(first: URL, deadline: Deadline): Promise<Answer> {
    let url: URL | null = first;
    for (let hop = 0; hop <= MOST_REDIRECTS; hop++) {
      if (url?.protocol !== "https:" && url?.protocol !== first.protocol) break;
      const headers = isSlackHost(url, settings.api_url) ? { authorization: `Bearer ${settings.bot_token}` } : {};
      const answer: Answer = await api.exchange(url, { method: "GET", headers }, deadline);
      const { location } = answer.headers;
      if (Math.floor(answer.statusCode / 100) !== 3 || typeof location !== "string") return answer;
      discard(answer.body);
      url = URL.parse(location, url.href);
    }
    throw foreign("Slack's redirects did not lead to it");
  }

  async function explain(file: FileRef, answer: Answer, signal: AbortSignal): Promise<Failure> {
    const { statusCode: status, headers } = answer;
    if (status === 200) return foreign(IMPOSTOR);
    const passing = passingFailure(status, headers["retry-after"]);
    if (passing) return harmless(passing);
    const reason = `Slack would not give it (HTTP ${status})`;
    if (status === 404 || status === 410) {
      // Slack's page for a deleted file cannot be told from a proxy's, so the Web API is asked.
      const isGone = await describe(file, signal).then(
        ({ mode }) => mode === "tombstone",
        (error: unknown) => isFailure(error, "gone", "refused"),
      );
      if (isGone) return new Failure("gone", "it is no longer in Slack");
    }
    const isDenied = (status === 401 || status === 403) && typeOf(answer) !== "text/html";
    return isDenied ? new Failure("refused", reason) : foreign(reason);
  }

  async function* read(file: FileRef, answer: Answer, deadline: Deadline): AsyncGenerator<Buffer> {
    let received = 0;
    try {
      for await (const chunk of answer.body) {
        received += chunk.length;
        deadline.allowFor(chunk.length);
        yield chunk;
      }
    } catch (error) {
      throw harmless(error);
    }
    if (received === (file.size ?? received)) return;
    if (mayBeImpostor(file, answer)) throw foreign(IMPOSTOR);
    // A stated length has been checked by now. Without one, only the same length twice shows that nothing is missing.
    const isWhole = answer.headers["content-length"] !== undefined || isRecording(file) || received > (file.size ?? 0);
    if (received > 0 && (isWhole || short.get(file.id) === received)) return;
    short.set(file.id, received);
    throw new Failure("retry", "what Slack sent does not have the file's size");
  }

  return async (announced, signal) => {
    if (api.lacks("files:read")) throw failure("refused", missingScope("files:read"));
    const { file, url } = await locate(announced, signal);
    const deadline = new Deadline(timing.silenceMs, signal);
    const answer = await follow(url, deadline).catch((error: unknown) => {
      deadline.clear();
      throw harmless(error);
    });
    const close = (): void => {
      deadline.clear();
      discard(answer.body);
    };
    if (answer.statusCode !== 200 || isImpostor(file, answer)) {
      close();
      throw await explain(file, answer, signal);
    }
    answer.body.on("error", ignore);
    // A generator that is never started does not clean up after itself.
    return Readable.from(read(file, answer, deadline), { objectMode: false }).on("close", close);
  };
}

const typeOf = ({ headers }: Answer): string => String(headers["content-type"]).replace(/;.*/, "").trim().toLowerCase();

const isRecording = ({ role, mimeType = "" }: FileRef): boolean =>
  role === "voice" || /^(audio|video)\//.test(mimeType);

/** Slack answers 200 with its sign-in page when it dislikes the token, and for a moment when a file is new. */
const isImpostor = ({ mimeType = "" }: FileRef, answer: Answer): boolean =>
  typeOf(answer) === "text/html" && !/^text\/html\b/i.test(mimeType);

/** Only the size tells that page from a file that is a page, and an error's words from a mislabelled file. */
function mayBeImpostor({ mimeType = "text/plain" }: FileRef, answer: Answer): boolean {
  if (/^attachment/i.test(String(answer.headers["content-disposition"]))) return false;
  const type = typeOf(answer);
  if (type === "text/html") return true;
  return /^(text\/plain|application\/json)$/.test(type) && !/^(text\/|application\/json)/.test(mimeType);
}

const foreign = (reason: string): Failure => new Failure("retry", reason, { outage: "likely" });
const ignore = (): void => {};
const discard = (body: Readable): void => void body.on("error", ignore).destroy();
