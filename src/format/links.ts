import { cleanText, oneLine } from "./characters.ts";
import { textOf, wordsOf } from "./mentions.ts";
import { mapStretches } from "./runs.ts";
import { type Inline, restyle, type Style, text } from "./tree.ts";

/** A longer address travels as text, which can be split. */
export const MAX_LINK_LENGTH = 2048;

const MOST_REPEATED = 8 * MAX_LINK_LENGTH;

/** Whether a link has so many lines that its address, which most writers repeat on each, would swamp them. */
export function sprawls(url: string, label: readonly Inline[]): boolean {
  const breaks = Math.ceil(MOST_REPEATED / url.length);
  return wordsOf(label).split("\n", breaks + 1).length > breaks;
}

/** Whether the address is absolute, well formed, and has one of the schemes. */
export function isLinkTo(schemes: readonly string[], url: string): boolean {
  const [, scheme = "", rest] = /^([a-z]+):(\S+)$/i.exec(url) ?? [];
  if (!schemes.includes(scheme.toLowerCase()) || url.length > MAX_LINK_LENGTH) return false;
  return (!/^(https?|ftp)$/i.test(scheme) || rest?.startsWith("//") === true) && URL.canParse(url);
}

/** The style of a link to an address as the wire gave it. */
export function linkTo(address: string): Style | undefined {
  if (address === "") return undefined;
  const link = cleanText(address)
    .trim()
    .replace(/[\n\t]/g, "");
  return link === "" || isScript(link) ? undefined : { link };
}

/** A program in the place of an address. Browsers skip blanks and control characters in the scheme. */
function isScript(url: string): boolean {
  return /^(javascript|vbscript|data):/i.test(url.replace(/[\s\p{Cc}]/gu, ""));
}

/** Whether the label already tells the address. */
function showsAddress(label: string, url: string): boolean {
  const bare = (address: string): string => address.replace(/^(https?:\/\/|mailto:|tel:)|\/$/gi, "");
  return bare(label.trim()) === bare(url);
}

/**
 * Turns each link that is not kept into `label (address)`. A script is nothing to read, so only its label stays.
 * With `spelt`, an address is written out only once.
 */
export function spellLinks(
  content: readonly Inline[],
  keeps: (url: string, label: readonly Inline[]) => boolean,
  spelt?: Set<string>,
): readonly Inline[] {
  return mapStretches(content, "link", (stretch, url) => {
    if (keeps(url, stretch)) return stretch;
    const label = stretch.map((inline) => restyle(inline, { link: undefined }));
    if (spelt?.has(url) || isScript(url) || showsAddress(wordsOf(label), url)) return label;
    spelt?.add(url);
    return [...label, text(` (${oneLine(cleanText(url))})`, stretch[0]?.style?.spoiler && { spoiler: true })];
  });
}

export const BARE_URL = /\bhttps?:\/\/[^\s<>"`|\\\u200b\u2060]+/gi;

/** A match of `BARE_URL` without the punctuation of the sentence around it. */
export function trimUrl(match: string, punctuation = ""): string {
  const count = (character: string): number => match.split(character).length;
  const unopened: Record<string, number> = { ")": count(")") - count("("), "]": count("]") - count("[") };
  let end = match.length;
  for (; end > 0; end--) {
    const last = match.charAt(end - 1);
    const surplus = unopened[last] ?? 0;
    if (surplus > 0) unopened[last] = surplus - 1;
    else if (!`.,;:!?'»”’…。${punctuation}`.includes(last)) break;
  }
  return match.slice(0, end);
}

/** Makes links of bare addresses, for dialects that would leave them dead or read markup into them. */
export function linkify(content: readonly Inline[]): Inline[] {
  return content.flatMap((inline) => {
    if (inline.type !== "text" || inline.style?.link || inline.style?.code) return inline;
    const pieces: Inline[] = [];
    let done = 0;
    for (const match of inline.text.matchAll(BARE_URL)) {
      const url = trimUrl(match[0]);
      if (!isLinkTo(["http", "https"], url)) continue;
      pieces.push(text(inline.text.slice(done, match.index), inline.style), text(url, { ...inline.style, link: url }));
      done = match.index + url.length;
    }
    return [...pieces, text(inline.text.slice(done), inline.style)].filter((piece) => textOf(piece) !== "");
  });
}
