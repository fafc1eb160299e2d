import { hash } from "node:crypto";
import { z } from "zod";
import type { MessageId } from "../../src/envelope/ids.ts";
import type { Attribution, FilePart, LocationPart, Part, Placement, TextPart } from "../../src/envelope/outgoing.ts";
import { escapeHtml, graphemeStart } from "../../src/format/characters.ts";
import { plain } from "../../src/format/tree.ts";
import { fileKeySchema } from "./crypto/attachments.ts";
import { type MatrixContent, writeMatrix } from "./dialect/write.ts";
import type { Content } from "./schemas.ts";

/**
 * An event may have 65,536 bytes, with its ids, its relation, and the signatures that the server adds. Encryption adds
 * a third, and may come on between a message and its edit.
 */
const CONTENT_BYTES = 44_000;

/** Only notifications, and clients that know nothing of edits, show an edit's own body. */
const EDIT_PREVIEW_LENGTH = 500;

const MSGTYPES = { action: "m.emote", notice: "m.notice" } as const;

/** What clients draw in the timeline. They show any other picture as a broken one. */
const DRAWABLE = /^image\/(png|apng|jpeg|gif|webp|avif|bmp)\b/i;

const uploadSchema = z.object({ url: z.string(), key: fileKeySchema.optional() });

const mentionsSchema = z
  .object({ user_ids: z.array(z.string()).default([]), room: z.boolean().default(false) })
  .catch({ user_ids: [], room: false });

type Written = Content & { readonly body: string; readonly "m.mentions": MatrixContent["mentions"] };

/** The bot names the author in front of the text. The author's own ghost has no need to. */
export type Voice = "bot" | "ghost";

export function writeContent(whole: Part, voice: Voice = "bot"): Written {
  const part = voice === "bot" ? whole : { ...whole, author: undefined };
  switch (part.kind) {
    case "text": {
      const usual = whole.author ? "m.text" : "m.notice";
      return { msgtype: part.tone ? MSGTYPES[part.tone] : usual, ...voiced(writeMatrix(part.body), part.author) };
    }
    case "file":
      return writeFile(part);
    case "location":
      return writeLocation(part);
  }
}

export function writeRelation({ thread, replyTo }: Pick<Placement, "thread" | "replyTo">): Content | undefined {
  if (!thread) return replyTo && { "m.in_reply_to": { event_id: replyTo } };
  return {
    rel_type: "m.thread",
    event_id: thread.root,
    "m.in_reply_to": { event_id: replyTo ?? thread.latest },
    is_falling_back: replyTo === undefined,
  };
}

/** The outer mentions are the ones that notify, so they leave out whoever `previous` had already. */
export function writeEdit(
  part: TextPart,
  target: MessageId | undefined,
  previous: Content = {},
  voice?: Voice,
): Content {
  const content = writeContent(part, voice);
  const { body, "m.mentions": mentions } = content;
  const notified = mentionsSchema.parse(previous["m.mentions"]);
  const users = mentions.user_ids?.filter((user) => !notified.user_ids.includes(user)) ?? [];
  const preview =
    body.length > EDIT_PREVIEW_LENGTH ? `${body.slice(0, graphemeStart(body, EDIT_PREVIEW_LENGTH))}…` : body;
  return {
    msgtype: content.msgtype,
    body: `* ${preview}`,
    "m.mentions": {
      ...(users.length > 0 && { user_ids: users }),
      ...(mentions.room && !notified.room && { room: true }),
    },
    "m.new_content": content,
    "m.relates_to": { rel_type: "m.replace", event_id: target },
  };
}

/** An edit is the larger form of a text. Its preview alone takes more than the post's trail. */
export const fits = (part: TextPart): boolean =>
  Buffer.byteLength(JSON.stringify(writeEdit(part, undefined))) <= CONTENT_BYTES;

/**
 * The text under a per-message profile (MSC4144). Clients that show profiles take the prefix off, so it has exactly
 * the form that they look for. `m.mentions` is there even when empty: without it, names in the body would notify.
 */
function voiced({ body, html, formatted, mentions }: MatrixContent, author: Attribution | undefined): Written {
  const format = "org.matrix.custom.html";
  if (!author) return { body, ...(formatted && { format, formatted_body: html }), "m.mentions": mentions };
  const prefix = `<strong data-mx-profile-fallback>${escapeHtml(author.label)}: </strong>`;
  return {
    body: `${author.label}: ${body}`,
    format,
    formatted_body: html.startsWith("<p>") ? `<p>${prefix}${html.slice("<p>".length)}` : prefix + html,
    "m.mentions": mentions,
    "com.beeper.per_message_profile": { id: profileId(author), displayname: author.label, has_fallback: true },
  };
}

/** Stable, short, and does not give away the person's login at home. */
const profileId = ({ realm, id }: Attribution): string => hash("sha256", `${realm}\n${id}`, "base64url").slice(0, 22);

const literal = (text: string): MatrixContent => ({ ...writeMatrix(plain(text)), body: text });

/** With the prefix, the body differs from `filename` and so shows as a caption; without, it is the name again. */
function writeFile({ file, upload, author }: FilePart): Written {
  const { name, mimeType = "application/octet-stream", size, role } = file;
  const [w, h, duration] = [file.width, file.height, file.durationMs].map((it) =>
    it !== undefined && Number.isSafeInteger(Math.round(it)) ? Math.round(it) : undefined,
  );
  const kind = DRAWABLE.test(mimeType) ? "image" : (/^(audio|video)\//.exec(mimeType)?.[1] ?? "file");
  const { url, key } = uploadSchema.parse(upload);
  const isVoice = role === "voice" && kind === "audio";
  return {
    msgtype: `m.${kind}`,
    ...voiced(literal(name), author),
    filename: name,
    ...(key ? { file: { url, ...key } } : { url }),
    info: { mimetype: mimeType, size, w, h, duration },
    ...(isVoice && { "org.matrix.msc3245.voice": {}, "org.matrix.msc1767.audio": { duration } }),
  };
}

function writeLocation({ location: { latitude, longitude, title }, author }: LocationPart): Written {
  // Rounding also keeps a tiny number out of exponent form.
  const uri = `geo:${Number(latitude.toFixed(6))},${Number(longitude.toFixed(6))}`;
  const text = voiced(literal(title ?? uri), author);
  return {
    msgtype: "m.location",
    ...text,
    geo_uri: uri,
    "org.matrix.msc3488.location": { uri, description: text.body },
    // Otherwise it is drawn as the place where the bot itself is.
    "org.matrix.msc3488.asset": { type: "m.pin" },
  };
}
