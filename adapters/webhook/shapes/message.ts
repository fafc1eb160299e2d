import { z } from "zod";
import { asOneMessage } from "../../../src/format/allowance.ts";
import { readCards } from "../../../src/format/cards.ts";
import { checkJsonSize, InputTooLarge } from "../../../src/format/limits.ts";
import { readMarkdown } from "../../../src/format/markdown-read.ts";
import { rangesObject, readRanges } from "../../../src/format/ranges-read.ts";
import { readText } from "../../../src/format/text.ts";
import { lighten } from "../../../src/format/tidy.ts";
import type { RichText } from "../../../src/format/tree.ts";
import type { Body, Upload } from "../body.ts";
import { readWithIds, restrictMentions } from "../mentions.ts";
import { checked, invalid, optional, Rejection } from "../rejection.ts";
import { embed, readEmbed } from "./embeds.ts";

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
  const markdown = (source: string): RichText => readWithIds(source, readMarkdown);
  const body = asOneMessage(() => [
    ...within("text", () =>
      readWords(given, cards, { ...options, asSlack: options.asSlack || wrappedIn === "payload" }),
    ),
    ...within("content", () => markdown(given.content ?? "")),
    ...within("embeds", () => {
      checkJsonSize(given.embeds);
      return readCards(given.embeds ?? [], (card) => readEmbed(card, markdown));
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

function readWords(given: Request, cards: readonly unknown[], { dialects, asSlack }: Options): RichText {
  const { parse_mode: mode, format, blocks, username, icon_url, icon_emoji } = given;
  const text = given.text ?? "";
  const rest = blocks?.length || cards.length > 0 ? { blocks, attachments: cards } : undefined;
  const looksLikeSlack = [blocks, given.attachments?.length === 0 || rest, username, icon_url, icon_emoji].some(
    Boolean,
  );
  if (!mode && !format && (asSlack || looksLikeSlack)) {
    // Slack's own `<@ID>` is left to its reader.
    const read = (source: string): RichText => dialects.slack({ text: source, ...rest });
    return text.includes("<@") ? read(text) : readWithIds(text, read);
  }
  const read = mode === "markdown" || mode === "html" ? (source: string) => dialects.trueconf(source, mode) : readText;
  return [...(format ? readRanges({ text, format }) : readWithIds(text, read)), ...(rest ? dialects.slack(rest) : [])];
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
