import { z } from "zod";

/**
 * What we read of Slack's content. Apps send all sorts, so a field of the wrong type counts as absent rather than
 * costing the message. Children stay unknown until they are read, so no schema recurses.
 */

const string = z.string().optional().catch(undefined);
const number = z.number().optional().catch(undefined);
const flag = z.boolean().optional().catch(undefined);
const list = z.array(z.unknown()).catch([]);
const child = z.unknown().optional();
/** Scripts that fill in fields send numbers too. */
const printable = z.union([z.string(), z.number(), z.boolean()]).transform(String).optional().catch(undefined);

function lenient<Shape extends z.ZodRawShape>(shape: Shape): (json: unknown) => z.output<z.ZodObject<Shape>> {
  const schema = z.object(shape);
  return (json) => schema.parse(typeof json === "object" && json !== null && !Array.isArray(json) ? json : {});
}

export const asMessage = lenient({ text: string, blocks: list, attachments: list });

export const asBlock = lenient({
  type: string,
  text: child,
  title: child,
  description: child,
  caption: child,
  accessory: child,
  elements: list,
  fields: list,
  rows: list,
  url: string,
  image_url: string,
  title_url: string,
  video_url: string,
  alt_text: string,
});

export const asTextObject = lenient({ type: string, text: printable, value: printable });

export const asContainer = lenient({
  type: string,
  elements: list,
  style: string,
  indent: number,
  offset: number,
  border: number,
  language: string,
});

export const asElement = lenient({
  type: string,
  text: string,
  url: string,
  user_id: string,
  usergroup_id: string,
  channel_id: string,
  range: string,
  name: string,
  unicode: string,
  skin_tone: number,
  timestamp: printable,
  format: string,
  fallback: string,
  value: string,
  style: z.record(z.string(), z.unknown()).optional().catch(undefined),
});

export const asAttachment = lenient({
  fallback: string,
  pretext: string,
  author_name: string,
  author_link: string,
  title: printable,
  title_link: string,
  text: printable,
  fields: list,
  image_url: string,
  footer: string,
  actions: list,
  blocks: list,
  message_blocks: list,
  files: list,
  mrkdwn_in: z.array(z.string()).optional().catch(undefined),
  from_url: string,
  original_url: string,
  is_share: flag,
  is_msg_unfurl: flag,
  is_app_unfurl: flag,
});

export const asField = lenient({ title: printable, value: printable });
export const asSharedMessage = lenient({ message: child });
export const asSharedFile = lenient({ name: string, title: string, permalink: string });
