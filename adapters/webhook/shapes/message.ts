import { z } from "zod";
import { asOneMessage, checkJsonSize, InputTooLarge } from "../../../src/format/limits.ts";
import { readMarkdown } from "../../../src/format/markdown-read.ts";
import { rangesObject, readRanges } from "../../../src/format/ranges-read.ts";
import { readText } from "../../../src/format/text.ts";
import { lighten, readCards } from "../../../src/format/tidy.ts";
import { prepend, type RichText, stack, text } from "../../../src/format/tree.ts";
import type { Body, Upload } from "../body.ts";
import { readWithIds, restrictMentions } from "../mentions.ts";
import { checked, invalid, optional, Rejection } from "../rejection.ts";
import { line, quoted, strong, words } from "./card.ts";

/** The readers that belong to other platforms. */
export interface Dialects {
  slack(message: { text?: unknown; blocks?: unknown; attachments?: unknown }): RichText;
  trueconf(text: string, mode: "markdown" | "html"): RichText;
}

/** A file that is still to be fetched. `field` is where the request named it. */
export interface LinkedFile extends Omit<Upload, "bytes"> {
  readonly field: string;
  readonly url: string;
}

/** What a request says, whatever its shape. */
export interface HookMessage {
  readonly body: RichText;
  readonly name?: string;
  readonly avatarUrl?: string;
  readonly thread?: string;
  readonly files: readonly (Upload | LinkedFile)[];
}

/** Scripts put numbers where Discord's manual has strings, and Discord takes them. */
const value = z.union([z.string(), z.number(), z.boolean()], "expected a string").transform(String).nullish();
const picture = z.object({ url: optional }).nullish();

const embed = z.object({
  title: value,
  description: value,
  url: optional,
  author: z.object({ name: value, url: optional }).nullish(),
  fields: z.array(z.object({ name: value, value })).nullish(),
  image: picture,
  thumbnail: picture,
  footer: z.object({ text: value }).nullish(),
  timestamp: value,
});

const objects = z.array(z.record(z.string(), z.unknown(), "expected an object")).nullish();
const link = z.object({ url: z.string(), filename: optional, contentType: optional });
const mentions = z.object({ parse: z.array(z.enum(["users", "roles", "all", "everyone"])).nullish() }).nullish();

const request = z.object({
  text: optional,
  parse_mode: z
    .string()
    .transform((mode) => mode.trim().toLowerCase() || "text")
    .pipe(z.enum(["text", "markdown", "html"]))
    .nullish(),
  format: rangesObject.nullish(),
  images: z.array(link).nullish(),
  files: z.array(link).nullish(),
  content: optional,
  embeds: z.array(embed).nullish(),
  blocks: objects,
  attachments: objects,
  name: optional,
  username: optional,
  avatarUrl: optional,
  avatar_url: optional,
  icon_url: optional,
  icon_emoji: optional,
  threadId: optional,
  allowedMentions: mentions,
  allowed_mentions: mentions,
});

type Request = z.infer<typeof request>;

interface Options {
  readonly dialects: Dialects;
  /** It came by Slack's route, where a bare text is mrkdwn. */
  readonly asSlack: boolean;
  readonly mayNotifyAll: boolean;
}

/** The shapes share no field with two meanings but `text` and `attachments`, so a mix of them loses nothing. */
export function readMessage({ json, uploads, wrappedIn }: Body, options: Options): HookMessage {
  const given = checked(request, json);
  const parse = (given.allowedMentions ?? given.allowed_mentions)?.parse ?? [];
  const allowed = {
    users: parse.includes("users"),
    groups: parse.includes("roles"),
    everyone: options.mayNotifyAll && (parse.includes("all") || parse.includes("everyone")),
  };
  const cards = cardsOf(given, wrappedIn);
  const body = asOneMessage(() => [
    ...within("text", () => readWords(given, cards, options.dialects, options.asSlack || wrappedIn === "payload")),
    ...within("content", () => markdown(given.content ?? "")),
    ...within("embeds", () => {
      checkJsonSize(given.embeds);
      return readCards(given.embeds ?? [], readEmbed);
    }),
  ]);
  return {
    body: restrictMentions(lighten(body), allowed),
    name: given.username || given.name || undefined,
    avatarUrl: given.avatarUrl || given.avatar_url || given.icon_url || undefined,
    thread: given.threadId || undefined,
    files: [...linksOf(given, new Set(cards), wrappedIn), ...uploads],
  };
}

