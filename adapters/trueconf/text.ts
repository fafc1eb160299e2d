import { FOOTER_LENGTH } from "../../src/envelope/adapter.ts";
import { Failure } from "../../src/envelope/failure.ts";
import type { TextPart } from "../../src/envelope/outgoing.ts";
import { cleanText } from "../../src/format/characters.ts";
import { textOf } from "../../src/format/mentions.ts";
import { cleanName } from "../../src/format/names.ts";
import { EDITED } from "../../src/format/phrases.ts";
import { inlinesOf, plain, prepend, text } from "../../src/format/tree.ts";
import { readTrueconf, writeTrueconf } from "./dialect.ts";
import { type TextContent, textContent } from "./frames.ts";

/** In UTF-16 units with the markup, which is safe however the server counts. It may cut longer text silently. */
const TEXT_LIMIT = 4096;

/**
 * A footer is a last line that starts with this mark. It is visible and unstyled, so no sanitiser drops it or merges
 * it into the line above. Where a line of a person's own starts so, it gets the look-alike.
 */
const FOOTER_MARK = "⤷";
const LOOK_ALIKE = "↳";
const FOOTER_START = `<br>${FOOTER_MARK} `;
const MARK = `(?:${FOOTER_MARK}|&#0*10551;|&#x0*2937;|&rdca;)`;
const BREAK = String.raw`(?:<br\s*/?>|\n)`;
const UNSEEN = String.raw`(?:[\t\r\p{Zs}\p{Default_Ignorable_Code_Point}]|&nbsp;|<(?!br)[^<>]*>)`;
const MARKED_LINES = new RegExp(`(${BREAK}${UNSEEN}*)${MARK}`, "giu");
const FOOTER = new RegExp(`${BREAK}${UNSEEN}*${MARK}(?:(?!${BREAK}).)*$`, "isu");

function bodyOf({ author, body }: TextPart): string {
  const prefix = author ? [text(author.label, { bold: true }), text(": ")] : [];
  return cleanText(writeTrueconf(prepend(prefix, body))).replace(MARKED_LINES, `$1${LOOK_ALIKE}`);
}

/** The footer gives way where space is short, and the body never does. */
function withFooter(body: string, footer: string | undefined): string {
  if (body.length > TEXT_LIMIT) throw new Failure("refused", "the text is too long for TrueConf");
  for (let length = Math.min(footer?.length ?? 0, FOOTER_LENGTH); footer && length > 0; length--) {
    const html = body + FOOTER_START + writeTrueconf(plain(cleanName(footer, length)));
    if (html.length <= TEXT_LIMIT) return html;
  }
  return body;
}

export function fits(part: TextPart): boolean {
  return bodyOf(part).length + FOOTER_START.length + FOOTER_LENGTH <= TEXT_LIMIT;
}

export function compose(part: TextPart): TextContent {
  return { text: withFooter(bodyOf(part), part.footer), parseMode: "html" };
}

/** One of our messages, as the server gave it back, with another footer or none. The rest stays byte for byte. */
export function replaceFooter(content: TextContent, footer: string | undefined): TextContent {
  const html =
    content.parseMode === "html" ? content.text : writeTrueconf(readTrueconf(content.text, content.parseMode));
  return { text: withFooter(html.replace(FOOTER, ""), footer), parseMode: "html" };
}

/** What is left of a text whatever the server's sanitiser does to its markup, spaces and invisible characters. */
export function fingerprint({ text, parseMode }: TextContent): string {
  const visible = inlinesOf(readTrueconf(text, parseMode)).map(textOf).join("");
  return visible.replace(/[\s\p{Default_Ignorable_Code_Point}]/gu, "").normalize();
}

/** Whether the first italics, which follow the author's name, are the mark of `asCorrection`. */
export function isCorrection(content: unknown): boolean {
  const { data } = textContent.safeParse(content);
  const inlines = data ? inlinesOf(readTrueconf(data.text, data.parseMode)).slice(0, 3) : [];
  return inlines.some((it) => it.type === "text" && it.style?.italic && it.text.trim().startsWith(EDITED));
}
