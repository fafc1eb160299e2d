import { z } from "zod";
import { messageId, roomId, userId } from "../../src/envelope/ids.ts";

/** Slack writes a missing value as null, "" or nothing, and an odd detail must not cost the message. */
export const maybe = <T>(schema: z.ZodType<T>) => schema.optional().catch(undefined);

export const word = z.string().min(1);
export const flag = maybe(z.boolean());
export const channelId = word.transform(roomId);
export const authorId = word.transform(userId);
export const ts = z
  .string()
  .regex(/^\d+\.\d+$/)
  .transform(messageId);

/** In whole microseconds first, as a float of seconds would be off by a fraction. */
export function timeOf(timestamp: string): number {
  const [seconds, fraction = ""] = timestamp.split(".");
  return Number(seconds + fraction.padEnd(6, "0").slice(0, 6)) / 1000;
}

export function tsOf(ms: number): string {
  const micros = String(Math.max(0, Math.round(ms * 1000))).padStart(7, "0");
  return `${micros.slice(0, -6)}.${micros.slice(-6)}`;
}

export const anything = z.unknown();
const paged = { response_metadata: maybe(z.object({ next_cursor: maybe(word) })) };

export const icons = z.object({ image_192: maybe(word), image_72: maybe(word), image_48: maybe(word) });
export const profile = icons.extend({ display_name: maybe(word), real_name: maybe(word), name: maybe(word) });
export const user = z.object({ id: authorId, name: maybe(word), is_bot: flag, profile: maybe(profile) });
export const bot = z.object({ name: maybe(word), app_id: maybe(word), icons: maybe(icons) });

export const channel = z.object({
  id: channelId,
  name: maybe(word),
  is_private: flag,
  is_member: flag,
  is_archived: flag,
  is_im: flag,
  is_mpim: flag,
  is_read_only: flag,
  is_thread_only: flag,
});

const sharesByChannel = maybe(z.record(z.string(), z.array(z.object({ ts }))));
const count = maybe(z.coerce.number().positive());

export const file = z.object({
  id: word,
  name: maybe(word),
  title: maybe(word),
  mimetype: maybe(word),
  size: count,
  mode: maybe(word),
  subtype: maybe(word),
  file_access: maybe(word),
  is_external: flag,
  permalink: maybe(word),
  url_private: maybe(word),
  url_private_download: maybe(word),
  original_w: count,
  original_h: count,
  duration_ms: count,
  shares: maybe(z.object({ public: sharesByChannel, private: sharesByChannel })),
});

/** Leaves out the items that do not fit. */
const each = <T>(item: z.ZodType<T>) =>
  z.array(maybe(item)).transform((items) => items.filter((it) => it !== undefined));

/** Null where there is something, but not this: a part of a message must not go missing unnoticed. */
const part = <T>(schema: z.ZodType<T>) =>
  schema.or(z.unknown().transform((value) => (value ? null : undefined))).optional();

export const message = z.object({
  ts,
  subtype: maybe(word),
  hidden: flag,
  user: maybe(authorId),
  user_profile: maybe(profile),
  bot_id: maybe(authorId),
  bot_profile: maybe(bot),
  username: maybe(word),
  icons: maybe(icons),
  text: part(z.string()),
  // The dialect reads these two. Only what the adapter itself needs is named.
  blocks: part(z.array(z.looseObject({ block_id: maybe(word) }).catch({}))),
  attachments: part(z.array(z.looseObject({ is_share: flag, files: maybe(each(file)) }).catch({}))),
  files: part(z.array(file.nullable().catch(null))),
  thread_ts: maybe(ts),
  latest_reply: maybe(ts),
  edited: maybe(z.object({})),
  metadata: maybe(
    z.object({ event_type: maybe(word), event_payload: maybe(z.object({ key: maybe(word), trail: maybe(word) })) }),
  ),
  reactions: maybe(each(z.object({ name: word, users: z.array(authorId) }))),
  topic: maybe(z.string()),
  name: maybe(word),
  room: maybe(z.object({ created_by: authorId })),
});

export const messagePage = z.object({ messages: each(message), ...paged });
export const channelPage = z.object({ channels: each(channel), ...paged });
export const channelAnswer = z.object({ channel });
export const fileAnswer = z.object({ file });

export type SlackMessage = z.infer<typeof message>;
export type SlackFile = z.infer<typeof file>;
export type SlackChannel = z.infer<typeof channel>;
export type SlackUser = z.infer<typeof user>;
