import { z } from "zod";
import { checkJsonSize } from "./limits.ts";
import { contentOutline } from "./outline.ts";
import { assemble } from "./ranges-shapes.ts";
import { addedScript, FLAGS, GREY, linkIn, PALETTE, type Range, SCRIPTS } from "./ranges-syntax.ts";
import { tidy } from "./tidy.ts";
import { type Inline, type RichText, type Style, text } from "./tree.ts";
import { restyle } from "./walk.ts";

const message = z.object({ text: z.string().nullish(), format: z.record(z.string(), z.unknown()).nullish() });
const formatters = z.record(z.string(), z.unknown());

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
