import type { Author } from "../../src/envelope/events.ts";
import type { Json } from "../../src/envelope/ids.ts";
import type { Happening, Report } from "../../src/envelope/journal.ts";
import { MAX_INPUT_BYTES } from "../../src/format/limits.ts";
import { writeMarkdownQuickly } from "../../src/format/markdown-write.ts";
import { writeText } from "../../src/format/text.ts";
import { matchesAny } from "../../src/lib/patterns.ts";
import type { EventName, Receiver } from "./settings.ts";

type Data = Readonly<Record<string, Json | undefined>>;

/** The body of one request of an outgoing hook. */
export type Payload = {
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

export function payloadsOf(report: Report, receiver: Receiver): Payload[] {
  const { event, message, account } = report;
  // Not every platform says who deleted a message, so its author stands for them.
  const [actor, home] = event.kind === "delete" ? [{ id: message.author }, message.account] : [actorOf(event), account];
  if (!isWanted(receiver, event, actor, home)) return [];
  const shared = {
    channel: { id: receiver.bridge, name: receiver.bridge },
    user: actor && describe(actor, home),
    source: { account, room: report.room },
  };
  return tell(report, receiver.bridge).flatMap(([name, data], index) => {
    if (receiver.events.length > 0 && !receiver.events.includes(name)) return [];
    return {
      id: `${report.id}-${index}`,
      event: name,
      webhookId: receiver.name,
      timestamp: isoTime(report.acceptedAt),
      version: "1.0",
      data: { ...data, ...shared },
    };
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
