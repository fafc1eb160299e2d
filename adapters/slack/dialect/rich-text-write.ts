import type { Json } from "../../../src/envelope/ids.ts";
import { contentOf, type Look, needsBlankLine, onOneLine } from "../../../src/format/layout.ts";
import { linkify } from "../../../src/format/links.ts";
import { textOf } from "../../../src/format/mentions.ts";
import { joinRuns, mergeRuns } from "../../../src/format/runs.ts";
import { isLanguage } from "../../../src/format/tidy.ts";
import { type Block, type Inline, type RichText, type Style, soleText, text } from "../../../src/format/tree.ts";
import { broadcastRange, DEFAULT_DATE_FORMAT, forSlack } from "./leaves.ts";

/** rich_text does not nest: a container says where it stands by its `indent` and its `border`, the bar of a quote. */
type Container =
  | { type: "rich_text_section" | "rich_text_quote"; border?: 1; content: Inline[] }
  | { type: "rich_text_preformatted"; border?: 1; language?: string; content: readonly Inline[] }
  | {
      type: "rich_text_list";
      style: "bullet" | "ordered";
      indent: number;
      offset?: number;
      border?: 1;
      items: Inline[][];
    };

interface Place {
  readonly quotes: number;
  readonly indent: number;
}

type Table = Extract<Block, { type: "table" }>;
type List = Extract<Block, { type: "list" }>;

const MAX_INDENT = 8;
const LOOK: Look = { quoteBar: "", content: forSlack, code: (code) => text(code, { code: true }) };

/** Slack refuses an empty text and an empty array of elements, so a blank tree gives no block at all. */
export function writeRichText(tree: RichText): Json[] {
  const sole = soleText(tree);
  if (sole && !sole.includes("://")) return [{ type: "rich_text", elements: [section([text(sole)])] }];
  const containers: Container[] = [];
  addBlocks(containers, tree, { quotes: 0, indent: 0 });
  return containers.length === 0 ? [] : [{ type: "rich_text", elements: containers.map(writeContainer) }];
}

function addBlocks(containers: Container[], tree: RichText, place: Place): void {
  tree.forEach((block, index) => {
    const border = place.quotes > 0 ? ({ border: 1 } as const) : undefined;
    if (block.type === "quote") addBlocks(containers, block.blocks, { ...place, quotes: place.quotes + 1 });
    else if (block.type === "list") addList(containers, block, place);
    else if (block.type === "code" || block.type === "maths") {
      const content = [text(block.type === "code" ? block.text : block.latex)];
      const language = block.type === "code" ? block.language : "latex";
      const named = isLanguage(language) && { language };
      containers.push({ type: "rich_text_preformatted", ...border, ...named, content });
    } else {
      const grid = block.type === "table" ? gridOf(block) : undefined;
      const gap = index === 0 || needsBlankLine(tree[index - 1], block) ? "\n\n" : "\n";
      if (grid) containers.push({ type: "rich_text_preformatted", ...border, content: grid });
      else addText(containers, contentOf(block, LOOK), gap, place);
    }
  });
}

/** Text goes on in the container before it, if that is of the same kind. */
function addText(containers: Container[], content: readonly Inline[], gap: string, { quotes }: Place): void {
  if (content.length === 0) return;
  const type = quotes > 0 ? "rich_text_quote" : "rich_text_section";
  const border = quotes > 1 ? 1 : undefined;
  const last = containers.at(-1);
  if (last?.type !== type || last.border !== border) {
    containers.push({ type, ...(border && { border }), content: [...content] });
  } else for (const inline of [text(gap), ...content]) last.content.push(inline);
}

