import { graphemeStart } from "./characters.ts";
import { textOf } from "./mentions.ts";
import { type Block, type Inline, type RichText, text } from "./tree.ts";

/**
 * A tree's weight is a measure of the work of writing it, which is a microsecond or two for each unit. A block, an item,
 * a cell, a leaf and a line weigh one each, and so do this many characters.
 */
const CHARACTERS_PER_UNIT = 64;

export interface Division {
  readonly head: RichText;
  /** Empty when the head is the whole tree. */
  readonly tail: RichText;
  /** Whether the tail goes on in the head's last run of text. */
  readonly continues: boolean;
  /** Of the head. */
  readonly weight: number;
}

/** Undefined when all of it belongs to the head. */
type Halves<T> = readonly [head: T, tail: T] | undefined;

/**
 * Cuts a tree where it has reached a weight, in time that does not depend on the tail's depth or text.
 * With "nodes", text weighs nothing and is never cut.
 */
export function divide(tree: RichText, most: number, counting: "all" | "nodes" = "all"): Division {
  let weight = 0;
  let continues = false;

  const each = <T>(items: readonly T[], cut: (item: T) => Halves<T>): Halves<readonly T[]> => {
    for (let index = 0; index < items.length; index++) {
      if (weight++ >= most) return [items.slice(0, index), items.slice(index)];
      const halves = cut(items[index] as T);
      if (halves) return [items.slice(0, index + 1).with(index, halves[0]), items.slice(index).with(0, halves[1])];
    }
    return undefined;
  };

  /** Each line repeats the address of its link. */
  const words = (value: string, link = ""): Halves<string> => {
    if (counting === "nodes") return undefined;
    for (let from = 0; ; weight++) {
      const end = value.indexOf("\n", from) + 1 || value.length;
      const room = Math.max(0, Math.floor((most - weight) * CHARACTERS_PER_UNIT));
      if (end - from > room) {
        const at = from > 0 ? from : wordStart(value, room);
        return [value.slice(0, at), value.slice(at)];
      }
      weight += (end - from + link.length) / CHARACTERS_PER_UNIT;
      if (end === value.length) return undefined;
      from = end;
    }
  };

  const content = (run: readonly Inline[]): Halves<readonly Inline[]> => {
    const halves = each(run, (leaf) => both(words(textOf(leaf), leaf.style?.link), (half) => text(half, leaf.style)));
    continues = halves !== undefined && halves[0].length > 0;
    return halves;
  };

  const block = (node: Block): Halves<Block> => {
    continues = false;
    switch (node.type) {
      case "paragraph":
      case "heading":
        return both(content(node.content), (half) => ({ ...node, content: half }));
      case "code":
      case "maths": {
        const halves = words(node.type === "code" ? node.text : node.latex);
        continues = Boolean(halves?.[0]);
        return both(halves, (half) => (node.type === "code" ? { ...node, text: half } : { ...node, latex: half }));
      }
      case "quote":
        return both(blocks(node.blocks), (half) => ({ ...node, blocks: half }));
      case "list": {
        const [head, tail] = each(node.items, blocks) ?? [];
        if (!head || !tail) return undefined;
        const start = node.start === undefined ? {} : { start: node.start + node.items.length - tail.length };
        return [
          { ...node, items: head.at(-1)?.length === 0 ? head.slice(0, -1) : head },
          { ...node, items: tail, ...start },
        ];
      }
      case "table":
        return both(
          each(node.rows, (row) => each(row, content)),
          (rows) => ({ ...node, rows }),
        );
      case "rule":
        return undefined;
    }
  };

  const blocks = (all: RichText): Halves<RichText> => each(all, block);

  const [head, tail] = blocks(tree) ?? [tree, []];
  return { head, tail, continues, weight };
}

function both<T, Built>(halves: Halves<T>, build: (half: T) => Built): Halves<Built> {
  return halves && [build(halves[0]), build(halves[1])];
}

function wordStart(value: string, index: number): number {
  const from = Math.max(0, index - CHARACTERS_PER_UNIT);
  const near = value.slice(from, index + 2);
  return from + (near.lastIndexOf(" ") + 1 || graphemeStart(near, index - from));
}

/** Infinity for a tree that weighs more than `most`, of which no more is looked at. */
export function weigh(tree: RichText, most: number): number {
  const { tail, weight } = divide(tree, most);
  return tail.length > 0 ? Number.POSITIVE_INFINITY : weight;
}
