import type { MarkedExtension } from "marked";
import { cleanText, escapeText } from "./characters.ts";
import { parseHtml } from "./html.ts";
import { KNOWN_TAGS, TAG, VOID_TAGS } from "./html-sanitize.ts";
import { htmlMaths } from "./html-write.ts";
import { marked } from "./libraries.cjs";
import { afford, checkSize } from "./limits.ts";
import { MARKS, markdownToHtml, type Span } from "./marked.ts";
import { plain, type RichText, soleText } from "./tree.ts";

/** Spoilers as on Discord, and maths in the form of GitHub's that a price cannot be taken for. */
const SPANS: readonly Span[] = [
  { open: "||", close: "||", nests: true, html: (inner) => `<span data-mx-spoiler="">${inner}</span>` },
  { open: "$`", close: "`$", nests: false, html: (latex) => htmlMaths("span", latex) },
];

/** GitHub's Markdown, with a newline as a line break, as in any chat. */
export function readMarkdown(input: string): RichText {
  checkSize(input);
  const source = cleanText(input);
  if (/^\p{L}[\p{L}\p{N} ,.!?'-]*$/u.test(source) && !/www\.| {2}| $/i.test(source)) return plain(source);
  const [covered, rest] = afford(source, MARKS);
  const html = covered && markdownToHtml(covered, { hasBlocks: true, overrides: overridesFor(covered), spans: SPANS });
  if (html === undefined) return plain(source);
  const tree = html === "" ? [] : parseHtml(html);
  if (rest === "") return tree;
  return soleText(tree) === covered.trimEnd() ? plain(source) : [...tree, ...plain(rest)];
}

const HTML_BLOCK = /^ {0,3}<(?:!--|\/?(?:blockquote|details|div|dl|h[1-6]|hr|[ou]l|p|pre|summary|table)[\s/>])/i;

/** A tag counts only if it is known and is closed somewhere: `List<int>` and "use <b> for bold" are text. */
function overridesFor(source: string): MarkedExtension {
  const closed = new Set(Array.from(source.matchAll(/<\/([a-z\d-]+)>/gi), ([, name = ""]) => name.toLowerCase()));
  const counts = (name: string): boolean => KNOWN_TAGS.has(name) && (VOID_TAGS.has(name) || closed.has(name));
  return {
    tokenizer: {
      // False leaves the decision to marked.
      html: (rest) => (HTML_BLOCK.test(rest) ? false : undefined),
      // An underlined heading has one line. In a list item, marked would search all the rest from every line.
      lheading(rest) {
        const [twoLines] = /^.+\n {0,3}[=-].*/.exec(rest) ?? [];
        return twoLines === undefined ? undefined : marked().Tokenizer.prototype.lheading.call(this, twoLines);
      },
      // In a chat, the line under a quote is the answer to it. Joining such lines also takes marked quadratic time.
      blockquote(rest) {
        if (!/^ {0,3}>/.test(rest)) return undefined;
        const end = rest.search(/\n(?! {0,3}>)/);
        return marked().Tokenizer.prototype.blockquote.call(this, end < 0 ? rest : rest.slice(0, end));
      },
    },
    renderer: {
      html: ({ text }) =>
        /^<(?!!--)[!?]/.test(text)
          ? escapeText(text)
          : text.replace(TAG, (tag, _, name: string) => (counts(name.toLowerCase()) ? tag : escapeText(tag))),
      code: ({ text, lang }) => lang === "math" && htmlMaths("div", text),
      checkbox: ({ checked }) => (checked ? "☑ " : "☐ "),
    },
  };
}
