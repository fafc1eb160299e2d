import { cleanText, trimBreaks } from "./characters.ts";
import { allowance, MAX_DEPTH } from "./limits.ts";
import { MAX_LINK_LENGTH, spellLinks, sprawls } from "./links.ts";
import { isMention } from "./mentions.ts";
import { mergeRuns } from "./runs.ts";
import { transcribe } from "./text.ts";
import { type Block, type Inline, isBlank, mapContent, plain, type RichText, restyle, text } from "./tree.ts";
import { divide } from "./weight.ts";

/** The last step of every reader: a tree of bounded depth and size, with clean text and nothing empty in it. */
export function tidy(tree: RichText): RichText {
  const left = allowance();
  const spelt = new Set<string>();
  const keepsLink = (url: string, label: readonly Inline[]): boolean => {
    left.linkUnits -= url.length * label.length;
    return url.length <= MAX_LINK_LENGTH && left.linkUnits >= 0 && !sprawls(url, label);
  };
  const tidyContent = (content: readonly Inline[]): Inline[] =>
    trimContent(mergeRuns(spellLinks(mergeRuns(content).map(cleanLeaf), keepsLink, spelt)));
  return prune(mapContent(flatten(lighten(tree), MAX_DEPTH), tidyContent));
}

/** Keeps the nodes that a message may have, and the words and addresses of all the others. */
export function lighten(tree: RichText): RichText {
  const { head, tail } = divide(tree, allowance().nodes, "nodes");
  return tail.length === 0 ? tree : [...head, ...plain(transcribe(tail))];
}

/** Slack takes 100 attachments in a message, and Discord 10 embeds. */
const MOST_CARDS = 1000;

/** Reads each card of a message. Of those beyond any sensible number, only the values are kept, one to a line. */
export function readCards<Card>(cards: readonly Card[], read: (card: Card) => RichText): Block[] {
  const values: string[] = [];
  for (const pending: unknown[] = cards.slice(MOST_CARDS).reverse(); pending.length > 0; ) {
    const json = pending.pop();
    if (typeof json === "object" && json !== null)
      for (const child of Object.values(json).reverse()) pending.push(child);
    else if (typeof json === "string" || typeof json === "number") values.push(String(json));
  }
  return [...cards.slice(0, MOST_CARDS).flatMap((card) => read(card)), ...plain(cleanText(values.join("\n")))];
}

/** Takes the blocks out of the quotes and lists that lie deeper than `depth`. */
export function flatten(tree: RichText, depth: number): RichText {
  return tree.flatMap((block): Block | RichText => {
    if (block.type === "quote") {
      return depth > 0 ? { ...block, blocks: flatten(block.blocks, depth - 1) } : flatten(block.blocks, 0);
    }
    if (block.type !== "list") return block;
    const items = block.items.map((item) => flatten(item, depth - 1));
    return depth > 0 ? { ...block, items } : items.flat();
  });
}

function cleanLeaf(inline: Inline): Inline {
  if (inline.type === "text") return text(cleanText(inline.text), inline.style);
  const leaf = cleanStrings(inline);
  return isMention(leaf) ? restyle(leaf, { link: undefined }) : leaf;
}

function cleanStrings<Node extends object>(node: Node): Node {
  const entries = Object.entries(node).map(([key, value]) => [
    key,
    typeof value === "string" ? cleanText(value) : value,
  ]);
  return Object.fromEntries(entries);
}

/** Drops the line breaks at both ends. */
function trimContent(content: Inline[]): Inline[] {
  const holdsMore = (inline: Inline): boolean => inline.type !== "text" || trimBreaks(inline.text) !== "";
  const kept = content.slice(Math.max(0, content.findIndex(holdsMore)), content.findLastIndex(holdsMore) + 1);
  return kept.map((inline, index) => {
    if (inline.type !== "text") return inline;
    const value = index === 0 ? trimBreaks(inline.text, "start") : inline.text;
    return text(index === kept.length - 1 ? trimBreaks(value, "end") : value, inline.style);
  });
}

function prune(tree: RichText): RichText {
  return tree.flatMap((block): Block | RichText => {
    if (block.type === "quote") {
      const blocks = prune(block.blocks);
      return blocks.length > 0 ? { ...block, blocks } : [];
    }
    if (block.type === "list") return block.items.length > 0 ? { ...block, items: block.items.map(prune) } : [];
    if (isBlank([block])) return [];
    return block.type === "code" || block.type === "maths" ? cleanStrings(block) : block;
  });
}

/** A code block, with its language only if that is a plain name. */
export function codeBlock(code: string, language?: string): Block {
  return isLanguage(language) ? { type: "code", text: code, language } : { type: "code", text: code };
}

export function isLanguage(language: string | undefined): language is string {
  return language !== undefined && /^[\w+#.-]{1,40}$/.test(language);
}
