import type { IOptions } from "sanitize-html";
import { sanitizeHtml } from "./libraries.cjs";
import { allowance, breakBefore, MAX_DEPTH, PIECE } from "./limits.ts";

const words = (list: string): string[] => list.split(" ");

/** Elements that start a new line, without a meaning of their own in the tree. */
export const LINE_TAGS = new Set(
  words("div summary details caption dl dt dd section article header footer figure figcaption center li tr td th"),
);
const BLOCK_TAGS = words("p h1 h2 h3 h4 h5 h6 blockquote quote pre ul ol table thead tbody tfoot hr mx-reply");
const INLINE_TAGS = words("a b strong i em u ins s del strike code tt kbd samp sup sub span font br img");
export const VOID_TAGS: ReadonlySet<string> = new Set(words("br hr img"));
/** Elements whose end tag may be left out before a sibling. */
const SELF_ENDING = new Set(words("p li tr td th dt dd a"));
/** Their content is not text that anyone wrote to be read. */
const HIDDEN_TAGS = words("script style");

export const KNOWN_TAGS: ReadonlySet<string> = new Set([...LINE_TAGS, ...BLOCK_TAGS, ...INLINE_TAGS]);

const OPTIONS: IOptions = {
  allowedTags: [...KNOWN_TAGS],
  nonTextTags: HIDDEN_TAGS,
  allowedAttributes: {
    a: ["href"],
    img: ["src", "alt", "title", "data-mx-emoticon"],
    ol: ["start"],
    code: ["class"],
    span: ["data-mx-color", "data-mx-spoiler", "data-mx-maths"],
    div: ["data-mx-maths"],
    font: ["color", "data-mx-color"],
  },
  // `linkTo` judges addresses, so that one with an unusual scheme can still be shown as text.
  allowedSchemesAppliedToAttributes: [],
};

/** Well-formed HTML with known tags and attributes only, for as much as the allowance covers. `rest` is untouched. */
export function sanitize(html: string): { safe: string; rest: string } {
  const { balanced, end } = balance(html);
  return { safe: balanced && sanitizeHtml()(balanced, OPTIONS), rest: html.slice(end) };
}

const ATTRIBUTES = String.raw`(?:\s[^<>"']*(?:(?:"[^"]{0,16384}"|'[^']{0,16384}')[^<>"']*){0,32}|/)?`;
export const TAG = new RegExp(String.raw`<(/?)([a-z][\w:-]{0,40})(${ATTRIBUTES})>`, "gi");
const TAG_OR_BRACKET = new RegExp(`${TAG.source}|<!(?:--(?:[^<-]|-(?!->)){0,4096}--|doctype[^<>]*)>|[<&]`, "gi");

/** A list takes two elements a level, and styles some more. */
const MAX_OPEN = 2 * MAX_DEPTH + 20;

/** In tags that are kept. */
const PRICE = { droppedTag: 1 / 10, entity: 1 / 4, character: 1 / 128 };
/** So that the cut can wait for the start of a line. */
const OVERDRAFT = 200;
const BETWEEN_WORDS = /^<(?:br|p|li|tr|div|h[1-6])\b/i;

/**
 * The parser takes quadratic time on deep nesting, and swallows the words after a stray `<`. So this leaves out the
 * tags beyond a depth, closes the others in order, and makes text of every `<` that does not start a tag.
 */
function balance(html: string): { balanced: string; end: number } {
  const open: string[] = [];
  const closeFrom = (index: number): string => open.splice(index).reduce((tags, name) => `</${name}>${tags}`, "");

  const mended = ([match, slash, tagName, attributes = ""]: RegExpExecArray): string => {
    if (tagName === undefined) return match === "<" ? "&lt;" : match === "&" ? match : "";
    const name = tagName.toLowerCase();
    if (!KNOWN_TAGS.has(name) && !HIDDEN_TAGS.includes(name)) return "";
    const tag = `<${name}${attributes.replaceAll("<", "&lt;").replaceAll(">", "&gt;")}>`;
    if (VOID_TAGS.has(name)) return slash && name !== "br" ? "" : tag;
    if (slash) return open.includes(name) ? closeFrom(open.lastIndexOf(name)) : "";
    const sibling = SELF_ENDING.has(name) && open.at(-1) === name ? closeFrom(-1) : "";
    if (open.length >= MAX_OPEN) return INLINE_TAGS.includes(name) ? "" : "<br>";
    open.push(name);
    return sibling + tag;
  };

  const left = allowance();
  if (left.tags <= 0) return { balanced: "", end: 0 };
  left.tags -= PIECE;
  let [balanced, done] = ["", 0];
  for (TAG_OR_BRACKET.lastIndex = 0; ; done = TAG_OR_BRACKET.lastIndex) {
    const match = TAG_OR_BRACKET.exec(html);
    const words = html.slice(done, match?.index);
    const room = Math.max(0, Math.floor((left.tags + OVERDRAFT) / PRICE.character));
    const isSpent = left.tags < (match && BETWEEN_WORDS.test(match[0]) ? 0 : -OVERDRAFT);
    left.tags -= PRICE.character * (words.length + (match?.[0].length ?? 0));
    if (!match || isSpent || words.length > room) {
      const length = words.length <= room ? words.length : breakBefore(words, room);
      return { balanced: balanced + words.slice(0, length), end: done + length };
    }
    const markup = mended(match);
    left.tags -= markup === "" ? PRICE.droppedTag : markup[0] === "&" ? PRICE.entity : 1;
    balanced += words + markup;
  }
}
