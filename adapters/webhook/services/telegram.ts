import { z } from "zod";
import { lastWhere } from "../../../src/format/outline.ts";
import { readRanges } from "../../../src/format/ranges-read.ts";
import type { RichText } from "../../../src/format/tree.ts";
import { checked, optional } from "../rejection.ts";
import { line, words } from "../shapes/card.ts";
import type { Service } from "./service.ts";

const entity = z.object({
  type: z.string(),
  offset: z.int().nonnegative(),
  length: z.int().nonnegative(),
  url: optional,
  language: optional,
});
// Telegram's own limits, with room to spare.
const written = z.string().max(20_000).nullish();
const entities = z.array(entity).max(500).nullish();
const message = z.looseObject({
  message_id: z.number(),
  chat: z.object({ id: z.number(), title: optional }),
  from: z.object({ first_name: optional, last_name: optional }).nullish(),
  sender_chat: z.object({ title: optional }).nullish(),
  reply_to_message: z.object({ message_id: z.number() }).nullish(),
  text: written,
  entities,
  caption: written,
  caption_entities: entities,
});
const update = z.object({
  update_id: z.number(),
  message: message.optional(),
  channel_post: message.optional(),
  edited_message: message.optional(),
  edited_channel_post: message.optional(),
});

/** Their bytes can be had only with the bot's token, so they are just named. */
const MEDIA = [
  "photo",
  "video",
  "animation",
  "sticker",
  "voice",
  "video_note",
  "audio",
  "document",
  "location",
  "poll",
];

function formatterOf({ type, url, language }: z.infer<typeof entity>): object {
  if (type === "text_link") return { link: url };
  if (type === "pre") return { code: language ?? true };
  if (type.endsWith("blockquote")) return { quote: true };
  return /^(bold|italic|underline|strikethrough|code)$/.test(type) ? { [type.replace(/ic$/, "ics")]: true } : {};
}

/** Entities are ranges too, but count UTF-16 units. */
function readEntities(text: string, marks: readonly z.infer<typeof entity>[]): RichText {
  const pairEnds = Array.from(text.matchAll(/[\u{10000}-\u{10ffff}]/gu), (match) => match.index + 2);
  const pointAt = (offset: number): number =>
    Math.min(offset, text.length) - lastWhere(0, pairEnds.length, (count) => (pairEnds[count - 1] ?? 0) <= offset);
  const format: Record<string, object> = {};
  for (const mark of marks) {
    const range = `${pointAt(mark.offset)}-${pointAt(mark.offset + mark.length) - 1}`;
    format[range] = { ...format[range], ...formatterOf(mark) };
  }
  return readRanges({ text, format });
}

export const telegram: Service = {
  proof: "X-Telegram-Bot-Api-Secret-Token",
  expected: (secret) => secret,
  read(json) {
    const given = checked(update, json);
    const edited = given.edited_message ?? given.edited_channel_post;
    const post = edited ?? given.message ?? given.channel_post;
    if (!post) return undefined;
    const medium = MEDIA.find((kind) => kind in post)?.replace("_", " ");
    const body = [
      ...line(words(medium && `(${medium} on Telegram)`, undefined, { italic: true })),
      ...readEntities(post.text ?? post.caption ?? "", post.entities ?? post.caption_entities ?? []),
    ];
    const keyOf = (id: number): string => `${post.chat.id} ${id}`;
    const person = [post.from?.first_name, post.from?.last_name].filter(Boolean).join(" ");
    return {
      body,
      name: post.sender_chat?.title || person || post.chat.title || undefined,
      key: keyOf(post.message_id),
      isEdit: edited !== undefined,
      answers: post.reply_to_message ? keyOf(post.reply_to_message.message_id) : undefined,
    };
  },
};
