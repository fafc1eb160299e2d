import { LINE_BREAK } from "./characters.ts";
import { type Inline, type Style, text } from "./tree.ts";

// Tools for a flat run of styled leaves.

type StyleKey = keyof Style;

function sameStyle(a: Style | undefined, b: Style | undefined): boolean {
  if (a === b) return true;
  const keys = Object.keys({ ...a, ...b }) as StyleKey[];
  return keys.every((key) => a?.[key] === b?.[key]);
}

/** Joins neighbouring texts of one style, and drops empty ones. */
export function mergeRuns(content: readonly Inline[]): Inline[] {
  const merged: Inline[] = [];
  for (const inline of content) {
    const last = merged.at(-1);
    if (inline.type !== "text") merged.push(inline);
    else if (last?.type === "text" && sameStyle(last.style, inline.style)) {
      merged[merged.length - 1] = text(last.text + inline.text, last.style);
    } else if (inline.text !== "") merged.push(inline);
  }
  return merged;
}

export function splitLines(content: readonly Inline[]): Inline[][] {
  let line: Inline[] = [];
  const lines = [line];
  for (const inline of content) {
    if (inline.type !== "text") {
      line.push(inline);
      continue;
    }
    inline.text.split(LINE_BREAK).forEach((piece, index) => {
      if (index > 0) {
        line = [];
        lines.push(line);
      }
      if (piece !== "") line.push(text(piece, inline.style));
    });
  }
  return lines;
}

export function joinRuns(runs: readonly (readonly Inline[])[], separator: string): Inline[] {
  return runs.flatMap((run, index) => (index === 0 ? run : [text(separator), ...run]));
}

/** Replaces each stretch of leaves that share a value of one style. */
export function mapStretches<Key extends StyleKey>(
  content: readonly Inline[],
  key: Key,
  change: (stretch: readonly Inline[], value: NonNullable<Style[Key]>) => readonly Inline[],
): readonly Inline[] {
  if (!content.some((inline) => inline.style?.[key])) return content;
  const stretches: (readonly Inline[])[] = [];
  for (let from = 0, to = 0; from < content.length; from = to) {
    to = endOfStretch(content, from, key);
    const value = content[from]?.style?.[key];
    stretches.push(value ? change(content.slice(from, to), value) : content.slice(from, to));
  }
  return stretches.flat();
}

function endOfStretch(content: readonly Inline[], from: number, key: StyleKey): number {
  const value = content[from]?.style?.[key];
  let to = from + 1;
  while (to < content.length && content[to]?.style?.[key] === value) to++;
  return to;
}

/** How a dialect marks up each style that it has. Of styles that reach equally far, the first goes outside. */
export type Markup = { readonly [Key in StyleKey]?: (inner: string, value: string) => string };

/** Writes the leaves as properly nested markup. The style that reaches furthest is opened first, and code last. */
export function nest(content: readonly Inline[], markup: Markup, writeLeaf: (leaf: Inline) => string): string {
  const write = (run: readonly Inline[], keys: readonly StyleKey[]): string => {
    let written = "";
    for (let from = 0; from < run.length; ) {
      const first = run[from] as Inline;
      const { key, to } = widestStyle(run, from, keys);
      if (key === undefined) written += writeLeaf(first);
      else {
        const others = keys.filter((other) => other !== key);
        written += markup[key]?.(write(run.slice(from, to), others), String(first.style?.[key]));
      }
      from = to;
    }
    return written;
  };
  return write(content, Object.keys(markup) as StyleKey[]);
}

function widestStyle(run: readonly Inline[], from: number, keys: readonly StyleKey[]): { key?: StyleKey; to: number } {
  const style = run[from]?.style;
  if (!style) return { to: from + 1 };
  let widest: { key: StyleKey; to: number } | undefined;
  for (const key of keys) {
    if (key === "code" || !style[key]) continue;
    const to = endOfStretch(run, from, key);
    if (to > (widest?.to ?? from)) widest = { key, to };
  }
  return widest ?? { key: style.code && keys.includes("code") ? "code" : undefined, to: from + 1 };
}
