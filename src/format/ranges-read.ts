import { z } from "zod";
import { allowance, CHARACTERS_PER_MARK, checkJsonSize } from "./limits.ts";
import { linkTo } from "./links.ts";
import { contentOutline } from "./outline.ts";
import { codeBlock, tidy } from "./tidy.ts";
import { type Block, type Inline, plain, type RichText, restyle, type Style, text } from "./tree.ts";

export type Formatters = Record<string, unknown>;

/** The format numbers its colours: red, blue, green, cyan, yellow, magenta, pink, purple, orange, brown. */
export const PALETTE = [
  "#ff0000",
  "#0000ff",
  "#008000",
  "#00ffff",
  "#ffff00",
  "#ff00ff",
  "#ffc0cb",
  "#800080",
  "#ffa500",
  "#a52a2a",
];

/** The colour of `drownout`. */
export const GREY = "#808080";

export const FLAGS = { bold: "bold", italics: "italic", underline: "underline", strikethrough: "strike" } as const;

/** The language of a block of code that names none. */
export const NO_LANGUAGE = "text";

const LISTS = ["orlist", "onlist", "uplist", "udlist", "ublist"];

const SCRIPTS = ["super", "sub"] as const;

/** A range as it is read: in UTF-16 units, and without `to`. */
interface Range {
  readonly from: number;
  readonly to: number;
  readonly formatters: Formatters;
}

function isNamed(value: unknown): value is string {
  return typeof value === "string" && value !== "";
}

function linkIn({ link, image, video, file }: Formatters): Style | undefined {
  return linkTo([link, image, video, file].find(isNamed) ?? "");
}

/** The script whose value is other text than its range covers, and so follows that text. */
function addedScript({ formatters, from, to }: Range, source: string): "super" | "sub" | undefined {
  return SCRIPTS.find((name) => isNamed(formatters[name]) && formatters[name] !== source.slice(from, to));
}

const isObject = (json: unknown): json is Formatters =>
  typeof json === "object" && json !== null && !Array.isArray(json);

/** Unlike `z.record`, it does not copy what may be thousands of ranges. */
export const rangesObject = z.custom<Record<string, unknown>>(isObject, "expected an object of ranges");

const message = z.object({ text: z.string().nullish(), format: rangesObject.nullish() });

/** A range or a formatter that makes no sense is ignored, and its text kept. */
export function readRanges(json: unknown): RichText {
  const parsed = message.safeParse(json);
  if (!parsed.success || (parsed.data.text == null && parsed.data.format == null)) {
    throw new Error('ranges must be an object with a string "text" and an object "format"');
  }
  checkJsonSize(parsed.data);
  const source = parsed.data.text ?? "";
  const ranges = rangesOf(source, parsed.data.format ?? {});
  const rest = ranges.splice(affordable(ranges)).flatMap((range) => ownWords(range, source));
  return tidy([...assemble(source, ranges), ...plain(rest.join("\n"))]);
}

const RANGE_PRICE = 3;

/** Pays for as many of the ranges as the allowance covers. One of code has all that it covers searched. */
function affordable(ranges: readonly Range[]): number {
  const left = allowance();
  const count = ranges.findIndex(({ from, to, formatters }) => {
    left.marks -= RANGE_PRICE + ("code" in formatters ? (to - from) / CHARACTERS_PER_MARK ** 2 : 0);
    return left.marks < 0;
  });
  return count < 0 ? ranges.length : count;
}

/** What a range that is not read would have added to the text that it covers: an address, a formula, items or cells. */
function ownWords(range: Range, source: string): string[] {
  const { formatters: given } = range;
  const script = addedScript(range, source);
  const values = [linkIn(given)?.link, given.latex, script && given[script]];
  for (const name of LISTS) if (name in given) values.push(given[name]);
  if (isObject(given.table)) values.push(given.table.fields, given.table.entries);
  if (!values.some(Boolean)) return [];
  return values.flat(2).flatMap((value) => (isNamed(value) || typeof value === "number" ? String(value) : []));
}

