import { cleanText, graphemeStart, LINE_BREAK } from "./characters.ts";
import { textOf, wordsOf } from "./mentions.ts";
import { mergeRuns } from "./runs.ts";
import { type Block, type Inline, type RichText, text } from "./tree.ts";

/** Joiners are spared: emoji and several scripts need them. */
const INVISIBLE_IN_NAMES = /[\p{Bidi_Control}\u00ad\u200b\u2060-\u2064\ufeff]/gu;
const BLANK = String.raw`[\s\u115f\u1160\u2800\u3164\uffa0]`;
const BLANKS = new RegExp(`${BLANK}+`, "g");

/** One line, without control or bidirectional characters, cut between graphemes. */
export function cleanName(name: string, maxUnits: number): string {
  const clean = cleanText(name).replace(INVISIBLE_IN_NAMES, "").replace(BLANKS, " ").trim();
  if (clean.length <= maxUnits) return clean;
  return maxUnits < 1 ? "" : `${clean.slice(0, graphemeStart(clean, maxUnits - 1)).trimEnd()}…`;
}

const LONGEST_STEM = 200;
const LONGEST_EXTENSION = 20;

/** Keeps the extension, by which apps choose how to open the file. */
export function cleanFileName(name: string): string {
  const clean = cleanName(name, Number.POSITIVE_INFINITY);
  const dot = clean.lastIndexOf(".");
  const stemEnd = dot >= 0 && clean.length - dot <= LONGEST_EXTENSION ? dot : clean.length;
  return (
    (stemEnd > LONGEST_STEM ? cleanName(clean.slice(0, stemEnd), LONGEST_STEM) + clean.slice(stemEnd) : clean) || "file"
  );
}

const CONTINUATION = "↳ ";

/** So many blanks push what follows on to a line of its own. */
const WIDE_GAP = new RegExp(`(?:(?!${LINE_BREAK.source})${BLANK}){24,}`, "g");
const LINE_START = new RegExp(`${LINE_BREAK.source}|${WIDE_GAP.source}`, "g");
/** An emoji's name, or an address and all that follows it: their colons end nobody's name. */
const NO_LABEL = /(?<=^| )(?::[\w+-]{1,80}:)+|\bhttps?:\/\/.*/g;
const UNSEEN = /[\p{Default_Ignorable_Code_Point}\p{M}]/gu;
const REORDERING = /[\u202a-\u202e\u2066-\u2069]/;
const COLON = "[:\u02d0\u02f8\u0589\u05c3\u1804\u205a\u2236\ua4fd\ua789]";
const WIDE_COLON = "[\ufe13\ufe30\ufe55\uff1a]";
const PLAIN_LABEL = new RegExp(`^(.{1,81}?)(?:${COLON} |${WIDE_COLON}.)`, "u");
const BOLD_LABEL = new RegExp(String.raw`^.{1,81}?(?:${COLON}(?![\d/])|${WIDE_COLON})`, "u");

/**
 * Whether a line opens as a copy does, with `Name: text`. Four words in lower case make a sentence, and a label with
 * nothing after it a caption, unless it is bold: a bold name stands alone above a copy that opens with a list.
 */
export function opensLikeAuthor(line: string, hasBold = false): boolean {
  // A line that was cut at a gap may go on, if the gap takes no room.
  const spaced = line.replace(WIDE_GAP, " …").replace(BLANKS, " ");
  const seen = spaced.replace(UNSEEN, "").replace(BLANKS, " ").trim().replace(NO_LABEL, "…");
  if (line.startsWith(CONTINUATION)) return false;
  if (REORDERING.test(line) || (hasBold && BOLD_LABEL.test(seen))) return true;
  const label = PLAIN_LABEL.exec(seen)?.[1];
  return label !== undefined && (label.match(/(?:^| )\p{Ll}/gu)?.length ?? 0) < 4;
}

/**
 * Marks each line after the first that could pass for the start of another author's message. Quotes and the first
 * lines of list items have a mark already, and code is set apart by whichever writer shows it.
 */
export function guardLines(tree: RichText): RichText {
  return tree.map((block, index): Block => {
    switch (block.type) {
      case "paragraph":
        return { ...block, content: guard(block.content, { sparesFirst: index === 0 }) };
      case "heading":
        return { ...block, content: guard(block.content, { isBold: true }) };
      case "list":
        return { ...block, items: block.items.map(guardLines) };
      case "table": {
        const rows = block.rows.map((row, position) =>
          row.map((cell, column) => guard(cell, { sparesFirst: column > 0, isBold: block.header && position === 0 })),
        );
        return { ...block, rows };
      }
      default:
        return block;
    }
  });
}

function guard(content: readonly Inline[], { sparesFirst = false, isBold = false }): readonly Inline[] {
  const whole = wordsOf(content);
  if (sparesFirst && whole.search(LINE_START) < 0) return content;

  const starts = [0, ...Array.from(whole.matchAll(LINE_START), (match) => match.index + match[0].length)];
  const boldness = content.map((inline) => (inline.style?.bold ? "b" : " ").repeat(textOf(inline).length)).join("");
  const suspects = starts.filter((start, index) => {
    if (sparesFirst && index === 0) return false;
    const line = whole.slice(start, starts[index + 1]);
    const firstLetter = start + Math.max(0, line.search(/(?!\p{Default_Ignorable_Code_Point})[\p{L}\p{N}]/u));
    return opensLikeAuthor(line, isBold || boldness[firstLetter] === "b");
  });
  return suspects.length === 0 ? content : markAt(content, suspects);
}

function markAt(content: readonly Inline[], offsets: readonly number[]): Inline[] {
  const marked: Inline[] = [];
  let [start, next] = [0, 0];
  for (const inline of content) {
    const shown = textOf(inline);
    let done = 0;
    for (let at = offsets[next]; at !== undefined && at < start + shown.length; at = offsets[++next]) {
      if (inline.type === "text") marked.push(text(shown.slice(done, at - start), inline.style));
      marked.push(text(CONTINUATION));
      done = at - start;
    }
    marked.push(inline.type === "text" ? text(shown.slice(done), inline.style) : inline);
    start += shown.length;
  }
  return mergeRuns(marked);
}
