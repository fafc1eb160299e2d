import { unescape as percentDecode } from "node:querystring";
import { request } from "undici";
import type { Happening, Journal, Report } from "../../src/envelope/adapter.ts";
import type { Author } from "../../src/envelope/events.ts";
import { Failure, recast } from "../../src/envelope/failure.ts";
import type { Network } from "../../src/envelope/host.ts";
import type { Json } from "../../src/envelope/ids.ts";
import { MAX_INPUT_BYTES } from "../../src/format/limits.ts";
import { writeMarkdownQuickly } from "../../src/format/markdown-write.ts";
import { writeText } from "../../src/format/text.ts";
import { Deadline } from "../../src/lib/deadline.ts";
import { matchesAny } from "../../src/lib/patterns.ts";
import { outageOf, transportFailure } from "../../src/lib/transport.ts";
import { signature } from "./services/service.ts";
import type { EventName, Receiver } from "./settings.ts";

const RETRIED = [408, 429, 500, 502, 503, 504];
const LONGEST_WAIT_MS = 3_600_000;

export function createJournal(receiver: Receiver, { dispatcher }: Network): Journal {
  const { url, secret, timeoutMs } = receiver;
  const { host, username, password } = new URL(url);
  const login = username && Buffer.from(percentDecode(`${username}:${password}`)).toString("base64");
  const fixed = {
    "content-type": "application/json",
    "user-agent": "chatspan",
    ...(login && { authorization: `Basic ${login}` }),
    ...Object.fromEntries(Object.entries(receiver.headers).map(([name, value]) => [name.toLowerCase(), value])),
  };

  async function post(payload: Payload, signal: AbortSignal) {
    const body = JSON.stringify(payload);
    const headers = {
      ...fixed,
      "x-webhook-id": payload.id,
      "x-webhook-event": payload.event,
      ...(secret && { "x-webhook-signature": signature(secret, body) }),
    };
    const deadline = new Deadline(timeoutMs, signal);
    deadline.allowFor(body.length);
    const limits = { signal: deadline.signal, headersTimeout: timeoutMs };
    const answering = request(url, { method: "POST", body, headers, dispatcher, ...limits });
    const response = await answering.finally(() => deadline.clear());
    // The status has settled the matter, whatever becomes of the rest.
    await response.body.dump({ limit: 65_536, signal: AbortSignal.timeout(timeoutMs) }).catch(() => {});
    return response;
  }

  return {
    entries: (report) => payloadsOf(report, receiver),
    async write(entry, { signal }) {
      const { statusCode: status, headers } = await post(entry as Payload, signal).catch((error: unknown) => {
        // The receiver can tell a repeat by its id, so an unknown outcome is no reason to hold back.
        throw recast(transportFailure(error, host), "retry");
      });
      if (status >= 200 && status < 300) return;
      const reason = `${host} answered with status ${status}`;
      if (!RETRIED.includes(status)) throw new Failure("refused", reason);
      const retryAfterMs = statedWait(String(headers["retry-after"]));
      throw new Failure("retry", reason, { retryAfterMs, outage: outageOf(status, true) });
    },
  };
}

function statedWait(header: string): number | undefined {
  const ms = /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now();
  return ms > 0 ? Math.min(ms, LONGEST_WAIT_MS) : undefined;
}

type Data = Readonly<Record<string, Json | undefined>>;

/** The body of one request of an outgoing hook. */
type Payload = {
  readonly id: string;
  readonly event: EventName;
  readonly webhookId: string;
  readonly timestamp: string;
  readonly version: "1.0";
  readonly data: Data;
};

type Actor = Pick<Author, "id"> & Partial<Author>;

/** Characters of a post's text that the events of its files may repeat between them. */
const MOST_REPEATED = 4 * MAX_INPUT_BYTES;

const isoTime = (ms: number): string => new Date(ms).toISOString().replace(/\.\d+/, "");

function payloadsOf(report: Report, receiver: Receiver): Payload[] {
  const { event, message, account } = report;
  // Not every platform says who deleted a message, so its author stands for them.
  const [actor, home] = event.kind === "delete" ? [{ id: message.author }, message.account] : [actorOf(event), account];
  if (!isWanted(receiver, event, actor, home)) return [];
  const shared = {
    channel: { id: receiver.bridge, name: receiver.bridge },
    user: actor && describe(actor, home),
    source: { account, room: report.room },
  };
  const common = { webhookId: receiver.name, timestamp: isoTime(report.acceptedAt), version: "1.0" } as const;
  return tell(report, receiver.bridge).flatMap(([name, data], index) => {
    if (receiver.events.length > 0 && !receiver.events.includes(name)) return [];
    return { id: `${report.id}-${index}`, event: name, ...common, data: { ...data, ...shared } };
  });
}

function actorOf(event: Exclude<Happening, { kind: "delete" }>): Actor | undefined {
  return "author" in event ? event.author : event.by && { id: event.by };
}

function isWanted({ authors, pattern }: Receiver, event: Happening, actor: Actor | undefined, home: string): boolean {
  const names = [actor?.id, actor?.name, `${home}:${actor?.id}`].map((name) => name?.toLowerCase());
  if (authors.length > 0 && !authors.some((author) => names.includes(author.toLowerCase()))) return false;
  // An event whose test has run out of time is sent.
  return pattern === undefined || ("body" in event && matchesAny([pattern], event.body, writeText) !== false);
}

function describe({ id, name, bot }: Actor, account: string): Data {
  const username = /^@?([^@:]+)/.exec(id)?.[1] ?? id;
  return { id: `${account}:${id}`, username, displayName: name, bot };
}

function tell({ event, message: subject }: Report, channelId: string): [EventName, Data][] {
  const message = {
    id: String(subject.id),
    channelId,
    userId: `${subject.account}:${subject.author}`,
    content: "body" in event ? writeMarkdownQuickly(event.body) : undefined,
    createdAt: isoTime(subject.writtenAt),
    threadId: subject.threadId?.toString(),
    replyToId: subject.parentId?.toString(),
  };
  switch (event.kind) {
    case "post": {
      const files = event.files?.map(({ name, mimeType, size }) => ({ name, mimeType, size })) ?? [];
      const location = event.location && { ...event.location };
      const post = { ...message, type: files.length > 0 ? "file" : location ? "location" : "text", location };
      const repeated =
        files.length * (post.content?.length ?? 0) > MOST_REPEATED ? { ...post, content: undefined } : post;
      return [
        ["message.created", { message: post }],
        ...files.map((file): [EventName, Data] => ["file.uploaded", { message: repeated, file }]),
      ];
    }
    case "edit":
      return [["message.updated", { message: { ...message, type: "text", updatedAt: isoTime(event.at) } }]];
    case "delete":
      return [["message.deleted", { message }]];
    case "pin":
      return [[event.pinned ? "message.pinned" : "message.unpinned", { message }]];
    case "reaction":
      return [[event.added ? "reaction.added" : "reaction.removed", { message, reaction: { emoji: event.emoji } }]];
    case "membership":
      return [[event.joined ? "member.joined" : "member.left", {}]];
    case "topic":
      return [["channel.updated", { changes: { [event.field]: event.text } }]];
    case "call":
      return [];
  }
}