/** Where each code point starts. */
function offsetsIn(source: string): (point: number) => number | undefined {
  const offsets = new Uint32Array(source.length);
  let count = 0;
  for (let at = 0; at < source.length; at += (source.codePointAt(at) ?? 0) > 0xffff ? 2 : 1) offsets[count++] = at;
  return (point) => (point < count ? offsets[point] : undefined);
}

function rangesOf(source: string, format: Record<string, unknown>): Range[] {
  const offsetOf = offsetsIn(source);
  const ranges = Object.keys(format).flatMap((key): Range | [] => {
    const value = format[key];
    const [, first, last = first] = /^(\d+)(?:-(\d+))?$/.exec(key) ?? [];
    const from = key === "null" ? 0 : offsetOf(Number(first));
    const to = offsetOf(Number(last) + 1) ?? source.length;
    if (!isObject(value) || from === undefined || (to <= from && key !== "null")) return [];
    const given = Object.entries(value);
    const isAllOn = given.every(([, on]) => on !== false);
    return { from, to, formatters: isAllOn ? value : Object.fromEntries(given.filter(([, on]) => on !== false)) };
  });
  return ranges.sort((a, b) => a.from - b.from || b.to - a.to);
}

function styleOf(range: Range, source: string): Style {
  const given = range.formatters;
  const flags = Object.entries({ ...FLAGS, vital: "bold", emphasize: "italic", code: "code" });
  const color = "drownout" in given ? GREY : PALETTE[typeof given.color === "number" ? given.color : -1];
  const script = addedScript(range, source) ? undefined : SCRIPTS.find((name) => name in given);
  return {
    ...Object.fromEntries(flags.filter(([name]) => name in given).map(([, flag]) => [flag, true])),
    ...(color && { color }),
    ...(script && { script }),
    ...linkIn(given),
  };
}

/** One sweep over the edges of the ranges. Where two give one style different values, the later one wins. */
function styled(source: string, ranges: readonly Range[]): Inline[] {
  const edges = [...new Set([0, ...ranges.flatMap(({ from, to }) => [from, to])])].sort((a, b) => a - b);
  const open = new Map<string, { value: unknown; to: number }[]>();
  let next = 0;
  return edges.map((edge, index) => {
    for (let range = ranges[next]; range?.from === edge; range = ranges[++next]) {
      for (const [key, value] of Object.entries(styleOf(range, source))) {
        if (!open.has(key)) open.set(key, []);
        open.get(key)?.push({ value, to: range.to });
      }
    }
    const style = [...open].map(([key, stack]) => {
      while ((stack.at(-1)?.to ?? Number.POSITIVE_INFINITY) <= edge) stack.pop();
      return [key, stack.at(-1)?.value];
    });
    return restyle(text(source.slice(edge, edges[index + 1])), Object.fromEntries(style));
  });
}

// The formatters that make leaves and blocks. Unlike styles they cannot overlap: a later one covers what is left.

const item = z.union([z.string(), z.number(), z.boolean(), z.null()]).transform((value) => String(value ?? ""));
const items = z.array(item).min(1);
const table = z.object({ fields: z.array(item).default([]), entries: z.array(z.array(item)).default([]) });

/** Between two items or cells. Without a bound, the search for one could take quadratic time. */
const LONGEST_GAP = 100;

/** The content between two offsets. Each call must lie after the one before. */
type Take = (from: number, to: number) => Inline[];

function assemble(source: string, ranges: readonly Range[]): RichText {
  const take = taker(source, ranges);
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

function taker(source: string, ranges: readonly Range[]): Take {
  const outline = contentOutline(styled(source, ranges));
  const cut: Take = (from, to) => (from < to ? outline.cut(from, to) : []);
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
type Located = { rest: RichText; runs: Inline[][] };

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
function locate(values: readonly string[], { from, to }: Range, source: string, take: Take): Located {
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
