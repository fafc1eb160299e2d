import type { FileRef, IgnoreReason, Post, Remark, RoomEvent } from "../../src/envelope/events.ts";
import type { RoomId } from "../../src/envelope/ids.ts";
import { unreadableBody } from "../../src/format/phrases.ts";
import { inlinesOf, paragraph, type RichText, text } from "../../src/format/tree.ts";
import { readTrueconf } from "./dialect.ts";
import type { Envelope, FileContent } from "./frames.ts";
import * as frames from "./frames.ts";
import type { AuthorOf } from "./people.ts";

export const Type = { joined: 1, left: 2, title: 21, text: 200, voice: 205 } as const;

/** No command comes near this, mention included. */
const LONGEST_REMARK = 1000;

type Content = Pick<Post, "body" | "files" | "location">;

/** Whether a person wrote it, as against a line of the chat's log. Some pages show text as type 0 and files as 2. */
export function isMessage({ type, content }: Envelope): boolean {
  if (type === 0) return frames.textContent.safeParse(content).success;
  return type >= Type.text || (type === Type.left && frames.fileContent.safeParse(content).success);
}

/** Nobody can send an empty text, so this is what is left of a deleted message. */
export function isTombstone({ content }: Envelope): boolean {
  return frames.textContent.safeParse(content).data?.text === "";
}

/**
 * The event that an envelope stands for, or why there is none. Joins, leaves and titles are read from the chat's log rather than
 * from their notifications, because only there do they have an id, and the same one in history.
 */
export async function eventOf(
  envelope: Envelope,
  room: RoomId,
  authorOf: AuthorOf,
  onUnreadable?: () => void,
): Promise<RoomEvent | IgnoreReason> {
  const { type, content, messageId: id, timestamp: at } = envelope;
  if (isMessage(envelope)) return (await postOf(envelope, room, authorOf, onUnreadable)) ?? "empty";
  if (type === Type.joined || type === Type.left) {
    const member = frames.memberContent.safeParse(content).data;
    if (!member) return "malformed";
    const author = await authorOf(member.userId);
    return { kind: "membership", room, id, at, author, joined: type === Type.joined };
  }
  if (type !== Type.title) return "unsupported";
  const title = frames.titleContent.safeParse(content).data?.title;
  if (title === undefined) return "malformed";
  return { kind: "topic", room, id, at, author: await authorOf(envelope.author), field: "title", text: title };
}

/** Undefined for a message that is empty. */
export async function postOf(
  envelope: Envelope,
  room: RoomId,
  authorOf: AuthorOf,
  onUnreadable?: () => void,
): Promise<Post | undefined> {
  let original: Original | undefined;
  let content: Content | undefined;
  try {
    original = originalOf(envelope);
    content = contentOf(original ?? envelope);
  } catch {
    onUnreadable?.();
    const isNamed = envelope.type !== Type.text && envelope.type !== frames.UNTYPED;
    content = { body: unreadableBody(isNamed ? `type-${envelope.type}` : undefined) };
  }
  if (!content) return undefined;
  const [author, from] = await Promise.all([authorOf(envelope.author), original && authorOf(original.author)]);
  const replyTo = envelope.replyMessageId ?? envelope.replyMessage?.messageId;
  return {
    kind: "post",
    room,
    id: envelope.messageId,
    at: envelope.timestamp,
    author,
    ...content,
    ...(replyTo && { replyTo }),
    ...(from && { forwardedFrom: from.name }),
    ...(envelope.isEdited && { edited: true }),
  };
}

/** The same as `postOf` makes of that text. */
export function bodyOf({ text, parseMode }: frames.TextContent): RichText {
  try {
    return readTrueconf(text, parseMode);
  } catch {
    return unreadableBody();
  }
}

/** The payload of a `sendMessage`, if it is a short text. */
export function remarkOf(payload: unknown, room: RoomId): Remark | undefined {
  const envelope = frames.envelope.safeParse(payload).data;
  const content = frames.textContent.safeParse(envelope?.content).data;
  if (!envelope || !content || content.text.length > LONGEST_REMARK) return undefined;
  const { messageId: id, timestamp: at, author } = envelope;
  return { room, id, at, author: { id: frames.userOf(author) }, body: bodyOf(content) };
}

interface Original {
  readonly author: string;
  readonly type?: number;
  readonly content: unknown;
}

/** The innermost message of a forward. */
function originalOf({ type, content }: Original): Original | undefined {
  const inner = type === Type.text ? undefined : frames.forwardContent.safeParse(content).data;
  return inner && (originalOf(inner) ?? inner);
}

/** Goes by the fields, since a forward of a forward keeps the type of a forward. Throws if they mean nothing. */
function contentOf({ type, content }: Original): Content | undefined {
  const written = frames.textContent.safeParse(content).data;
  if (written) return written.text === "" ? undefined : { body: readTrueconf(written.text, written.parseMode) };
  const file = frames.fileContent.safeParse(content).data;
  if (file) return { body: [], files: [fileOf(file, type === Type.voice)] };
  const location = frames.locationContent.safeParse(content).data;
  if (location) return { body: [], location };
  if (type === Type.text && Object.keys(content ?? {}).length === 0) return undefined;
  const { title, alt = "" } = frames.surveyContent.parse(content);
  return { body: surveyOf(title, alt) };
}

function surveyOf(title: string, alt: string): RichText {
  const link = inlinesOf(readTrueconf(alt, "html")).find((inline) => inline.style?.link)?.style?.link;
  return [paragraph(text("📊 "), text(title || "Survey", link === undefined ? undefined : { link }))];
}

/** Stickers and voice messages have made-up types, such as `sticker/webp`, that no other app would show or play. */
function fileOf({ fileId, name, size, mimeType, duration }: FileContent, isVoice: boolean): FileRef {
  const file = { id: fileId, source: fileId, size };
  const [, family, format] = /^(\w+)\/([\w+.-]+)/.exec(mimeType?.toLowerCase() ?? "") ?? [];
  if (family === "sticker") {
    return { ...file, name: name ?? `sticker.${format}`, mimeType: `image/${format}`, role: "sticker" };
  }
  if (family !== "voice" && !isVoice) return { ...file, name: name ?? "file", mimeType };
  const extension = format ?? "m4a";
  const audio = `audio/${extension === "m4a" ? "mp4" : extension}`;
  return { ...file, name: name ?? `voice.${extension}`, mimeType: audio, role: "voice", durationMs: duration };
}
