import { oneLine } from "./characters.ts";
import { wordsOf } from "./mentions.ts";
import { joinRuns, splitLines } from "./runs.ts";
import { type Block, type Inline, type RichText, restyle, text } from "./tree.ts";

/** What differs between the dialects that have lines but no blocks. */
export interface Look {
  /** Stands before each line of a quote. */
  readonly quoteBar: string;
  /** Prepares a paragraph, heading or cell before it is cut into lines. */
  content(content: readonly Inline[]): readonly Inline[];
  /** Shows a block of code, line breaks included. */
  code(code: string, language?: string): Inline;
}

export type Line = readonly Inline[];

const RULE = "──────────";

const BULLETS = "•◦▪";

/** A wider margin would leave no room for the text, so deeper levels share it. */
const MAX_MARGIN = 40;

/** Draws blocks with characters: bullets, numbers, indentation and bars. */
export function layOut(tree: RichText, look: Look): Line[] {
  const lines: Line[] = [];
  forEachRun(tree, look, (content, opening, margin) => {
    splitLines(content).forEach((line, index) => {
      const full = index === 0 ? opening : margin;
      const lead = line.length > 0 ? full : full.trimEnd();
      lines.push(lead === "" ? line : [text(lead), ...line]);
    });
  });
  return lines;
}

/** Gives each run of text with what stands before its first line, and before its others. */
export function forEachRun(
  tree: RichText,
  look: Look,
  take: (content: readonly Inline[], opening: string, margin: string) => void,
): void {
  /** The bullets and numbers that wait for the next line, in the place of its margin. */
  let opening: string | undefined;

  const add = (margin: string, content: readonly Inline[]): void => {
    take(content, opening ?? margin, margin);
    opening = undefined;
  };

  const indented = (blocks: RichText, margin: string, level: number, first: string, rest: string): void => {
    const isFull = margin.length >= MAX_MARGIN;
    opening = (isFull ? margin : (opening ?? margin)) + first;
    if (blocks.length === 0) add(margin, []);
    draw(blocks, isFull ? margin : margin + rest, level);
  };

  const draw = (blocks: RichText, margin: string, level: number): void => {
    blocks.forEach((block, index) => {
      if (needsBlankLine(blocks[index - 1], block)) add(margin, []);
      if (block.type === "quote") indented(block.blocks, margin, level, look.quoteBar, look.quoteBar);
      else if (block.type !== "list") add(margin, contentOf(block, look));
      else {
        block.items.forEach((item, position) => {
          const marker = block.start === undefined ? BULLETS[level % BULLETS.length] : `${block.start + position}.`;
          indented(item, margin, level + 1, `${marker} `, "    ");
        });
      }
    });
  };

  draw(tree, "", 0);
}

/** Blocks of different kinds tell themselves apart. */
export function needsBlankLine(before: Block | undefined, block: Block): boolean {
  return before !== undefined && (before.type === block.type || (block.type === "heading" && !introduces(before)));
}

/** What ends in a colon, as an author's name does, belongs to the block after it. */
function introduces(block: Block): boolean {
  return block.type === "paragraph" && wordsOf(block.content).trimEnd().endsWith(":");
}

const embolden = (inline: Inline): Inline => restyle(inline, { bold: true });

/** A block that holds no other blocks, as one run. */
export function contentOf(block: Exclude<Block, { type: "quote" | "list" }>, look: Look): readonly Inline[] {
  switch (block.type) {
    case "paragraph":
      return look.content(block.content);
    case "heading":
      return look.content(block.content.map(embolden));
    case "code":
      return [look.code(block.text, block.language)];
    case "maths":
      return [look.code(block.latex)];
    case "rule":
      return [text(RULE)];
    case "table": {
      const rows = block.rows.map((row, index) => {
        const cells = row.map((cell) => look.content(block.header && index === 0 ? cell.map(embolden) : cell));
        return joinRuns(cells.map(onOneLine), " | ");
      });
      return joinRuns(rows, "\n");
    }
  }
}

export function onOneLine(content: readonly Inline[]): Inline[] {
  return content.map((inline) => (inline.type === "text" ? text(oneLine(inline.text), inline.style) : inline));
}