/** An item holds only text. Its other blocks interrupt the list, which then resumes at the right number. */
function addList(containers: Container[], { start, items }: List, place: Place): void {
  let list: Extract<Container, { type: "rich_text_list" }> | undefined;
  items.forEach((item, position) => {
    if (list === undefined || containers.at(-1) !== list) {
      const offset = start === undefined ? 0 : start + position - 1;
      list = {
        type: "rich_text_list",
        style: start === undefined ? "bullet" : "ordered",
        indent: Math.min(place.indent, MAX_INDENT),
        ...(offset > 0 && { offset }),
        ...(place.quotes > 0 && { border: 1 }),
        items: [],
      };
      containers.push(list);
    }
    const lines: (readonly Inline[])[] = [];
    for (const block of item) {
      if (block.type !== "paragraph" && block.type !== "heading") break;
      lines.push(contentOf(block, LOOK));
    }
    list.items.push(joinRuns(lines, "\n\n"));
    addBlocks(containers, item.slice(lines.length), { ...place, indent: place.indent + 1 });
  });
}

/** Padding every row for one long cell would help nobody. */
const MAX_COLUMN = 40;

/** The table in aligned columns, unless it holds what a preformatted block cannot, such as a mention. */
function gridOf({ header, rows }: Table): Inline[] | undefined {
  const cells = rows.map((row) => row.map((cell) => onOneLine(forSlack(cell))));
  if (cells.flat(2).some((inline) => inline.type !== "text")) return undefined;
  const widthOf = (cell: readonly Inline[]): number => [...cell.map(textOf).join("")].length;
  const widths: number[] = [];
  for (const row of cells) {
    for (const [column, cell] of row.entries()) {
      widths[column] = Math.min(Math.max(widths[column] ?? 0, widthOf(cell)), MAX_COLUMN);
    }
  }
  const lines = cells.map((row) => {
    const padded = row.map((cell, column) => {
      const gap = column === row.length - 1 ? 0 : Math.max(0, (widths[column] ?? 0) - widthOf(cell));
      return [...cell.map((leaf) => text(textOf(leaf), linkOnly(leaf.style))), text(" ".repeat(gap))];
    });
    return joinRuns(padded, " | ");
  });
  if (header) lines.splice(1, 0, [text(widths.map((width) => "-".repeat(width)).join("-+-"))]);
  return linkify(joinRuns(lines, "\n"));
}

function linkOnly(style: Style | undefined): Style | undefined {
  return style?.link ? { link: style.link } : undefined;
}

function writeContainer(container: Container): Json {
  if (container.type === "rich_text_list") {
    const { items, ...list } = container;
    return { ...list, elements: items.map(section) };
  }
  const { content, ...fields } = container;
  return { ...fields, elements: writeElements(content) };
}

function section(content: readonly Inline[]): Json {
  return { type: "rich_text_section", elements: writeElements(content) };
}

function writeElements(content: readonly Inline[]): Json[] {
  const leaves = mergeRuns(content);
  return (leaves.length > 0 ? leaves : [text(" ")]).map(writeElement);
}

const MENTION_STYLES = ["bold", "italic", "strike"] as const;
const TEXT_STYLES = [...MENTION_STYLES, "underline", "code"] as const;

function writeElement(leaf: Inline): Json {
  const flags = (leaf.type === "text" ? TEXT_STYLES : MENTION_STYLES).filter((flag) => leaf.style?.[flag]);
  const style = flags.length > 0 && { style: Object.fromEntries(flags.map((flag) => [flag, true])) };
  const url = leaf.style?.link;
  switch (leaf.type) {
    case "user":
      return { type: "user", user_id: leaf.id, ...style };
    case "group":
      return { type: "usergroup", usergroup_id: leaf.id, ...style };
    case "room":
      return { type: "channel", channel_id: leaf.id, ...style };
    case "everyone":
      return { type: "broadcast", range: broadcastRange(leaf.name), ...style };
    case "emoji":
      return { type: "emoji", name: leaf.name };
    case "date": {
      const [timestamp, format] = [Math.floor(leaf.at / 1000), leaf.format ?? DEFAULT_DATE_FORMAT];
      const fallback = leaf.text && { fallback: leaf.text };
      return { type: "date", timestamp, format, ...fallback, ...(url && { url }), ...style };
    }
    default:
      if (!url) return { type: "text", text: textOf(leaf), ...style };
      return { type: "link", url, ...(textOf(leaf) !== url && { text: textOf(leaf) }), ...style };
  }
}
