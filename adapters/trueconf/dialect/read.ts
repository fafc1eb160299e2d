import { afford } from "../../../src/format/allowance.ts";
import { cleanText } from "../../../src/format/characters.ts";
import { escapeText } from "../../../src/format/escape.ts";
import { type HtmlOptions, parseHtml } from "../../../src/format/html.ts";
import { checkSize } from "../../../src/format/limits.ts";
import { MARKS, type MarkdownSyntax, markdownToHtml } from "../../../src/format/marked.ts";
import { findEveryone, silenceMentions } from "../../../src/format/mentions.ts";
import { readText } from "../../../src/format/text.ts";
import { plain, type RichText } from "../../../src/format/tree.ts";
import { mapInlines } from "../../../src/format/walk.ts";
import { EVERYONE, mentionOf, withoutDefusing } from "./mentions.ts";

export type ParseMode = "text" | "markdown" | "html";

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
