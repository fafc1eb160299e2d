import { z } from "zod";
import type { FileRef, Location, Post } from "../../src/envelope/events.ts";
import { unreadableBody } from "../../src/format/phrases.ts";
import { readText } from "../../src/format/text.ts";
import { paragraph, plain, type RichText, text } from "../../src/format/tree.ts";
import { fileKeySchema } from "./crypto/attachments.ts";
import { readMatrix } from "./dialect/read.ts";
import { type Content, lenient, textAt } from "./schemas.ts";

export type Said = Pick<Post, "body" | "tone" | "files" | "location">;

export interface Setting {
  readonly isReply: boolean;
  /** Whether the sender has the power to notify the whole room. */
  readonly mayNotifyAll: boolean;
}

export const POLL_END = "org.matrix.msc3381.poll.end";
const POLL_START = "org.matrix.msc3381.poll.start";
const EXTENSIBLE_TEXT = "org.matrix.msc1767.text";

const MESSAGE_TYPES = new Set(["m.room.message", "m.sticker", POLL_START, POLL_END, "m.poll.start"]);
const WORDS = ["body", "m.text", EXTENSIBLE_TEXT, "org.matrix.msc1767.message"];
/** Votes, signalling, and what is still encrypted. */
const NO_MESSAGE = /^m\.(call\.|key\.|reaction$|room\.(encrypted|redaction)$)|\.poll\.response$/;

const TEXTS = new Set(["m.text", "m.emote", "m.notice"]);
const MEDIA = new Set(["m.image", "m.file", "m.audio", "m.video"]);
const TONES = new Map<string | undefined, Post["tone"]>([
  ["m.emote", "action"],
  ["m.notice", "notice"],
]);

const measure = lenient(z.number().nonnegative().max(Number.MAX_SAFE_INTEGER).transform(Math.round));

const messageSchema = z.object({
  body: z.string(),
  msgtype: lenient(z.string()),
  format: lenient(z.string()),
  formatted_body: lenient(z.string()),
  "m.mentions": lenient(z.object({ room: lenient(z.boolean()) })),
  filename: lenient(z.string().min(1)),
  url: lenient(z.string()),
  file: lenient(fileKeySchema.extend({ url: z.string() })),
  info: lenient(z.object({ mimetype: lenient(z.string()), size: measure, w: measure, h: measure, duration: measure })),
  "org.matrix.msc3245.voice": lenient(z.object({})),
  geo_uri: lenient(z.string()),
  "org.matrix.msc3488.location": lenient(z.object({ description: lenient(z.string()) })),
});

type Message = z.infer<typeof messageSchema>;

const wording = z.object({ [EXTENSIBLE_TEXT]: z.string() }).transform((it) => it[EXTENSIBLE_TEXT]);
const pollSchema = z.object({ question: wording, answers: z.array(wording) });

/** Whether a person wrote it. An unknown type counts if it has the words that clients fall back on. */
export const isMessage = (type: string, content: Content): boolean =>
  MESSAGE_TYPES.has(type) || (!NO_MESSAGE.test(type) && WORDS.some((key) => content[key] !== undefined));

export function unreadable(type: string, content: Content): Said {
  return { body: unreadableBody(type === "m.room.message" ? textAt(content, "msgtype") : type) };
}

/** Undefined for a type that is not known, and for content beyond repair. */
export function readContent(type: string, content: Content, setting: Setting): Said | undefined {
  if (type === POLL_START) return readPoll(content);
  if (type === POLL_END) return { body: readText(textAt(content, EXTENSIBLE_TEXT) ?? "The poll has ended.") };
  if (type !== "m.room.message" && type !== "m.sticker") return undefined;

  const message = messageSchema.safeParse(content).data;
  if (!message) return undefined;
  if (type === "m.sticker") return { body: [], files: [fileOf(message, stickerName(message), "sticker")] };
  if (MEDIA.has(message.msgtype ?? "")) {
    const name = message.filename ?? message.body;
    const role = message["org.matrix.msc3245.voice"] && "voice";
    return {
      body: name === message.body ? [] : bodyOf(message, setting),
      files: [fileOf(message, name || "file", role)],
    };
  }
  const location = message.msgtype === "m.location" ? locationOf(message) : undefined;
  if (location) return { body: [], location };
  // Any other kind is shown by its body. Without one, what it holds is beyond us.
  if (message.body.trim() === "" && !TEXTS.has(message.msgtype ?? "m.text")) return undefined;
  return { body: bodyOf(message, setting), tone: TONES.get(message.msgtype) };
}

function bodyOf(message: Message, { isReply, mayNotifyAll }: Setting): RichText {
  const html = message.format === "org.matrix.custom.html" ? message.formatted_body : undefined;
  return readMatrix({ body: message.body, html, isReply, mentionsRoom: mayNotifyAll && !!message["m.mentions"]?.room });
}

function fileOf({ url, file, info }: Message, name: string, role: FileRef["role"]): FileRef {
  const { mimetype: mimeType, size, w: width, h: height, duration: durationMs } = info ?? {};
  const source = file ? { url: file.url, key: file } : { url };
  return { id: "file", name, mimeType, size, width, height, durationMs, role, source };
}

/** A sticker has a description in place of a name, and other platforms go by the extension. */
function stickerName({ body, info }: Message): string {
  const extension = `.${/^image\/(\w+)$/.exec(info?.mimetype ?? "")?.[1] ?? "png"}`;
  return body.endsWith(extension) ? body : (body || "sticker") + extension;
}

function locationOf(message: Message): Location | undefined {
  const [, north, east] = /^geo:(-?[\d.]+),(-?[\d.]+)(?:[,;?]|$)/i.exec(message.geo_uri ?? "") ?? [];
  const [latitude, longitude] = [Number(north), Number(east)];
  if (!(Math.abs(latitude) <= 90 && Math.abs(longitude) <= 180)) return undefined;
  // Element's body only spells out the address.
  const title =
    message["org.matrix.msc3488.location"]?.description ?? (message.body.includes("geo:") ? "" : message.body);
  return { latitude, longitude, title: title || undefined };
}

function readPoll(content: Content): Said | undefined {
  const poll = pollSchema.safeParse(content[POLL_START]).data;
  if (!poll) {
    const fallback = textAt(content, EXTENSIBLE_TEXT);
    return fallback === undefined ? undefined : { body: readText(fallback) };
  }
  const question = paragraph(text("Poll: ", { bold: true }), text(poll.question));
  const items = poll.answers.map((answer) => plain(answer));
  return { body: items.length > 0 ? [question, { type: "list", start: 1, items }] : [question] };
}
