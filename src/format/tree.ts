import type { Block, Inline, RichText, Style } from "../envelope/rich-text.ts";

export type * from "../envelope/rich-text.ts";

export function text(value: string, style?: Style): Inline {
  return style ? { type: "text", text: value, style } : { type: "text", text: value };
}

export function paragraph(...content: Inline[]): Block {
  return { type: "paragraph", content };
}

/** Literal text as a tree. */
export function plain(value: string, style?: Style): RichText {
  return value === "" ? [] : [paragraph(text(value, style))];
}

export function inlinesOf(tree: RichText): Inline[] {
  const found: Inline[] = [];
  mapContent(tree, (content) => {
    for (const inline of content) found.push(inline);
    return content;
  });
  return found;
}

export function mapInlines(tree: RichText, change: (inline: Inline) => Inline | readonly Inline[]): RichText {
  return mapContent(tree, (content) => content.flatMap((inline) => change(inline)));
}

/** Changes each paragraph, heading and table cell as a whole. */
export function mapContent(tree: RichText, change: (content: readonly Inline[]) => readonly Inline[]): RichText {
  return tree.map((block): Block => {
    switch (block.type) {
      case "paragraph":
      case "heading":
        return { ...block, content: change(block.content) };
      case "quote":
        return { ...block, blocks: mapContent(block.blocks, change) };
      case "list":
        return { ...block, items: block.items.map((item) => mapContent(item, change)) };
      case "table":
        return { ...block, rows: block.rows.map((row) => row.map((cell) => change(cell))) };
      default:
        return block;
    }
  });
}

/** The content of every block, for a place that can hold only lines. */
export function runsOf(tree: RichText): (readonly Inline[])[] {
  return tree.flatMap((block): (readonly Inline[])[] => {
    switch (block.type) {
      case "paragraph":
      case "heading":
        return [block.content];
      case "code":
        return [[text(block.text, { code: true })]];
      case "maths":
        return [[block]];
      case "quote":
        return runsOf(block.blocks);
      case "list":
        return block.items.flatMap(runsOf);
      case "table":
        return block.rows.flat();
      default:
        return [];
    }
  });
}

/** Puts `lead` into the first paragraph, or in a paragraph of its own before any other block. */
export function prepend(lead: readonly Inline[], tree: RichText): RichText {
  if (lead.length === 0) return tree;
  const [first] = tree;
  if (first?.type !== "paragraph") return [paragraph(...lead), ...tree];
  return tree.with(0, { type: "paragraph", content: [...lead, ...first.content] });
}

/** Joins trees with neighbouring paragraphs as lines of one, so that a card stays compact. */
export function stack(trees: readonly RichText[]): RichText {
  const blocks: Block[] = [];
  let lines: Inline[] | undefined;
  for (const block of trees.flat()) {
    if (block.type !== "paragraph") {
      lines = undefined;
      blocks.push(block);
    } else if (lines) for (const inline of [text("\n"), ...block.content]) lines.push(inline);
    else {
      lines = [...block.content];
      blocks.push({ type: "paragraph", content: lines });
    }
  }
  return blocks;
}

export function isBlank(tree: RichText): boolean {
  return tree.every((block) => {
    switch (block.type) {
      case "paragraph":
      case "heading":
        return isBlankContent(block.content);
      case "code":
        return block.text.trim() === "";
      case "maths":
        return block.latex.trim() === "";
      case "quote":
        return isBlank(block.blocks);
      case "list":
        return block.items.every(isBlank);
      case "table":
        return block.rows.every((row) => row.every(isBlankContent));
      default:
        return false;
    }
  });
}

export function isBlankContent(content: readonly Inline[]): boolean {
  return content.every((inline) => inline.type === "text" && inline.text.trim() === "");
}

/** The text of a tree that is one unstyled run, as most messages are. Writers take a short cut with it. */
export function soleText(tree: RichText): string | undefined {
  const [block] = tree;
  if (tree.length !== 1 || block?.type !== "paragraph" || block.content.length !== 1) return undefined;
  const [inline] = block.content;
  return inline?.type === "text" && !inline.style ? inline.text : undefined;
}

/** Adds styles to a leaf, and takes away those given as undefined. */
export function restyle(inline: Inline, changes: Style | undefined): Inline {
  if (!changes) return inline;
  const { style: before, ...leaf } = inline;
  const entries = Object.entries({ ...before, ...changes }).filter(([, value]) => value !== undefined);
  return entries.length === 0 ? leaf : { ...leaf, style: Object.fromEntries(entries) };
}
