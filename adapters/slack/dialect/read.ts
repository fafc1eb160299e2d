import { asOneMessage, checkJsonSize } from "../../../src/format/limits.ts";
import { inert, textOf } from "../../../src/format/mentions.ts";
import { transcribe } from "../../../src/format/text.ts";
import { readCards, tidy } from "../../../src/format/tidy.ts";
import {
  type Inline,
  inlinesOf,
  isBlank,
  mapInlines,
  prepend,
  type RichText,
  restyle,
  stack,
  text,
} from "../../../src/format/tree.ts";
import { linked, readBlocks, readButtons, row } from "./blocks-read.ts";
import { readMrkdwn, readUnstyled } from "./mrkdwn-read.ts";
import { asAttachment, asField, asMessage, asSharedFile, asSharedMessage } from "./wire.ts";

const LONGEST_SOUGHT = 200;

type Attachment = ReturnType<typeof asAttachment>;

export function readSlackMessage(message: { text?: unknown; blocks?: unknown; attachments?: unknown }): RichText {
  // With blocks, `text` is a copy of them, and does not count twice.
  checkJsonSize([message.blocks, message.attachments]);
  const { text: source, blocks, attachments } = asMessage(message);
  return asOneMessage(() => {
    const own = readContent(blocks, source);
    const isLinked = attachments.length > 0 && linksToMessage(own);
    return tidy([...own, ...readCards(attachments, (json) => readAttachment(asAttachment(json), isLinked))]);
  });
}

/** Blocks, if they say anything: `text` is then only a lossy copy for notifications. */
function readContent(blocks: readonly unknown[], source = ""): RichText {
  const { tree, isWhole } = readBlocks(blocks);
  if (isWhole && !isBlank(tree)) return tree;
  const fallback = readMrkdwn(source);
  if (fallback.length === 0) return tree;
  const [said, copy] = [transcribe(tree), transcribe(fallback)];
  // A search for a long and repetitive text takes quadratic time, so the copy is found by its start.
  const at = said.indexOf(copy.slice(0, LONGEST_SOUGHT));
  return at >= 0 && said.startsWith(copy, at) ? tree : [...fallback, ...tree];
}

function readAttachment(attachment: Attachment, isLinked: boolean): RichText {
  if (attachment.is_share || (attachment.is_msg_unfurl && !isLinked)) return readShared(attachment);
  // Previews come later, in a change that is no edit, and the link itself has been carried.
  const isPreview =
    attachment.is_msg_unfurl || attachment.is_app_unfurl || attachment.from_url || attachment.original_url;
  return isPreview ? [] : readLegacy(attachment);
}

function linksToMessage(tree: RichText): boolean {
  return inlinesOf(tree).some((inline) => (inline.style?.link ?? textOf(inline)).includes("/archives/"));
}

function readShared(shared: Attachment): RichText {
  const blocks = shared.message_blocks.flatMap((json) => asMessage(asSharedMessage(json).message).blocks);
  const words = readContent([...blocks, ...shared.blocks], shared.text);
  const files = row(shared.files.map(asSharedFile).map((file) => linked(file.name ?? file.title, file.permalink)));
  const content = isBlank([...words, ...files]) ? readMrkdwn(shared.fallback ?? "") : [...words, ...files];
  const author = shared.author_name ? [...bold(linked(shared.author_name)), text(": ")] : [];
  return [{ type: "quote", blocks: mapInlines(prepend(author, content), asQuoted) }];
}

/** Sharing a message does not notify the people in it a second time. */
function asQuoted(inline: Inline): Inline {
  if (inline.type === "everyone") return inert(inline);
  return inline.type === "user" || inline.type === "group" ? { ...inline, quoted: true } : inline;
}

/** Slack draws a bar beside everything but the pretext, as for a quote. */
function readLegacy(attachment: Attachment): RichText {
  const read = (part: string, source = ""): RichText =>
    (attachment.mrkdwn_in?.includes(part) ?? true) ? readMrkdwn(source) : row([readUnstyled(source)]);
  const fields = attachment.fields.map(asField).map(({ title, value }) => {
    const label = title ? bold(readUnstyled(title)) : [];
    return prepend(title && value ? [...label, text(": ")] : label, read("fields", value));
  });
  const card = stack([
    row([linked(attachment.author_name, attachment.author_name && attachment.author_link)]),
    row([bold(linked(attachment.title, attachment.title_link))]),
    read("text", attachment.text),
    ...fields,
    row([linked("", attachment.image_url)]),
    readButtons(attachment.actions),
    row([readUnstyled(attachment.footer ?? "")]),
  ]);
  const pretext = read("pretext", attachment.pretext);
  const blocks = readContent(attachment.blocks, isBlank([...pretext, ...card]) ? attachment.fallback : "");
  // A table that a person pastes arrives as an attachment, but is part of their message.
  if (card.length === 0 && blocks.every((block) => block.type === "table")) return [...pretext, ...blocks];
  return [...pretext, { type: "quote", blocks: [...card, ...blocks] }];
}

function bold(content: readonly Inline[]): Inline[] {
  return content.map((inline) => restyle(inline, { bold: true }));
}