const markdown = (source: string): RichText => readWithIds(source, readMarkdown);

function within(field: string, read: () => RichText): RichText {
  try {
    return read();
  } catch (error) {
    throw error instanceof InputTooLarge ? new Rejection(413, "is larger than 1 MB", field) : error;
  }
}

/** The attachments that are Slack's cards. Discord's have a `url`, or describe an upload. */
function cardsOf({ attachments, content }: Request, wrappedIn: string | undefined): unknown[] {
  if (wrappedIn === "payload_json") return [];
  const isFile = (it: object): boolean => "url" in it || (content != null && ("filename" in it || "contentType" in it));
  return attachments?.filter((it) => !isFile(it)) ?? [];
}

function readWords(given: Request, cards: readonly unknown[], dialects: Dialects, asSlack: boolean): RichText {
  const { parse_mode: mode, format, blocks, username, icon_url, icon_emoji } = given;
  const source = given.text ?? "";
  const rest = blocks?.length || cards.length > 0 ? { blocks, attachments: cards } : undefined;
  const signsOfSlack = [asSlack, blocks, rest, given.attachments?.length === 0, username, icon_url, icon_emoji];
  if (!mode && !format && signsOfSlack.some(Boolean)) {
    // Slack's own `<@ID>` is left to its reader.
    const read = (mrkdwn: string): RichText => dialects.slack({ text: mrkdwn, ...rest });
    return source.includes("<@") ? read(source) : readWithIds(source, read);
  }
  const read = mode === "markdown" || mode === "html" ? (markup: string) => dialects.trueconf(markup, mode) : readText;
  const said = format ? readRanges({ text: source, format }) : readWithIds(source, read);
  return rest ? [...said, ...dialects.slack(rest)] : said;
}

function linksOf(given: Request, cards: ReadonlySet<unknown>, wrappedIn: string | undefined): LinkedFile[] {
  const { images, files, attachments } = given;
  return Object.entries({ images, files, attachments }).flatMap(([list, items]) =>
    (items ?? []).flatMap((item, index): LinkedFile | [] => {
      if (cards.has(item) || (wrappedIn === "payload_json" && !("url" in item))) return [];
      const field = `${list}[${index}].url`;
      const { data } = link.safeParse(item);
      if (!data) throw invalid(field, "expected a string");
      return { field, url: data.url, name: data.filename ?? undefined, mimeType: data.contentType ?? undefined };
    }),
  );
}

/** A card beside a bar, as Discord draws it. Its pictures become links: a dead one must not cost an alert. */
function readEmbed(card: z.infer<typeof embed>): RichText {
  const fields = (card.fields ?? []).map(({ name, value }) => {
    const label = strong(name);
    return prepend(label.length > 0 && value ? [...label, text(": ")] : label, markdown(value ?? ""));
  });
  const pictures = [card.image?.url, card.thumbnail?.url].filter((url) => /^https?:/i.test(url ?? ""));
  return quoted(
    stack([
      line(words(card.author?.name, card.author?.url)),
      line(strong(card.title || card.url, card.url)),
      markdown(card.description ?? ""),
      ...fields,
      ...pictures.map((url) => line(words(url, url))),
      line(words([card.footer?.text, card.timestamp].filter(Boolean).join(" · "), undefined, { italic: true })),
    ]),
  );
}
