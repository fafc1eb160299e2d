import { linkTo } from "../../../src/format/links.ts";
import { readMarkdown } from "../../../src/format/markdown-read.ts";
import { joinRuns } from "../../../src/format/runs.ts";
import {
  type Cell,
  type Inline,
  isBlankContent,
  type RichText,
  restyle,
  runsOf,
  text,
} from "../../../src/format/tree.ts";
import { readMrkdwn, readUnstyled } from "./mrkdwn-read.ts";
import { readRichText } from "./rich-text-read.ts";
import { asBlock, asTextObject } from "./wire.ts";

type WireBlock = ReturnType<typeof asBlock>;

export interface ReadBlocks {
  readonly tree: RichText;
  /** False when a block was of a type that we do not know, so that the message's own text may say more. */
  readonly isWhole: boolean;
}

export function readBlocks(blocks: readonly unknown[]): ReadBlocks {
  const known = blocks.map((json) => readKnownBlock(asBlock(json)));
  return { tree: known.flatMap((tree, index) => tree ?? scavenge(blocks[index])), isWhole: !known.includes(undefined) };
}

function readKnownBlock(block: WireBlock): RichText | undefined {
  switch (block.type) {
    case "rich_text":
      return readRichText(block.elements);
    case "section":
      return [
        ...readTextObject(block.text),
        ...block.fields.flatMap(readTextObject),
        ...readButtons([block.accessory]),
      ];
    case "header":
      return [{ type: "heading", level: 3, content: runOf(block.text) }];
    case "divider":
      return [{ type: "rule" }];
    case "context":
      return row(block.elements.map(runOf), " ");
    case "image":
      return row([linked(block.title ?? block.alt_text, block.image_url)]);
    case "video":
      return row([linked(block.title, block.title_url ?? block.video_url), runOf(block.description)], "\n");
    case "actions":
    case "context_actions":
      return readButtons(block.elements);
    case "markdown":
      return typeof block.text === "string" ? readMarkdown(block.text) : [];
    case "table":
    case "data_table": {
      const rows = block.rows.map((cells) => (Array.isArray(cells) ? cells.map(readCell) : []));
      return [...row([runOf(block.caption)]), { type: "table", header: true, rows }];
    }
    case "input":
      return [];
    default:
      return undefined;
  }
}

function readTextObject(json: unknown): RichText {
  const { type, text: source, value } = asTextObject(typeof json === "string" ? { text: json } : json);
  if (type === "mrkdwn") return readMrkdwn(source ?? "");
  const isRaw = type === "raw_text" || type === "raw_number";
  return [{ type: "paragraph", content: isRaw ? [text(source ?? value ?? "")] : readUnstyled(source ?? "") }];
}

function runOf(textObject: unknown): Inline[] {
  return joinRuns(runsOf(readTextObject(textObject)), "\n");
}

function readCell(json: unknown): Cell {
  const { type, elements } = asBlock(json);
  return type === "rich_text" ? joinRuns(runsOf(readRichText(elements)), "\n") : runOf(json);
}

/** A text object, or a string, as the label of a link. Without a label the address shows. */
export function linked(label: unknown, url = ""): Inline[] {
  const content = runOf(label);
  const style = linkTo(url);
  return (isBlankContent(content) ? [text(url)] : content).map((inline) => restyle(inline, style));
}

/** One paragraph of the runs that are not blank. */
export function row(runs: readonly (readonly Inline[])[], separator = " · "): RichText {
  const shown = runs.filter((run) => !isBlankContent(run));
  return shown.length > 0 ? [{ type: "paragraph", content: joinRuns(shown, separator) }] : [];
}

/** Only a button that is a link can work from another platform. */
export function readButtons(elements: readonly unknown[]): RichText {
  return row(elements.map(asBlock).map((button) => (button.url ? linked(button.text, button.url) : [])));
}

/** Slack keeps adding types of block, but builds them of the same text objects and blocks. */
function scavenge(block: unknown): RichText {
  const found: RichText[] = [];
  for (const pending = [block]; pending.length > 0; ) {
    const json = pending.pop();
    if (typeof json !== "object" || json === null) continue;
    const part = asBlock(json);
    if (part.type === "mrkdwn" || part.type === "plain_text") found.push(readTextObject(json));
    else if (part.type === "button") found.push(readButtons([json]));
    else {
      const known = readKnownBlock(part);
      found.push(known ?? (typeof part.title === "string" ? readTextObject(part.title) : []));
      if (!known) for (const child of Object.values(json).reverse()) pending.push(child);
    }
  }
  return found.flat();
}
