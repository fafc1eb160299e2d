import { type Look, layOut, needsBlankLine, onOneLine } from "./layout.ts";
import { isLinkTo, spellLinks } from "./links.ts";
import { nameOf, textOf, wordsOf } from "./mentions.ts";
import { FLAGS, type Formatters, GREY, NO_LANGUAGE, PALETTE } from "./ranges-read.ts";
import { joinRuns, mergeRuns } from "./runs.ts";
import { spellSpoilers } from "./text.ts";
import { type Block, type Inline, type RichText, text } from "./tree.ts";

/** Unmarked text, and formatters for ranges of its code points: `"0-9"` is inclusive, and `"null"` is all of it. */
interface Ranges {
  readonly text: string;
  readonly format: Record<string, Formatters>;
}

const SCHEMES = ["http", "https", "ftp", "mailto", "tel"];

const LOOK: Look = {
  quoteBar: "> ",
  content: (content) => spellSpoilers(spellLinks(content, (url) => isLinkTo(SCHEMES, url))),
  code: (code) => text(code, { code: true }),
};

export function writeRanges(tree: RichText): Ranges {
  const format: Ranges["format"] = {};
  let [written, length] = ["", 0];
  const cover = (from: number, formatters: Formatters): void => {
    if (from === length || Object.keys(formatters).length === 0) return;
    format[`${from}-${length - 1}`] = { ...format[`${from}-${length - 1}`], ...formatters };
  };
  const write = (content: readonly Inline[]): void => {
    for (const inline of mergeRuns(content)) {
      const from = length;
      written += textOf(inline);
      length += [...textOf(inline)].length;
      cover(from, formattersOf(inline));
    }
  };

  tree.forEach((block, index) => {
    if (index > 0) write([text(needsBlankLine(tree[index - 1], block) ? "\n\n" : "\n")]);
    const from = length;
    const { content, formatters } = expressed(block) ?? { content: joinRuns(layOut([block], LOOK), "\n") };
    write(content);
    cover(from, formatters ?? {});
  });
  return { text: written, format };
}

/** A block that has a formatter. The others, nested lists among them, are drawn with characters. */
function expressed(block: Block): { content: readonly Inline[]; formatters?: Formatters } | undefined {
  if (block.type === "code")
    return { content: [text(block.text)], formatters: { code: block.language ?? NO_LANGUAGE } };
  if (block.type === "maths") return { content: [text(block.latex)], formatters: { latex: block.latex } };
  if (block.type === "table") {
    const rows = block.rows.map((row) => row.map((cell) => onOneLine(LOOK.content(cell))));
    const entries = rows.map((row) => row.map(wordsOf));
    const table = { fields: (block.header && entries.shift()) || [], entries };
    const lines = rows.map((row) => joinRuns(row, " | "));
    return { content: joinRuns(lines, "\n"), formatters: { table } };
  }
  if (block.type !== "list" || (block.start ?? 1) !== 1) return undefined;
  const items = block.items.flatMap(([only, ...more]) =>
    only?.type === "paragraph" && more.length === 0 ? [LOOK.content(only.content)] : [],
  );
  if (items.length < block.items.length) return undefined;
  return { content: joinRuns(items, "\n"), formatters: { [block.start ? "onlist" : "uplist"]: items.map(wordsOf) } };
}

function formattersOf(inline: Inline): Formatters {
  const { style = {} } = inline;
  return {
    ...Object.fromEntries(Object.entries(FLAGS).flatMap(([name, flag]) => (style[flag] ? [[name, true]] : []))),
    ...(style.code && { code: true }),
    ...(style.link && { link: style.link }),
    ...(style.script && { [style.script]: textOf(inline) }),
    ...(style.color && nearestColour(style.color)),
    ...(inline.type === "maths" && { latex: textOf(inline) }),
    ...(inline.type === "user" && { user: nameOf(inline) }),
    ...(inline.type === "room" && { channel: nameOf(inline) }),
  };
}

/** Black and white are nearest to no colour at all. */
function nearestColour(color: string): Formatters {
  const channel = (hex: string, at: number): number => Number.parseInt(hex.slice(at, at + 2), 16);
  const distance = (other: string): number =>
    Math.hypot(...[1, 3, 5].map((at) => channel(color, at) - channel(other, at)));
  const nearest = [...PALETTE, GREY, "#000000", "#ffffff"].reduce((a, b) => (distance(b) < distance(a) ? b : a));
  if (nearest === GREY) return { drownout: true };
  return PALETTE.includes(nearest) ? { color: PALETTE.indexOf(nearest) } : {};
}
