import { z } from "zod";
import { checkJsonSize } from "./limits.ts";
import { linkTo } from "./links.ts";
import { textOf } from "./mentions.ts";
import { contentOutline, type Outline } from "./outline.ts";
import { FLAGS, type Formatters, GREY, NO_LANGUAGE, PALETTE } from "./ranges-syntax.ts";
import { codeBlock, tidy } from "./tidy.ts";
import { type Block, type Inline, type RichText, type Style, text } from "./tree.ts";
import { restyle } from "./walk.ts";

const message = z.object({ text: z.string().nullish(), format: z.record(z.string(), z.unknown()).nullish() });
const formatters = z.record(z.string(), z.unknown());
const item = z.union([z.string(), z.number(), z.boolean(), z.null()]).transform((value) => String(value ?? ""));
const items = z.array(item).min(1);
const table = z.object({ fields: z.array(item).default([]), entries: z.array(z.array(item)).default([]) });

/** In UTF-16 units, and without `to`. */
interface Range {
  readonly from: number;
  readonly to: number;
  readonly formatters: Formatters;
}

/** A range or a formatter that makes no sense is ignored, and its text kept. */
export function readRanges(json: unknown): RichText {
  const parsed = message.safeParse(json);
  if (!parsed.success || (parsed.data.text == null && parsed.data.format == null)) {
    throw new Error('ranges must be an object with a string "text" and an object "format"');
  }
  checkJsonSize(parsed.data);
  const source = parsed.data.text ?? "";
  const ranges = rangesOf(source, parsed.data.format ?? {});
  return tidy(assemble(source, ranges, contentOutline(styled(source, ranges))));
}

function rangesOf(source: string, format: Record<string, unknown>): Range[] {
  const offsets = Array.from(source.matchAll(/./gsu), (match) => match.index);
  const ranges = Object.entries(format).flatMap(([key, value]): Range | [] => {
    const [, first, last = first] = /^(\d+)(?:-(\d+))?$/.exec(key) ?? [];
    const from = key === "null" ? 0 : offsets[Number(first)];
    const to = offsets[Number(last) + 1] ?? source.length;
    const { data } = formatters.safeParse(value);
    if (!data || from === undefined || (to <= from && key !== "null")) return [];
    return { from, to, formatters: Object.fromEntries(Object.entries(data).filter(([, on]) => on !== false)) };
  });
  return ranges.sort((a, b) => a.from - b.from || b.to - a.to);
}

function addressIn({ link, image, video, file }: Formatters): string | undefined {
  return [link, image, video, file].find((url) => typeof url === "string");
}

function styleOf({ formatters: given, from, to }: Range, source: string): Style {
  const flags = Object.entries({ ...FLAGS, vital: "bold", emphasize: "italic", code: "code" });
  const color = "drownout" in given ? GREY : PALETTE[typeof given.color === "number" ? given.color : -1];
  const script = (["super", "sub"] as const).find((name) => name in given && !addsText(given[name], source, from, to));
  return {
    ...Object.fromEntries(flags.filter(([name]) => name in given).map(([, flag]) => [flag, true])),
    ...(color && { color }),
    ...(script && { script }),
    ...linkTo(addressIn(given) ?? ""),
  };
}

