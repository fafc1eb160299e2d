import { isBlank, paragraph, type RichText, text } from "../../src/format/tree.ts";
import { ENTITIES } from "./dialect/mrkdwn-read.ts";
import { readSlackMessage } from "./dialect/read.ts";
import type { SlackFile, SlackMessage } from "./schemas.ts";

/** What a message says. Unfurls, block ids and reply counts are no part of it. */
export interface Content {
  readonly body: RichText;
  readonly files: readonly SlackFile[];
  /** It held something that we could not read, and that nothing in `body` stands for. */
  readonly unread: boolean;
}

/** With these, no text means that nothing was said. The last two are Slack's notes of a call and of a channel's tab. */
const KNOWN_SUBTYPE = /^(bot_message|me_message|file_share|thread_broadcast|sh_room_\w+|tabbed_canvas_updated)$/;
/** Blocks and elements of these types say nothing when they have no words. */
const WORDS_ONLY = /^(rich_text(_(section|list|quote|preformatted))?|text|section|context|header|mrkdwn|plain_text)$/;

/** A canvas, a list or an older post lives in Slack's editor. Its download is a web page, if anything. */
export const isDocument = ({ mode, mimetype }: Pick<SlackFile, "mode" | "mimetype">): boolean =>
  /^(quip|canvas|list|space|post|docs)$/.test(mode ?? "") || /^application\/vnd\.slack[-.]/.test(mimetype ?? "");

/** An external file has no bytes in Slack: it is a link to another service. */
export const isExternal = (file: SlackFile): boolean => file.mode === "external" || file.is_external === true;

const isLink = (file: SlackFile): boolean => isExternal(file) || isDocument(file);

function linkTo(file: SlackFile): RichText[number] {
  const link = isExternal(file) ? (file.url_private ?? file.permalink) : (file.permalink ?? file.url_private);
  const title = file.title ?? file.name ?? link ?? "file";
  const label = isDocument(file) ? title.replace(/&(amp|lt|gt);/g, (entity) => ENTITIES[entity] ?? entity) : title;
  return paragraph(text(label, link && /^https?:/.test(link) ? { link } : undefined));
}

export function filesOf(message: SlackMessage): SlackFile[] {
  const forwarded = message.attachments?.flatMap((it) => (it.is_share && it.files) || []) ?? [];
  return [...(message.files ?? []), ...forwarded].flatMap((file) => (file && file.mode !== "tombstone" ? file : []));
}

export function contentOf(message: SlackMessage, all = filesOf(message)): Content {
  const files = all.filter((file) => !isLink(file));
  const words = wordsOf(message);
  const body = [...(words ?? []), ...all.filter(isLink).map(linkTo)];
  const lacksFile = message.files === null || message.files?.includes(null) === true;
  return { body, files, unread: !words || lacksFile || (isBlank(body) && files.length === 0 && !isEmpty(message)) };
}

function wordsOf(message: SlackMessage): RichText | undefined {
  try {
    return readSlackMessage(message);
  } catch {
    // Slack's own plain copy may be within the limits where the blocks are not.
    return message.text && (message.blocks || message.attachments)
      ? wordsOf({ ts: message.ts, text: message.text })
      : undefined;
  }
}

/** For a message in which we found nothing: whether that is because there is nothing. */
function isEmpty({ subtype, text: source, blocks, attachments }: SlackMessage): boolean {
  if (subtype !== undefined && !KNOWN_SUBTYPE.test(subtype)) return false;
  if (source === null || blocks === null || attachments === null || attachments?.length) return false;
  for (const pending: unknown[] = [...(blocks ?? [])]; pending.length > 0; ) {
    const { type, elements = [], text: words = "" } = (pending.pop() ?? {}) as Record<string, unknown>;
    if (typeof type !== "string" || !WORDS_ONLY.test(type) || !Array.isArray(elements)) return false;
    if (typeof words !== "string") pending.push(words);
    for (const element of elements) pending.push(element);
  }
  return true;
}
