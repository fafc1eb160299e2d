/**
 * What we read of Slack's content. Apps send all sorts, so a field of the wrong type counts as absent rather than
 * costing the message. Children stay unknown until they are read, so nothing recurses. A message may hold many thousands
 * of these objects, and zod is slow to excuse a missing field.
 */

type Fields = Readonly<Record<string, unknown>>;

const string = (json: unknown): string | undefined => (typeof json === "string" ? json : undefined);
const number = (json: unknown): number | undefined => (Number.isFinite(json) ? Number(json) : undefined);
const flag = (json: unknown): boolean => json === true;
const list = (json: unknown): readonly unknown[] => (Array.isArray(json) ? json : []);
const child = (json: unknown): unknown => json;
const fields = (json: unknown): Fields =>
  typeof json === "object" && json !== null && !Array.isArray(json) ? (json as Fields) : {};
const strings = (json: unknown): readonly string[] | undefined =>
  Array.isArray(json) && json.every((item) => typeof item === "string") ? json : undefined;
/** Scripts that fill in fields send numbers too. */
const printable = (json: unknown): string | undefined =>
  typeof json === "boolean" || Number.isFinite(json) ? String(json) : string(json);

function lenient<Shape extends Record<string, (json: unknown) => unknown>>(
  shape: Shape,
): (json: unknown) => { readonly [Key in keyof Shape]: ReturnType<Shape[Key]> } {
  const readers = Object.entries(shape);
  const absent = Object.fromEntries(readers.map(([key, read]) => [key, read(undefined)]));
  return (json) => {
    const [given, known] = [fields(json), { ...absent }];
    for (const [key, read] of readers) if (given[key] !== undefined) known[key] = read(given[key]);
    return known as { [Key in keyof Shape]: ReturnType<Shape[Key]> };
  };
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
  style: fields,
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
  mrkdwn_in: strings,
  from_url: string,
  original_url: string,
  is_share: flag,
  is_msg_unfurl: flag,
  is_app_unfurl: flag,
});

export const asField = lenient({ title: printable, value: printable });
export const asSharedMessage = lenient({ message: child });
export const asSharedFile = lenient({ name: string, title: string, permalink: string });
