import { oneLine } from "./characters.ts";
import { type Inline, inlinesOf, type Mention, mapInlines, type RichText, text } from "./tree.ts";

export function isMention(inline: Inline): inline is Mention & Inline {
  return inline.type === "user" || inline.type === "group" || inline.type === "room" || inline.type === "everyone";
}

/** The name without a sigil. Failing that, the readable start of an id that is an address, but never an opaque id. */
export function nameOf(mention: Mention): string {
  if (mention.name !== "") return oneLine(mention.name);
  if (mention.type === "everyone") return "all";
  return /^[@#]?([^\s!@:]+)[@:]/.exec(mention.id)?.[1] ?? `unknown-${mention.type}`;
}

/** What a leaf reads as. Only a text leaf can hold a line break. */
export function textOf(inline: Inline): string {
  switch (inline.type) {
    case "text":
      return inline.text;
    case "emoji":
      return `:${oneLine(inline.name)}:`;
    case "maths":
      return oneLine(inline.latex);
    case "date":
      return oneLine(inline.text);
    default:
      return (inline.type === "room" ? "#" : "@") + nameOf(inline);
  }
}

export const wordsOf = (content: readonly Inline[]): string => content.map(textOf).join("");

/** The leaf as text that notifies nobody. */
export function inert(leaf: Inline): Inline {
  return text(textOf(leaf), leaf.style);
}

export function silenceMentions(tree: RichText): RichText {
  return mapInlines(tree, (inline) => (isMention(inline) ? inert(inline) : inline));
}

/** Fills in empty names, with one look-up per id. A quoted mention has then served its purpose, and becomes text. */
export async function nameMentions(
  tree: RichText,
  lookUp: (mention: Mention) => Promise<string | undefined>,
): Promise<RichText> {
  const mentions = inlinesOf(tree).filter(isMention);
  if (mentions.length === 0) return tree;
  const keyOf = ({ type, id }: { type: string; id: string }): string => `${type} ${id}`;
  const names = new Map<string, string | undefined>();
  for (const mention of mentions) {
    if (mention.type === "everyone" || mention.name !== "" || names.has(keyOf(mention))) continue;
    names.set(keyOf(mention), await lookUp(mention));
  }
  return mapInlines(tree, (inline) => {
    if (!isMention(inline) || inline.type === "everyone") return inline;
    const named = { ...inline, name: inline.name || (names.get(keyOf(inline)) ?? "") };
    return named.type !== "room" && named.quoted ? inert(named) : named;
  });
}

/** One is enough to notify. */
const MOST_FOUND = 100;

/** Turns each match of a global pattern into a mention of everyone, except in code, links and quotes. */
export function findEveryone(tree: RichText, word: RegExp, name: string): RichText {
  let left = MOST_FOUND;
  return tree.flatMap((block): RichText => {
    if (block.type === "quote") return [block];
    return mapInlines([block], (inline) => {
      if (inline.type !== "text" || inline.style?.code || inline.style?.link) return inline;
      const { style } = inline;
      const everyone: Inline = style ? { type: "everyone", name, style } : { type: "everyone", name };
      const pieces: Inline[] = [];
      let done = 0;
      for (const match of inline.text.matchAll(word)) {
        if (left-- <= 0) break;
        if (match.index > done) pieces.push(text(inline.text.slice(done, match.index), style));
        pieces.push(everyone);
        done = match.index + match[0].length;
      }
      return done < inline.text.length ? [...pieces, text(inline.text.slice(done), style)] : pieces;
    });
  });
}
