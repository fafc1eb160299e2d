import { z } from "zod";
import { allowance, CHARACTERS_PER_MARK } from "./allowance.ts";
import { checkJsonSize } from "./limits.ts";
import { contentOutline } from "./outline.ts";
import { assemble } from "./ranges-shapes.ts";
import {
  addedScript,
  FLAGS,
  type Formatters,
  GREY,
  isNamed,
  LISTS,
  linkIn,
  PALETTE,
  type Range,
  SCRIPTS,
} from "./ranges-syntax.ts";
import { tidy } from "./tidy.ts";
import { type Inline, plain, type RichText, type Style, text } from "./tree.ts";
import { restyle } from "./walk.ts";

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
  return tidy([...assemble(source, ranges, contentOutline(styled(source, ranges))), ...plain(rest.join("\n"))]);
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
