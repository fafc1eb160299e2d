import TurndownService from "turndown";
import { cleanText, oneLine, trimBreaks } from "./characters.ts";
import { element, htmlBlocks, htmlMaths, htmlText, RICH_MARKUP } from "./html-write.ts";
import { isLinkTo, linkify, spellLinks } from "./links.ts";
import { inert, textOf } from "./mentions.ts";
import { type Markup, mergeRuns, nest, splitLines } from "./runs.ts";
import { writeText } from "./text.ts";
import { type Inline, isBlankContent, mapContent, type RichText, soleText, text } from "./tree.ts";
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
  if (!service) {
    service = new TurndownService({ preformattedCode: true, blankReplacement: writeBlank });
    service.escape = escapeMarkdown;
    for (const [name, rule] of Object.entries(MARKDOWN_RULES)) service.addRule(name, rule);
  }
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

// The rules: what turndown lacks, or writes so that it would not read back the same.

/** The little that the rules need of turndown's DOM. */
interface Node {
  readonly nodeName: string;
  readonly textContent: string;
  readonly parentNode: Node | null;
  readonly firstChild: Node | null;
  readonly previousSibling: Node | null;
  readonly nextSibling: Node | null;
  readonly isBlock?: boolean;
  getAttribute(name: string): string | null;
}

interface Rule extends TurndownService.Rule {
  replacement(content: string, node: Node): string;
}

/** Put into long runs of white space, on which turndown takes quadratic time, and taken out afterwards. */
const SEAM = "\u0001";

const IN_WORD = String.raw`(?<=[\p{L}\p{N}])_(?=[\p{L}\p{N}])`;
const INLINE_MARKS = String.raw`[\\*_${"`"}[\]<~|]|(?<! )>|&(?=#?\w+;)|[!$#]$|:(?=//)|(?<=www)\.`;
const LINE_MARKS = String.raw`^[#+=-]|^:(?=-)|(?<=^\d{1,9})[.)](?=\s|$)`;
const MARKS = new RegExp(`(${IN_WORD})|${INLINE_MARKS}|${LINE_MARKS}`, "giu");

function escapeMarkdown(value: string): string {
  // A table takes the backslashes off its bars before the cell is read, which would leave a spoiler.
  return value.replace(MARKS, (mark, inWord?: string, index = 0) => {
    if (mark === "|" && (value[index - 1] ?? "|") === "|") return "&#124;";
    return inWord ?? (mark === "|" && index === value.length - 1 ? "&#124;" : `\\${mark}`);
  });
}

function isInside(node: Node, names: RegExp): boolean {
  return node.parentNode !== null && (names.test(node.parentNode.nodeName) || isInside(node.parentNode, names));
}

const CELL = /^T[HD]$/;
const asBlock = (content: string): string => `\n\n${content}\n\n`;

/**
 * Marks work only where Markdown's rules about the characters around them allow: here, between the edges of a line,
 * spaces and plain punctuation. Anywhere else, as inside a word, the style is written as HTML.
 */
