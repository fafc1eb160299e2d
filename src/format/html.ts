import type { ChildNode, Element } from "domhandler";
import { cleanText, trimBreaks } from "./characters.ts";
import { LINE_TAGS, sanitize } from "./html-sanitize.ts";
import { stripHtml } from "./html-strip.ts";
import { htmlparser2 } from "./libraries.cjs";
import { checkSize } from "./limits.ts";
import { linkTo } from "./links.ts";
import { joinRuns } from "./runs.ts";
import { codeBlock, tidy } from "./tidy.ts";
import {
  type Block,
  type Inline,
  isBlank,
  isBlankContent,
  type Mention,
  plain,
  type RichText,
  restyle,
  runsOf,
  type Style,
  text,
} from "./tree.ts";

export interface HtmlOptions {
  /** Line breaks and runs of spaces in the source are meant, rather than collapsed as in a browser. */
  readonly keepsWhitespace?: boolean;
  /** The mention that a link stands for, if any. */
  readonly mention?: (href: string, label: string) => Mention | undefined;
  /** Leaves out Matrix's `<mx-reply>`. Otherwise its content is read like any other. */
  readonly dropsReplyFallback?: boolean;
}

export function readHtml(html: string, options: HtmlOptions = {}): RichText {
  checkSize(html);
  return parseHtml(html, options);
}

/** `readHtml` for HTML that was made from input whose size has been checked. */
export function parseHtml(html: string, options: HtmlOptions = {}): RichText {
  const clean = cleanText(html);
  if (!/[<&]/.test(clean)) {
    const flow = new Flow(options.keepsWhitespace);
    flow.text(clean, undefined);
    return tidy(flow.finish());
  }
  const { safe, rest } = sanitize(clean);
  const blocks = safe === "" ? [] : readBlocks(htmlparser2().parseDocument(safe).children, options);
  if (rest === "") return tidy(blocks);
  const isCutInFallback = options.dropsReplyFallback && isBlank(blocks);
  const fallbackEnd = isCutInFallback ? rest.indexOf(FALLBACK_END) : -1;
  if (fallbackEnd >= 0) return parseHtml(rest.slice(fallbackEnd), { ...options, dropsReplyFallback: false });
  return tidy([...blocks, ...plain(stripHtml(rest))]);
}

const FALLBACK_END = "</mx-reply>";

type Context = HtmlOptions & { readonly style?: Style };

const STYLES = new Map<string, Style>([
  ...["b", "strong"].map((tag) => [tag, { bold: true }] as const),
  ...["i", "em"].map((tag) => [tag, { italic: true }] as const),
  ...["u", "ins"].map((tag) => [tag, { underline: true }] as const),
  ...["s", "del", "strike"].map((tag) => [tag, { strike: true }] as const),
  ...["code", "tt", "kbd", "samp"].map((tag) => [tag, { code: true }] as const),
  ["sup", { script: "super" }],
  ["sub", { script: "sub" }],
]);

function readBlocks(nodes: readonly ChildNode[], context: Context): RichText {
  const flow = new Flow(context.keepsWhitespace);
  pour(nodes, flow, context);
  return flow.finish();
}

function pour(nodes: readonly ChildNode[], flow: Flow, context: Context): void {
  for (const node of nodes) {
    if (node.type === "text") flow.text(node.data, context.style);
    if (!isElement(node) || (node.name === "mx-reply" && context.dropsReplyFallback)) continue;
    const blocks = blocksOf(node, context);
    const leaf = blocks ? undefined : leafOf(node, context);
    if (blocks) flow.blocks(blocks);
    else if (leaf) flow.leaf(restyle(leaf, context.style));
    else if (node.name === "br") flow.lineBreak(context.style);
    else {
      const style = styleOf(node);
      const spoilerReason = node.attribs["data-mx-spoiler"];
      if (spoilerReason) flow.text(`(${spoilerReason}) `, context.style);
      if (LINE_TAGS.has(node.name)) flow.freshLine();
      pour(node.children, flow, style ? { ...context, style: { ...context.style, ...style } } : context);
      if (LINE_TAGS.has(node.name)) flow.freshLine();
    }
  }
}

