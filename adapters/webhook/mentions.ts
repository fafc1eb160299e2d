import { checkSize } from "../../src/format/limits.ts";
import { findEveryone, inert, isMention } from "../../src/format/mentions.ts";
import { type Inline, inlinesOf, type Mention, mapInlines, type RichText, text } from "../../src/format/tree.ts";

const MOST_MENTIONS = 16;
const MOST_CANDIDATES = 2000;
const EVERYONE = /(?<![\p{L}\p{N}_/@.])@(?:all|everyone|channel|here|room)(?![\p{L}\p{N}_@]|[.:-][\p{L}\p{N}])/gu;

/** `@<ID>`, Discord's `<@ID>` and `<@&ID>`, and a bare `@ID` that has the form of some platform's. */
const TYPED =
  /@<[^\s<>]{1,255}>|<@[^\s<>]{1,255}>|(?<![^\s(*_~>,;])@(?:[\w.=+-]{1,200}[@:][\w.:-]{0,200}\w|[A-Z][A-Z\d]{2,20}\b)/g;

// Unicode keeps these two for a program's own use.
const PLACEHOLDER = /\ufdd0(\d+)\ufdd1/g;

/** Whom a post may notify. */
export interface Allowed {
  readonly users: boolean;
  readonly groups: boolean;
  readonly everyone: boolean;
}

/** The mention that an id makes on one of the bridge's accounts, if any. */
export type Identify = (id: string) => Promise<Extract<Mention, { type: "user" | "group" }> | undefined>;

/**
 * Reads text in which ids may be typed, and which a dialect would take for tags or addresses. Each becomes a
 * candidate: a mention whose `name` is what was typed.
 */
export function readWithIds(source: string, read: (source: string) => RichText): RichText {
  checkSize(source);
  const typed: string[] = [];
  const clean = source.replace(/[\ufdd0\ufdd1]/g, "");
  let [marked, done] = ["", 0];
  for (const match of clean.includes("@") ? clean.matchAll(TYPED) : []) {
    if (typed.length === MOST_CANDIDATES) break;
    marked += `${clean.slice(done, match.index)}\ufdd0${typed.push(match[0]) - 1}\ufdd1`;
    done = match.index + match[0].length;
  }
  if (typed.length === 0) return read(source);
  const tree = mapInlines(read(marked + clean.slice(done)), (inline) => {
    if (inline.type !== "text" || inline.style?.code || inline.style?.link) return inline;
    return inline.text.split(PLACEHOLDER).flatMap((piece, index): Inline | [] => {
      if (index % 2 === 0) return piece === "" ? [] : text(piece, inline.style);
      const name = typed[Number(piece)] ?? "";
      const id = /^@[^@<]*:/.test(name) ? name : name.replace(/^(?:@<|<@[!&]?|@)|>$/g, "");
      return { type: "user", id, name, realm: "", ...(inline.style && { style: inline.style }) };
    });
  });
  const restore = (value: string): string => value.replace(PLACEHOLDER, (_, index) => typed[Number(index)] ?? "");
  return JSON.parse(JSON.stringify(tree), (_, value) => (typeof value === "string" ? restore(value) : value));
}

const isTyped = (mention: Mention): boolean => mention.type === "user" && mention.realm === "";

/** What stays of a mention that notifies nobody. */
function asText(mention: Mention & Inline): Inline {
  if (mention.type === "everyone") return inert(mention);
  return isTyped(mention) ? text(mention.name, mention.style) : inert({ ...mention, name: mention.name || mention.id });
}

/** Turns into text every mention that the post may not make. */
export function restrictMentions(tree: RichText, allowed: Allowed): RichText {
  let count = 0;
  return mapInlines(allowed.everyone ? findEveryone(tree, EVERYONE, "all") : tree, (inline) => {
    if (!isMention(inline)) return inline;
    if (inline.type === "everyone") return allowed.everyone ? inline : asText(inline);
    if (inline.type === "room" || inline.quoted) return asText(inline);
    const isGroup = inline.type === "group" || /^S[A-Z\d]+$/.test(inline.id);
    return (isGroup ? allowed.groups : allowed.users) && count++ < MOST_MENTIONS ? inline : asText(inline);
  });
}

/** Gives each remaining candidate its platform and name, or turns it back into text. */
export async function nameCandidates(tree: RichText, identify: Identify): Promise<RichText> {
  const ids = new Set(inlinesOf(tree).flatMap((it) => (it.type === "user" || it.type === "group" ? it.id : [])));
  if (ids.size === 0) return tree;
  const found = new Map(await Promise.all([...ids].map(async (id) => [id, await identify(id)] as const)));
  return mapInlines(tree, (inline) => {
    if (inline.type !== "user" && inline.type !== "group") return inline;
    const mention = found.get(inline.id);
    return mention ? { ...mention, style: inline.style } : asText(inline);
  });
}
