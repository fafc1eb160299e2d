import TurndownService from "turndown";
import { cleanText, oneLine } from "./characters.ts";
import { element, htmlBlocks, htmlMaths, htmlText, RICH_MARKUP } from "./html-write.ts";
import { isLinkTo, linkify, spellLinks } from "./links.ts";
import { escapeMarkdown, fenced, MARKDOWN_RULES, SEAM, writeBlank } from "./markdown-rules.ts";
import { inert, textOf } from "./mentions.ts";
import { type Markup, mergeRuns, nest, splitLines } from "./runs.ts";
import { writeText } from "./text.ts";
import { type Inline, type RichText, text } from "./tree.ts";
import { isBlankContent, mapContent, soleText } from "./walk.ts";
import { divide } from "./weight.ts";

const SCHEMES = ["http", "https", "ftp", "mailto", "tel"];

/** Each style has an element of its own name, for the rules to tell them by. */
const MARKUP: Markup = { ...RICH_MARKUP, spoiler: element("mark") };

let service: TurndownService | undefined;

/** GitHub's Markdown, with inline HTML for what that lacks. */
export function writeMarkdown(tree: RichText): string {
  const sole = soleText(tree);
  if (sole !== undefined && !/^\s|\s$|\s\s|[^\S ]|:\/\//.test(sole)) return escapeMarkdown(cleanText(sole));
  const shown = mapContent(tree, (content) =>
    linkify(mergeRuns(spellLinks(content.map(textOrMaths), (url) => isLinkTo(SCHEMES, url)))),
  );
  // No mark of Markdown's reaches across a blank line, so each line is closed in itself.
  const html = htmlBlocks(shown, (content) =>
    splitLines(content)
      .map((line) => (isBlankContent(line) ? "" : nest(line, MARKUP, writeLeaf)))
      .join("<br>"),
  );
  service ??= createService();
  return service.turndown(cleanText(html).replace(/\s{32}(?=\s)|(?:&nbsp;){32}/g, `$&${SEAM}`)).replaceAll(SEAM, "");
}

/** turndown takes several times as long as the other writers. */
const HEAVIEST = 3000;
/** Each of these costs it as much as a leaf. */
const COSTLY = /:\/\/|\t| {16}|[&<>]{1,8}/;

/** As `writeMarkdown`, in bounded time: beyond some thousands of lines and styles, the rest is text in a fence. */
export function writeMarkdownQuickly(tree: RichText): string {
  let { head, tail } = divide(tree, HEAVIEST);
  for (let most = HEAVIEST / 2; writeText(head).split(COSTLY, HEAVIEST).length === HEAVIEST && most >= 1; most /= 2) {
    ({ head, tail } = divide(tree, most));
  }
  return tail.length === 0 ? writeMarkdown(tree) : (writeMarkdown(head) + fenced(writeText(tail), "")).trim();
}

function textOrMaths(inline: Inline): Inline {
  if (inline.type !== "maths") return inert(inline);
  const latex = oneLine(inline.latex).trim();
  return /[`|]|^$/.test(latex) || inline.style?.code
    ? text(latex, { ...inline.style, code: true })
    : { ...inline, latex };
}

function writeLeaf(leaf: Inline): string {
  return leaf.type === "maths" ? htmlMaths("span", leaf.latex) : htmlText(textOf(leaf));
}

function createService(): TurndownService {
  const created = new TurndownService({ preformattedCode: true, blankReplacement: writeBlank });
  created.escape = escapeMarkdown;
  for (const [name, rule] of Object.entries(MARKDOWN_RULES)) created.addRule(name, rule);
  return created;
}
