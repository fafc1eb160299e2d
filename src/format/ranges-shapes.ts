import { z } from "zod";
import type { Outline } from "./outline.ts";
import { addedScript, isNamed, LISTS, linkIn, NO_LANGUAGE, type Range, SCRIPTS } from "./ranges-syntax.ts";
import { codeBlock } from "./tidy.ts";
import { type Block, type Inline, type RichText, text } from "./tree.ts";
import { restyle } from "./walk.ts";

/** The formatters that make leaves and blocks. Unlike styles they cannot overlap: a later one covers what is left. */

const item = z.union([z.string(), z.number(), z.boolean(), z.null()]).transform((value) => String(value ?? ""));
const items = z.array(item).min(1);
const table = z.object({ fields: z.array(item).default([]), entries: z.array(z.array(item)).default([]) });

/** Between two items or cells. Without a bound, the search for one could take quadratic time. */
const LONGEST_GAP = 100;

/** The content between two offsets. Each call must lie after the one before. */
type Take = (from: number, to: number) => Inline[];

export function assemble(source: string, ranges: readonly Range[], styled: Outline<Inline[]>): RichText {
  const take = taker(source, ranges, styled);
  const blocks: Block[] = [];
  let done = 0;
  for (const { formatters, ...given } of ranges) {
    const range = { formatters, from: Math.max(given.from, done), to: Math.max(given.to, done) };
    const build = listOf(range, source) ?? tableOf(range, source) ?? quoteOf(range) ?? codeOf(range, source);
    if (!build) continue;
    blocks.push({ type: "paragraph", content: take(done, range.from) }, ...build(take));
    // The space that parted the block from the next word would now lead a line.
    done = range.to + (/^ \S/.test(source.slice(range.to, range.to + 2)) ? 1 : 0);
  }
  return [...blocks, { type: "paragraph", content: take(done, Number.POSITIVE_INFINITY) }];
}

function taker(source: string, ranges: readonly Range[], styled: Outline<Inline[]>): Take {
  const cut: Take = (from, to) => (from < to ? styled.cut(from, to) : []);
  const shaping = ranges.filter((range) => makesLeaves(range, source));
  let next = 0;
  return (start, end) => {
    const runs: (readonly Inline[])[] = [];
    let done = start;
    for (let range = shaping[next]; range && range.from < end; range = shaping[++next]) {
      const from = Math.max(range.from, done);
      const to = Math.max(Math.min(range.to, end), from);
      runs.push(cut(done, from), leavesOf(range, cut(from, to), source.slice(from, to)));
      done = to;
    }
    return [...runs.flat(), ...cut(done, end)];
  };
}

function makesLeaves(range: Range, source: string): boolean {
  const isNamedLeaf = ["latex", "user", "channel"].some((name) => name in range.formatters);
  return isNamedLeaf || source === "" || addedScript(range, source) !== undefined;
}

function leavesOf({ formatters: given }: Range, covered: readonly Inline[], words: string): readonly Inline[] {
  const style = covered[0]?.style;
  if ("latex" in given) {
    const latex = isNamed(given.latex) ? given.latex : words;
    const maths = restyle({ type: "maths", latex }, style);
    return ["", latex, `$${latex}$`].includes(words.trim()) ? [maths] : [...covered, text(" "), maths];
  }
  const id = [given.user, given.channel].find(isNamed);
  if (id)
    return [restyle({ type: id === given.user ? "user" : "room", id, name: words.replace(/^[@#]/, "") || id }, style)];
  const script = SCRIPTS.find((name) => isNamed(given[name]));
  if (script) return [...covered, text(String(given[script]), { ...style, script })];
  const link = words === "" ? linkIn(given) : undefined;
  return link?.link ? [text(link.link, link)] : covered;
}

type Build = (take: Take) => RichText;

function quoteOf({ formatters, from, to }: Range): Build | undefined {
  if (!("quote" in formatters)) return undefined;
  return (take) => [{ type: "quote", blocks: [{ type: "paragraph", content: take(from, to) }] }];
}

/** Code is a block when it has several lines, or has a language and a line to itself. */
function codeOf({ formatters: { code }, from, to }: Range, source: string): Build | undefined {
  if (code === undefined) return undefined;
  const words = source.slice(from, to);
  const ownsLine = (source[from - 1] ?? "\n") === "\n" && (source[to] ?? "\n") === "\n";
  if (!(ownsLine && isNamed(code)) && !words.includes("\n")) return undefined;
  return () => [codeBlock(words, isNamed(code) && code !== NO_LANGUAGE ? code : undefined)];
}

function listOf(range: Range, source: string): Build | undefined {
  const kind = LISTS.find((name) => name in range.formatters);
  const values = kind && items.safeParse(range.formatters[kind]).data;
  if (!values) return undefined;
  return (take) => {
    const { rest, runs } = locate(values, range, source, take);
    const listed = runs.map((content): RichText => [{ type: "paragraph", content }]);
    return [...rest, { type: "list", ...(kind.startsWith("o") && { start: 1 }), items: listed }];
  };
}

function tableOf(range: Range, source: string): Build | undefined {
  const data = "table" in range.formatters && table.safeParse(range.formatters.table).data;
  if (!data) return undefined;
  const header = data.fields.length > 0;
  const values = header ? [data.fields, ...data.entries] : data.entries;
  return (take) => {
    const { rest, runs } = locate(values.flat(), range, source, take);
    let next = 0;
    return [...rest, { type: "table", header, rows: values.map((row) => row.map(() => runs[next++] ?? [])) }];
  };
}

/**
 * The covered text may only repeat the values, for readers that lack the formatter: then they take their styles from
 * it. If it says anything more, it stays, as `rest`.
 */
function locate(
  values: readonly string[],
  { from, to }: Range,
  source: string,
  take: Take,
): { rest: RichText; runs: Inline[][] } {
  const words = source.slice(from, to);
  const found: [from: number, to: number][] = [];
  let done = 0;
  for (const value of values) {
    // A value that starts like the bar before it is still found after that bar.
    const near = words.slice(0, done + LONGEST_GAP + value.length);
    const at = near.indexOf(value, words.startsWith(` | ${value}`, done) ? done + 3 : done);
    if (at < 0 || !saysNothing(words.slice(done, at))) break;
    done = at + value.length;
    found.push([from + at, from + done]);
  }
  if (found.length === values.length && saysNothing(words.slice(done))) {
    return { rest: [], runs: found.map((offsets) => take(...offsets)) };
  }
  return { rest: [{ type: "paragraph", content: take(from, to) }], runs: values.map((value) => [text(value)]) };
}

/** Only punctuation, and perhaps the number of an item. */
function saysNothing(between: string): boolean {
  return !/[\p{L}\p{N}]/u.test(between.replace(/\b(\d{1,9}|[ivxlc]{1,9})[.)]/i, ""));
}
