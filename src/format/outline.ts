import type { Block, Inline, RichText } from "./tree.ts";

/** A part of a tree seen as one string, so that it can be cut at any offset in time proportional to the cut. */
export interface Outline<Part> {
  /** The text, with one character for each leaf that cannot be cut, and breaks between blocks. */
  readonly text: string;
  cut(from: number, to: number): Part;
}

export const UNCUTTABLE = "\ufffc";

export function outlineOf(tree: RichText): Outline<RichText> {
  return sequence(tree.map(blockOutline), "\n\n", (blocks) => blocks);
}

export function contentOutline(content: readonly Inline[]): Outline<Inline[]> {
  return sequence(content.map(leafOutline), "", (kept) => kept);
}

function blockOutline(block: Block): Outline<Block> {
  switch (block.type) {
    case "paragraph":
    case "heading":
      return sequence(block.content.map(leafOutline), "", (content) => ({ ...block, content }));
    case "code":
      return { text: block.text, cut: (from, to) => ({ ...block, text: block.text.slice(from, to) }) };
    case "maths":
      return { text: block.latex, cut: (from, to) => ({ ...block, latex: block.latex.slice(from, to) }) };
    case "quote":
      return sequence(block.blocks.map(blockOutline), "\n\n", (blocks) => ({ ...block, blocks }));
    case "list":
      return sequence(block.items.map(outlineOf), "\n\n", (items, skipped) =>
        block.start === undefined ? { ...block, items } : { ...block, items, start: block.start + skipped },
      );
    case "table": {
      const rows = block.rows.map((row) => sequence(row.map(contentOutline), " ", (cells) => cells));
      return sequence(rows, "\n", (kept, skipped) => ({ ...block, rows: kept, header: block.header && skipped === 0 }));
    }
    case "rule":
      return { text: UNCUTTABLE, cut: () => block };
  }
}

function leafOutline(inline: Inline): Outline<Inline> {
  if (inline.type !== "text") return { text: UNCUTTABLE, cut: () => inline };
  return { text: inline.text, cut: (from, to) => ({ ...inline, text: inline.text.slice(from, to) }) };
}

function sequence<Child, Part>(
  children: readonly Outline<Child>[],
  gap: string,
  build: (kept: Child[], skipped: number) => Part,
): Outline<Part> {
  const starts: number[] = [];
  let text = "";
  for (const child of children) {
    if (starts.length > 0) text += gap;
    starts.push(text.length);
    text += child.text;
  }
  const startOf = (index: number): number => starts[index] ?? Number.POSITIVE_INFINITY;
  // An empty child, such as an empty cell, keeps its place.
  const endOf = (index: number): number => startOf(index) + (children[index]?.text.length || 1);

  return {
    text,
    cut(from, to) {
      const first = lastWhere(0, children.length, (count) => endOf(count - 1) <= from);
      const kept: Child[] = [];
      for (let index = first; startOf(index) < to || (to >= text.length && index < children.length); index++) {
        const child = children[index] as Outline<Child>;
        kept.push(child.cut(Math.max(0, from - startOf(index)), to - startOf(index)));
      }
      return build(kept, first);
    },
  };
}

/** The greatest number up to `high` for which `holds` does, by bisection. It is taken to hold for `low`. */
export function lastWhere(low: number, high: number, holds: (candidate: number) => boolean): number {
  let [good, bad] = [low, high + 1];
  while (bad - good > 1) {
    const middle = (good + bad) >>> 1;
    if (holds(middle)) good = middle;
    else bad = middle;
  }
  return good;
}
