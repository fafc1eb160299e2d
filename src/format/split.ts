import { graphemeStart, trimBreaks } from "./characters.ts";
import { spellLinks, sprawls } from "./links.ts";
import { inert } from "./mentions.ts";
import { outlineOf, UNCUTTABLE } from "./outline.ts";
import { type Inline, isBlank, mapContent, paragraph, plain, type RichText, text } from "./tree.ts";

type Fits = (part: RichText) => boolean;
/** So many units of what is left. */
type First = (length: number) => RichText;

/** Best first: between paragraphs, lines, words. */
const BOUNDARIES = ["\n\n", "\n", " "];

/** At the start of a part: line breaks, or so much white space that it would only make blank parts. */
const SKIPPED = /\n+|\s{4096,}/y;

/** Each trial costs as much as writing the part, so a long part may stay short of full by about one in this many. */
const PRECISION = 64;

const SHORT = 140;
/** A tab may become four entities. */
const WIDEST_ESCAPE = 24;

const BRIEF_UNITS = 320;
const UNITS_PER_LEAF = 40;
/** Each line opens its styles again, and a tab may become four entities. */
const COSTLY = /[\p{Cc}\u2028\u2029]/u;

/** One short line of text. However it is escaped and styled, it fits in a message anywhere. */
export function isBrief([block, second]: RichText): boolean {
  if (block?.type !== "paragraph" || second) return false;
  let units = 0;
  for (const inline of block.content) {
    if (inline.type !== "text" || inline.style?.link || COSTLY.test(inline.text)) return false;
    units += UNITS_PER_LEAF + inline.text.length;
  }
  return units <= BRIEF_UNITS;
}

/**
 * Cuts a tree into parts that fit. Only the line breaks at a cut are left out, since a new message starts a new line.
 * Whatever is shorter than a part that fits must fit too. Once `isEnough` holds for the number of parts so far, all that
 * is left becomes the last one, uncut.
 */
export function split(tree: RichText, fits: Fits, isEnough?: (made: number) => boolean): RichText[] {
  if (fits(tree)) return [tree];
  const { text: whole, cut } = outlineOf(withoutGiants(tree, fits));
  const parts: RichText[] = [];
  let guess = 256;
  for (let from = 0; from < whole.length; ) {
    SKIPPED.lastIndex = from;
    if (SKIPPED.test(whole)) {
      from = SKIPPED.lastIndex;
      continue;
    }
    if (isEnough?.(parts.length)) return [...parts, cut(from, whole.length)];
    const first: First = (length) => cut(from, from + length);
    const room = longest(guess, whole.length - from, (length) => fits(first(length)));
    const { part, length } = take(whole.slice(from, from + room + 2), room, first, fits);
    if (!isBlank(part)) parts.push(part);
    from += length;
    guess = Math.max(room, 1);
  }
  return parts;
}

/** A link or a leaf that is too long for any part becomes text, which can be cut. */
function withoutGiants(tree: RichText, fits: Fits): RichText {
  // One trial spares thousands.
  const short = fits(plain("x".repeat(SHORT * WIDEST_ESCAPE))) ? SHORT : 0;
  const stays = (leaf: Inline): boolean => JSON.stringify(leaf).length <= short || fits([paragraph(leaf)]);
  return mapContent(tree, (content) =>
    spellLinks(
      content.map((inline) => (inline.type === "text" || stays(inline) ? inline : inert(inline))),
      (link, label) => !sprawls(link, label) && stays(text("link", { link })),
    ),
  );
}

/** Steps away from the guess in growing strides before it bisects, so that no trial is much longer than the answer. */
function longest(guess: number, most: number, fits: (length: number) => boolean): number {
  let [good, bad] = [0, most + 1];
  const attempt = (length: number): boolean => {
    const isGood = fits(length);
    if (isGood) good = length;
    else bad = length;
    return isGood;
  };
  const tolerance = (): number => Math.floor(Math.min(good || bad, most) / PRECISION) || 1;
  if (attempt(Math.min(guess, most))) {
    for (let stride = tolerance(); good < most && attempt(Math.min(good + stride, most)); )
      stride = Math.min(stride * 4, good);
  } else {
    for (let stride = tolerance(); bad > stride && !attempt(bad - stride); ) stride *= 4;
  }
  while (bad - good > tolerance()) attempt((good + bad) >>> 1);
  return good;
}

/** The next part. Half an address can take more room than the whole, so each cut is tried before it is made. */
function take(ahead: string, room: number, first: First, fits: Fits): { part: RichText; length: number } {
  const length = room >= ahead.length ? room : boundary(ahead, room);
  const part = first(trimBreaks(ahead.slice(0, length), "end").length);
  if (fits(part)) return { part, length };
  if (room > 0) return take(ahead, Math.floor(length * 0.9), first, fits);
  // The styles and blocks around a single character leave no room for it.
  return { part: ahead.startsWith(UNCUTTABLE) ? part : plain(ahead.slice(0, length)), length };
}

/** Where to cut `ahead`, of which `room` units fit. A better boundary is not worth a part less than a third full. */
function boundary(ahead: string, room: number): number {
  for (const mark of BOUNDARIES) {
    const at = mark === " " ? ahead.lastIndexOf(mark, room - 1) + 1 : ahead.lastIndexOf(mark, room);
    if (at > room / 3 && at <= room && graphemeStart(ahead, at) === at) return at;
  }
  const codePointEnd = (index: number): number => index + ((ahead.codePointAt(index) ?? 0) > 0xffff ? 2 : 1);
  const endsInPair = room > 0 && codePointEnd(room - 1) > room;
  return graphemeStart(ahead, room) || (endsInPair ? room - 1 : room) || codePointEnd(0);
}