function delimited(tag: string, mark: string): Rule {
  const isEdge = (sibling: Node | null, side: 0 | -1): boolean => {
    if (sibling === null || sibling.nodeName === "BR" || /^[OU]L$/.test(sibling.nodeName)) return true;
    return sibling.nodeName === "#text" && /[\s.,;:?()"'«»—]/.test(sibling.textContent.at(side) ?? "");
  };
  return {
    filter: (node: Node) => node.nodeName === tag.toUpperCase(),
    replacement(content, node) {
      const opens = /^\s/.test(node.textContent) || isEdge(node.previousSibling, -1);
      const closes = /\s/.test(node.textContent.at(-1) ?? "") || isEdge(node.nextSibling, 0);
      const isClear = !content.includes(SEAM) && !content.includes(`\\${mark[0]}`) && !content.endsWith("\\");
      return opens && closes && isClear ? mark + content + mark : `<${tag}>${content}</${tag}>`;
    },
  };
}

function longestRun(value: string): number {
  return (value.match(/`+/g) ?? []).reduce((longest, run) => Math.max(longest, run.length), 0);
}

function fenced(code: string, language: string): string {
  const fence = "`".repeat(Math.max(3, longestRun(code) + 1));
  return asBlock(`${fence}${language}\n${code}\n${fence}`);
}

function codeSpan(node: Node): string {
  const code = node.textContent.replaceAll("\u00a0", " ");
  const endsOuter =
    (code.includes("|") && isInside(node, /^(T[HD]|MARK)$/)) || (/[`[\]]/.test(code) && isInside(node, /^A$/));
  if (endsOuter || node.previousSibling?.nodeName === "CODE") return `<code>${escapeMarkdown(node.textContent)}</code>`;
  const ticks = "`".repeat(longestRun(code) + 1);
  const padding = /^[` ]/.test(code) || code.endsWith("`") ? " " : "";
  return ticks + padding + code + padding + ticks;
}

function link(content: string, node: Node): string {
  const href = node.getAttribute("href") ?? "";
  if (node.firstChild?.nodeName === "#text" && node.firstChild.textContent === href && node.textContent === href) {
    if (!/[<>|\\`]/.test(href)) return `<${href}>`;
  }
  return `[${content}](${href
    .replace(/[<>|\\`]/g, encodeURIComponent)
    .replace(/[()]/g, "\\$&")
    .replace(/&(?=#?\w+;)/g, "&amp;")})`;
}

/** Counting siblings for each one would take quadratic time, so each notes its position for the next. */
const positions = new WeakMap<Node, number>();

function positionOf(node: Node): number {
  const before = node.previousSibling;
  const position = positions.get(node) ?? (before?.nodeName === node.nodeName ? (positions.get(before) ?? 0) + 1 : 0);
  positions.set(node, position);
  return position;
}

function listItem(content: string, node: Node): string {
  const list = node.parentNode as Node;
  // Two lists in a row stay apart only if their markers differ.
  const isOdd = positionOf(list) % 2 === 1;
  const number = Math.max(0, Number(list.getAttribute("start") ?? 1)) + positionOf(node);
  const marker = list.nodeName === "OL" ? `${number}${isOdd ? ")" : "."} ` : isOdd ? "* " : "- ";
  return `${marker}${trimBreaks(content).replace(/\n(?!\n)/g, `\n${" ".repeat(marker.length)}`)}\n`;
}

/** Only a list that starts at 1, and with some text, may follow its item's line directly. */
function list(content: string, node: Node): string {
  const followsLine = node.parentNode?.nodeName === "LI" && /^(-|1\.) [^\n]/.test(content);
  return followsLine && !node.previousSibling?.isBlock ? `\n${content}\n` : asBlock(content);
}

const escapeBars = (cell: string): string => cell.replace(/(\\.)|\|/g, (_, escaped) => escaped ?? "\\|");

/** A table must have a header, as wide as its widest row. */
function table(content: string, node: Node): string {
  const rows = trimBreaks(content).split(/\n+/);
  const widthOf = (row: string): number => row.split(" | ").length;
  const width = rows.reduce((widest, row) => Math.max(widest, widthOf(row)), 1);
  const header = node.firstChild?.nodeName === "THEAD" ? (rows.shift() ?? "") : "|  |";
  return asBlock([header + "  |".repeat(width - widthOf(header)), `|${" --- |".repeat(width)}`, ...rows].join("\n"));
}

/** turndown skips the rules for an element without text. An empty item or row still takes its place. */
function writeBlank(_: string, node: Node): string {
  if (node.nodeName === "LI") return listItem("", node);
  return node.isBlock && node.nodeName !== "TR" ? "\n\n" : "";
}

const MARKDOWN_RULES: Readonly<Record<string, Rule>> = {
  bold: delimited("strong", "**"),
  italic: delimited("em", "_"),
  strike: delimited("del", "~~"),
  spoiler: { filter: "mark", replacement: (content) => `||${content}||` },
  html: {
    filter: ["u", "sup", "sub"],
    replacement: (content, { nodeName }) => `<${nodeName.toLowerCase()}>${content}</${nodeName.toLowerCase()}>`,
  },
  colour: {
    filter: "span",
    replacement: (content, node) => `<font color="${node.getAttribute("data-mx-color")}">${content}</font>`,
  },
  link: { filter: "a", replacement: link },
  code: { filter: "code", replacement: (_, node) => codeSpan(node) },
  codeBlock: {
    filter: "pre",
    replacement: (_, node) =>
      fenced(node.textContent, node.firstChild?.getAttribute("class")?.slice("language-".length) ?? ""),
  },
  maths: {
    filter: (node: Node) => node.getAttribute("data-mx-maths") !== null,
    replacement(_, node) {
      const latex = node.getAttribute("data-mx-maths") ?? "";
      return node.nodeName === "DIV" ? fenced(latex, "math") : `$\`${latex}\`$`;
    },
  },
  lineBreak: {
    filter: "br",
    replacement(_, node) {
      if (isInside(node, CELL) || isInside(node, /^H\d$/)) return "<br>";
      return [node.previousSibling, node.nextSibling].some((other) => other?.nodeName === "BR") ? "\n\n" : "  \n";
    },
  },
  heading: {
    filter: ["h1", "h2", "h3", "h4", "h5", "h6"],
    replacement: (content, node) => asBlock(`${"#".repeat(Number(node.nodeName[1]))} ${content}`),
  },
  // After a bullet, dashes would join it as one rule.
  rule: { filter: "hr", replacement: (_, node) => asBlock(node.parentNode?.nodeName === "LI" ? "___" : "---") },
  list: { filter: ["ul", "ol"], replacement: list },
  listItem: { filter: "li", replacement: listItem },
  table: { filter: "table", replacement: table },
  row: { filter: "tr", replacement: (content) => `|${content}\n` },
  cell: { filter: ["th", "td"], replacement: (content) => ` ${escapeBars(content)} |` },
};
