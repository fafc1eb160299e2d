import { cleanText, escapeHtml, escapeText } from "../../src/format/characters.ts";
import { type HtmlOptions, parseHtml } from "../../src/format/html.ts";
import { BASIC_MARKUP, htmlText, keepSpaces } from "../../src/format/html-write.ts";
import { type Line, type Look, layOut } from "../../src/format/layout.ts";
import { afford, checkSize } from "../../src/format/limits.ts";
import { isLinkTo, spellLinks } from "../../src/format/links.ts";
import { MARKS, type MarkdownSyntax, markdownToHtml } from "../../src/format/marked.ts";
import { findEveryone, inert, nameOf, silenceMentions, textOf, wordsOf } from "../../src/format/mentions.ts";
import { mapStretches, mergeRuns, nest } from "../../src/format/runs.ts";
import { readText, spellScripts, spellSpoilers } from "../../src/format/text.ts";
import { isLanguage } from "../../src/format/tidy.ts";
import {
  type Inline,
  type Mention,
  mapInlines,
  plain,
  type RichText,
  restyle,
  soleText,
  text,
} from "../../src/format/tree.ts";

/** Unseen, and no place for a line to break. */
const WORD_JOINER = "\u2060";

/** `@all` as a word of its own, and so not in an address. */
const EVERYONE = /(?<![\p{L}\p{N}_/@.])@all(?![\p{L}\p{N}_@]|[.-][\p{L}\p{N}])/gu;

/** Apps add `&do=profile`, `/resource` or `?key=value` to the id. Other links of this scheme lead to calls. */
function mentionOf(href: string, label: string): Mention | undefined {
  const id = /^trueconf:(?:\/\/)?([^\s\\/&?]+)/i.exec(href.trim())?.[1]?.toLowerCase();
  if (id === undefined) return undefined;
  const name = label.replace(/^@/, "");
  return { type: "user", id, name: id.includes("@") && name.toLowerCase() === id ? "" : name };
}

function withoutDefusing(inline: Inline): Inline {
  return inline.type === "text" ? text(inline.text.replaceAll(`@${WORD_JOINER}`, "@"), inline.style) : inline;
}

type ParseMode = "text" | "markdown" | "html";

const HTML: HtmlOptions = { keepsWhitespace: true, mention: mentionOf };

export function readTrueconf(text: string, parseMode: ParseMode): RichText {
  checkSize(text);
  const tree = parse(text, parseMode).flatMap((block) => (block.type === "quote" ? silenceMentions([block]) : block));
  return text.includes("@") ? mapInlines(findEveryone(tree, EVERYONE, "all"), withoutDefusing) : tree;
}

function parse(text: string, parseMode: ParseMode): RichText {
  if (parseMode === "text") return readText(text);
  // Either a tag or a newline breaks a line, and the two together break it once.
  if (parseMode === "html") return parseHtml(text.replace(/(<br ?\/?>)\r?\n/gi, "$1"), HTML);
  const [covered, rest] = afford(cleanText(text), MARKS);
  return [...parseHtml(fromMarkdown(covered), HTML), ...plain(rest)];
}

/** TrueConf's Markdown has inline styles only, with `__x__` as underline. Everything else shows as typed. */
const MARKDOWN: MarkdownSyntax = {
  hasBlocks: false,
  overrides: {
    renderer: {
      strong({ raw, tokens }) {
        return raw.startsWith("__") && `<u>${this.parser.parseInline(tokens)}</u>`;
      },
      codespan: ({ raw }) => escapeText(raw),
    },
    tokenizer: { tag: () => undefined },
  },
};

/** A reply that quotes a passage opens with `>passage` and a blank line. */
function fromMarkdown(text: string): string {
  const toHtml = (source: string): string => markdownToHtml(source, MARKDOWN) ?? escapeText(source);
  const end = text.startsWith(">") ? text.indexOf("\n\n") : -1;
  if (end < 0) return toHtml(text);
  return `<quote>${toHtml(text.slice(0, end).replace(/^> ?/gm, ""))}</quote>${toHtml(text.slice(end + 2))}`;
}

/** Any other scheme fails the whole message. `trueconf:` is accepted too, but notifies. */
const SCHEMES = ["http", "https", "mailto"];

/** TrueConf has no fixed-width type, so code keeps the backticks that it is typed with elsewhere. */
const LOOK: Look = {
  quoteBar: "│ ",
  content(content) {
    const linked = spellLinks(content.map(liveOrText), (url) => isLinkTo(SCHEMES, url));
    return mapStretches(spellSpoilers(spellScripts(linked)), "code", (code) => [
      text("`", code[0]?.style),
      ...code,
      text("`", code.at(-1)?.style),
    ]);
  },
  code: (code, language) => text(`\`\`\`${isLanguage(language) ? language : ""}\n${code}\n\`\`\``),
};

const NEEDS_CARE = /^ |[@\n\t]| {2}/;

export function writeTrueconf(tree: RichText): string {
  const sole = soleText(tree);
  if (sole !== undefined && !NEEDS_CARE.test(sole)) return htmlText(sole);
  const writeLine = (line: Line): string => nest(keepSpaces(defuseEveryone(mergeRuns(line))), BASIC_MARKUP, writeLeaf);
  return layOut(tree, LOOK).map(writeLine).join("<br>");
}

function liveOrText(inline: Inline): Inline {
  return inline.type === "user" || inline.type === "everyone" ? restyle(inline, { link: undefined }) : inert(inline);
}

function writeLeaf(leaf: Inline): string {
  if (leaf.type === "everyone") return "@all";
  if (leaf.type !== "user") return htmlText(textOf(leaf));
  const label = defuseEveryone([text(nameOf(leaf))]).map(writeLeaf);
  return `<a href="${escapeHtml(`trueconf:${leaf.id}`)}">${label.join("")}</a>`;
}

/** Where TrueConf looks for `@all` is not documented, so it is broken up wherever it stands, also across styles. */
function defuseEveryone(line: readonly Inline[]): Inline[] {
  const whole = wordsOf(line);
  let start = 0;
  return line.map((inline) => {
    const offset = start;
    start += textOf(inline).length;
    if (inline.type !== "text") return inline;
    const defused = inline.text.replace(/@/g, (sign, index: number) =>
      /^all(?![a-z\d])/i.test(whole.slice(offset + index + 1, offset + index + 5)) ? sign + WORD_JOINER : sign,
    );
    return text(defused, inline.style);
  });
}