/** Whether a formatter's value is other text than its range covers. */
function addsText(value: unknown, source: string, from: number, to: number): value is string {
  return typeof value === "string" && value !== "" && !(value.length === to - from && source.startsWith(value, from));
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

type Shape = { readonly leaves: readonly Inline[] } | { readonly blocks: RichText };

/** Formatters that make leaves or blocks cannot overlap: one that starts inside another covers only what is left. */
function assemble(source: string, ranges: readonly Range[], whole: Outline<Inline[]>): RichText {
  const blocks: Block[] = [];
  let runs: (readonly Inline[])[] = [];
  let done = 0;
  for (const range of ranges.filter((each) => isShaping(each, source))) {
    const [from, to] = [Math.max(range.from, done), Math.max(range.to, done)];
    const ownsLines = (source[from - 1] ?? "\n") === "\n" && (source[to] ?? "\n") === "\n";
    const shape = shapeOf(range.formatters, from < to ? whole.cut(from, to) : [], ownsLines);
    runs.push(done < from ? whole.cut(done, from) : []);
    if ("leaves" in shape) runs.push(shape.leaves);
    else {
      blocks.push({ type: "paragraph", content: runs.flat() }, ...shape.blocks);
      runs = [];
    }
    done = to;
  }
  return [...blocks, { type: "paragraph", content: [...runs.flat(), ...whole.cut(done, source.length)] }];
}

const LISTS = ["orlist", "onlist", "uplist", "udlist", "ublist"];
const SHAPING = [...LISTS, "table", "quote", "latex", "user", "channel"];

function isShaping({ formatters: given, from, to }: Range, source: string): boolean {
  if (SHAPING.some((name) => name in given) || from === to) return true;
  if ([given.super, given.sub].some((value) => addsText(value, source, from, to))) return true;
  return "code" in given && (isNamed(given.code) || source.slice(from, Math.min(to, from + 500)).includes("\n"));
}

function isNamed(value: unknown): value is string {
  return typeof value === "string" && value !== "";
}

function shapeOf(given: Formatters, covered: readonly Inline[], ownsLines: boolean): Shape {
  const words = covered.map(textOf).join("");
  const blocks = listOf(given, covered) ?? tableOf(given, covered);
  if (blocks) return { blocks };
  if ("quote" in given) return { blocks: [{ type: "quote", blocks: [{ type: "paragraph", content: covered }] }] };
  if ("code" in given && (ownsLines || words.includes("\n"))) {
    return { blocks: [codeBlock(words, isNamed(given.code) && given.code !== NO_LANGUAGE ? given.code : undefined)] };
  }
  return { leaves: leavesOf(given, covered, words) };
}

function leavesOf(given: Formatters, covered: readonly Inline[], words: string): readonly Inline[] {
  const style = covered[0]?.style;
  if ("latex" in given) {
    const latex = isNamed(given.latex) ? given.latex : words;
    const maths = restyle({ type: "maths", latex }, style);
    return words.trim() === "" || (words.includes(latex) && words.length <= latex.length + 4)
      ? [maths]
      : [...covered, text(" "), maths];
  }
  const id = [given.user, given.channel].find(isNamed);
  if (id) {
    const name = words.replace(/^[@#]/, "") || id;
    return [restyle({ type: id === given.user ? "user" : "room", id, name }, style)];
  }
  const script = (["super", "sub"] as const).find((name) => isNamed(given[name]) && given[name] !== words);
  if (script) return [...covered, text(String(given[script]), { ...style, script })];
  const link = words === "" ? linkTo(addressIn(given) ?? "") : undefined;
  return link?.link ? [text(link.link, link)] : covered;
}

function listOf(given: Formatters, covered: readonly Inline[]): RichText | undefined {
  const kind = LISTS.find((name) => items.safeParse(given[name]).success);
  if (kind === undefined) return undefined;
  const { rest, runs } = locate(items.parse(given[kind]), covered);
  const listed = runs.map((content): RichText => [{ type: "paragraph", content }]);
  return [...rest, { type: "list", ...(kind.startsWith("o") && { start: 1 }), items: listed }];
}

function tableOf(given: Formatters, covered: readonly Inline[]): RichText | undefined {
  const { data } = table.safeParse(given.table);
  if (!data) return undefined;
  const header = data.fields.length > 0;
  const values = header ? [data.fields, ...data.entries] : data.entries;
  const { rest, runs } = locate(values.flat(), covered);
  let next = 0;
  return [...rest, { type: "table", header, rows: values.map((row) => row.map(() => runs[next++] ?? [])) }];
}

/**
 * The covered text may only repeat the values, for readers that lack the formatter: then they take their styles from
 * it. If it says anything more, it stays, as `rest`.
 */
function locate(values: readonly string[], covered: readonly Inline[]): { rest: RichText; runs: Inline[][] } {
  const { text: words, cut } = contentOutline(covered);
  const saysNothing = (between: string): boolean =>
    !/[\p{L}\p{N}]/u.test(between.replace(/\b(\d{1,9}|[ivxlc]{1,9})[.)]/i, ""));
  const runs: Inline[][] = [];
  let done = 0;
  for (const value of values) {
    const at = words.indexOf(value, done);
    if (at < 0 || !saysNothing(words.slice(done, at))) break;
    done = at + value.length;
    runs.push(value === "" ? [] : cut(at, done));
  }
  if (runs.length === values.length && saysNothing(words.slice(done))) return { rest: [], runs };
  return { rest: [{ type: "paragraph", content: covered }], runs: values.map((value) => [text(value)]) };
}