function styleOf({ name, attribs }: Element): Style | undefined {
  if (name === "a") return linkTo(attribs.href ?? "");
  const color = (attribs["data-mx-color"] ?? attribs.color ?? "").toLowerCase();
  const style: Style = {
    ...STYLES.get(name),
    ...(/^#[\da-f]{6}$/.test(color) && { color }),
    ...("data-mx-spoiler" in attribs && { spoiler: true }),
  };
  return Object.keys(style).length > 0 ? style : undefined;
}

function leafOf(element: Element, options: HtmlOptions): Inline | undefined {
  const { name, attribs } = element;
  if (attribs["data-mx-maths"]) return { type: "maths", latex: attribs["data-mx-maths"] };
  if (name === "img") return imageOf(element);
  if (name !== "a" || !attribs.href) return undefined;
  const label = rawText(element).trim();
  const mention = options.mention?.(attribs.href, label);
  const link = linkTo(attribs.href);
  return mention ?? (label === "" && link?.link ? text(link.link, link) : undefined);
}

function imageOf({ attribs }: Element): Inline {
  const label = attribs.alt || attribs.title || "";
  const name = /^:?([^\s:]+):?$/.exec(label)?.[1];
  if (name && "data-mx-emoticon" in attribs) return { type: "emoji", name };
  const link = /^https?:/i.test(attribs.src ?? "") ? linkTo(attribs.src ?? "") : undefined;
  return text(label || (link?.link ?? "[image]"), link);
}

function blocksOf(element: Element, context: Context): RichText | undefined {
  const { name, attribs, children } = element;
  if (/^h[1-6]$/.test(name)) return [{ type: "heading", level: Number(name[1]), content: readRun(element, context) }];
  if (name === "div" && attribs["data-mx-maths"]) return [{ type: "maths", latex: attribs["data-mx-maths"] }];
  switch (name) {
    case "p":
      return readBlocks(children, context);
    case "blockquote":
    case "quote":
      return [{ type: "quote", blocks: readBlocks(children, context) }];
    case "pre":
      return [readCode(element, context)];
    case "ul":
    case "ol":
      return [readList(element, context)];
    case "table":
      return readTable(element, context);
    case "hr":
      return [{ type: "rule" }];
    default:
      return undefined;
  }
}

function readCode(pre: Element, { style }: Context): Block {
  const code = trimBreaks(rawText(pre));
  // A block has no styles, and would give the secret away.
  if (style?.spoiler) return { type: "paragraph", content: [text(code, { ...style, code: true })] };
  const classes = pre.children.find(isElement)?.attribs.class ?? "";
  return codeBlock(code, /(?:^| )language-(\S+)/.exec(classes)?.[1]);
}

function readList({ name, attribs, children }: Element, context: Context): Block {
  const items: Block[][] = [];
  for (const child of children) {
    const isItem = isElement(child) && child.name === "li";
    if (child.type === "text" && child.data.trim() === "") continue;
    // Editors put a sublist beside its item as often as inside it.
    if (isItem || items.length === 0) items.push([]);
    for (const block of readBlocks(isItem ? child.children : [child], context)) items.at(-1)?.push(block);
  }
  if (name === "ul") return { type: "list", items };
  return { type: "list", start: /^-?\d{1,9}$/.test(attribs.start ?? "") ? Number(attribs.start) : 1, items };
}

/** A caption, and whatever else is in no cell, goes above the table. */
function readTable(table: Element, context: Context): RichText {
  const strays: ChildNode[] = [];
  const pick = (nodes: readonly ChildNode[], names: RegExp): Element[] =>
    nodes.flatMap((node) => {
      if (isElement(node) && /^t(head|body|foot)$/.test(node.name)) return pick(node.children, names);
      if (isElement(node) && names.test(node.name)) return node;
      strays.push(node);
      return [];
    });
  const cells = pick(table.children, /^tr$/)
    .map((row) => pick(row.children, /^t[hd]$/))
    .filter((row) => row.length > 0);
  const rows = cells.map((row) => row.map((cell) => readRun(cell, context)));
  const hasHeadings = cells[0]?.every((cell) => cell.name === "th") ?? false;
  // Markdown demands a header, so a table without one has an empty one.
  const header = hasHeadings && !rows[0]?.every(isBlankContent);
  if (hasHeadings && !header) rows.shift();
  return [...readBlocks(strays, context), { type: "table", header, rows }];
}

/** A heading or a cell holds no blocks, so those inside become its lines. */
function readRun(element: Element, context: Context): Inline[] {
  return joinRuns(runsOf(readBlocks(element.children, context)), "\n");
}

function rawText(node: ChildNode): string {
  if (node.type === "text") return node.data;
  if (!isElement(node)) return "";
  if (node.name === "br") return "\n";
  if (node.name === "img") return node.attribs.alt || node.attribs.title || "[image]";
  return node.children.map(rawText).join("") + (node.name === "p" || LINE_TAGS.has(node.name) ? "\n" : "");
}

function isElement(node: ChildNode): node is Element {
  return node.type === "tag";
}

/** Gathers leaves into paragraphs, between blocks, and treats white space as a browser does. */
class Flow {
  readonly #blocks: Block[] = [];
  readonly #keepsWhitespace: boolean;
  #content: Inline[] = [];
  /** What the line ends in so far. */
  #last: "break" | "space" | "word" = "break";
  /** White space that is written only if the line goes on. */
  #pending: Inline | undefined;

  constructor(keepsWhitespace = false) {
    this.#keepsWhitespace = keepsWhitespace;
  }

  text(value: string, style: Style | undefined): void {
    if (this.#keepsWhitespace) {
      this.#words(value, style);
      return;
    }
    const collapsed = value.replace(/[ \t\n\f\r]+/g, " ");
    const words = collapsed.replace(/^ | $/g, "");
    if (collapsed.startsWith(" ")) this.#space(style);
    this.#words(words, style);
    if (collapsed.endsWith(" ")) this.#space(style);
  }

  leaf(inline: Inline): void {
    if (this.#pending) this.#content.push(this.#pending);
    this.#pending = undefined;
    this.#content.push(inline);
    this.#last = "word";
  }

  lineBreak(style: Style | undefined): void {
    this.#pending = undefined;
    this.leaf(text("\n", style));
    this.#last = "break";
  }

  /** Goes to a new line, unless this one is still empty. */
  freshLine(): void {
    if (this.#last !== "break") this.lineBreak(undefined);
  }

  /** Ends the paragraph, and adds blocks after it. */
  blocks(blocks: RichText): void {
    if (this.#content.length > 0) this.#blocks.push({ type: "paragraph", content: this.#content });
    for (const block of blocks) this.#blocks.push(block);
    [this.#content, this.#last, this.#pending] = [[], "break", undefined];
  }

  finish(): RichText {
    this.blocks([]);
    return this.#blocks;
  }

  #space(style: Style | undefined): void {
    if (this.#last === "break" || this.#pending) return;
    [this.#pending, this.#last] = [text(" ", style), "space"];
  }

  /** No-break spaces that only stand in for indentation, or for a run of spaces, become spaces again. */
  #words(value: string, style: Style | undefined): void {
    if (value === "") return;
    const before = this.#last === "word" ? "x" : " ";
    const spaced = (before + value).replace(/(?<=\s)\u00a0|\u00a0(?=\s)/g, " ").slice(1);
    this.leaf(text(spaced, style));
    if (spaced.endsWith(" ")) this.#last = "space";
    if (spaced.endsWith("\n")) this.#last = "break";
  }
}
