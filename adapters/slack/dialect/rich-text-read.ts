import { trimBreaks } from "../../../src/format/characters.ts";
import { MAX_DEPTH } from "../../../src/format/limits.ts";
import { linkTo, spellLinks } from "../../../src/format/links.ts";
import { textOf } from "../../../src/format/mentions.ts";
import { codeBlock } from "../../../src/format/tidy.ts";
import { type Block, type Inline, type RichText, restyle, text } from "../../../src/format/tree.ts";
import { emojiByName, toneModifier } from "./emoji.ts";
import { dateLeaf, emojiLeaf } from "./leaves.ts";
import { asContainer, asElement } from "./wire.ts";

type Container = ReturnType<typeof asContainer>;
type Element = ReturnType<typeof asElement>;

/** Builds the nesting that rich_text only describes, by `border` and `indent`. */
export function readRichText(elements: readonly unknown[]): RichText {
  return readQuoted(elements.map(asContainer), 0);
}

function quotesAround({ type, border }: Container): number {
  return (type === "rich_text_quote" ? 1 : 0) + (border ? 1 : 0);
}

function readQuoted(containers: readonly Container[], quotes: number): RichText {
  const kindOf = (container: Container): string | undefined => {
    if (quotesAround(container) > quotes) return "quote";
    return container.type === "rich_text_list" || container.type === "rich_text_preformatted" ? container.type : "text";
  };
  return groupBy(containers, kindOf).flatMap(({ kind, group }): Block | RichText => {
    if (kind === "quote") return { type: "quote", blocks: readQuoted(group, quotes + 1) };
    if (kind === "rich_text_list") return readLists(group);
    return kind === "text" ? { type: "paragraph", content: readSections(group) } : group.map(readCode);
  });
}

function groupBy<Item, Kind>(items: readonly Item[], kindOf: (item: Item) => Kind): { kind: Kind; group: Item[] }[] {
  const groups: { kind: Kind; group: Item[] }[] = [];
  for (const item of items) {
    const [kind, last] = [kindOf(item), groups.at(-1)];
    if (last && last.kind === kind) last.group.push(item);
    else groups.push({ kind, group: [item] });
  }
  return groups;
}

/** Each section starts a line, whether or not the one before ends in a break. */
function readSections(sections: readonly Container[]): Inline[] {
  return sections.flatMap(({ elements }) => {
    const content = elements.map(readElement);
    const last = content.at(-1);
    return last && textOf(last).endsWith("\n") ? content : [...content, text("\n")];
  });
}

function readCode({ elements, language }: Container): Block {
  const content = spellLinks(elements.map(readElement), () => false);
  return codeBlock(trimBreaks(content.map(textOf).join("")), language);
}

function readLists(containers: readonly Container[]): RichText {
  const top: Block[] = [];
  const open: { indent: number; start: number | undefined; items: Block[][] }[] = [];
  for (const { style, elements, ...container } of containers) {
    if (elements.length === 0) continue;
    const indent = Math.min(Math.max(Math.trunc(container.indent ?? 0), 0), MAX_DEPTH);
    const start = style === "ordered" ? Math.max(Math.trunc(container.offset ?? 0), 0) + 1 : undefined;
    while ((open.at(-1)?.indent ?? -1) > indent) open.pop();

    let list = open.at(-1);
    const next = list?.start === undefined ? undefined : list.start + list.items.length;
    if (!list || list.indent < indent || next !== start) {
      if (list?.indent === indent) open.pop();
      list = { indent, start, items: [] };
      (open.at(-1)?.items.at(-1) ?? top).push({ type: "list", ...(start && { start }), items: list.items });
      open.push(list);
    }
    for (const item of elements) list.items.push([{ type: "paragraph", content: readSections([asContainer(item)]) }]);
  }
  return top;
}

const STYLES = ["bold", "italic", "underline", "strike", "code"] as const;

function readElement(json: unknown): Inline {
  const element = asElement(json);
  const flags = STYLES.filter((flag) => element.style[flag] === true);
  return restyle(leafOf(element), flags.length > 0 ? Object.fromEntries(flags.map((flag) => [flag, true])) : undefined);
}

function leafOf(element: Element): Inline {
  const { type, url = "", user_id, usergroup_id, channel_id } = element;
  if (type === "text") return text(element.text ?? "");
  if ((type === "user" || type === "canvas_user_mention") && user_id) return { type: "user", id: user_id, name: "" };
  if (type === "usergroup" && usergroup_id) return { type: "group", id: usergroup_id, name: "" };
  if (type === "channel" && channel_id) return { type: "room", id: channel_id, name: "" };
  if (type === "broadcast") return { type: "everyone", name: element.range ?? "channel" };
  if (type === "emoji") return readEmoji(element);
  if (type === "date")
    return restyle(dateLeaf(Number(element.timestamp), element.format, element.fallback), linkTo(url));
  // Links, colours, and the mentions of messages, canvases and whatever comes next.
  const label = element.text || url || element.value;
  return text(label ?? (type && type !== "link" ? `[${type.replaceAll("_", " ")}]` : ""), linkTo(url));
}

/** The table knows where the tone goes. `unicode` serves for emoji newer than the table, and may lack the tone. */
function readEmoji({ name = "", unicode = "", skin_tone }: Element): Inline {
  const tone = [2, 3, 4, 5, 6].find((known) => known === skin_tone);
  const fullName = tone ? `${name}::skin-tone-${tone}` : name;
  const isCode = /^(10|[\da-f])?[\da-f]{2,4}(-(10|[\da-f])?[\da-f]{2,4}){0,15}$/i.test(unicode);
  if (!isCode) return name === "" ? text("") : emojiLeaf(fullName);
  const [first = "", ...rest] = unicode.split("-").map((hex) => String.fromCodePoint(Number.parseInt(hex, 16)));
  const given = first + rest.join("");
  if (!tone || /\p{Emoji_Modifier}/u.test(given)) return text(given);
  return text(emojiByName(fullName) ?? first + toneModifier(tone) + rest.join("").replace(/^\ufe0f/, ""));
}
