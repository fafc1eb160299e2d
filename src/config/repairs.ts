import type { Advice } from "../lib/refusal.ts";
import { foldWord, singleQuoted, writeQuoted } from "./advice.ts";
import { hasContent, indentOf, keyColumn } from "./lenient.ts";
import { allKeys, type Shape } from "./shape.ts";

/** An edit that may make a line valid YAML, and how to tell the operator of it. */
interface Edit extends Advice {
  readonly line: string;
  readonly key?: string | undefined;
}

export interface Repair extends Edit {
  /** Of the line, from 0. */
  readonly index: number;
}

const LONGEST_LINE = 2000;
const BLOCK_VALUE = /^(\s*(?:-\s+)*(?:([\w-]+):\s+|-\s+))(\S.*?)(\s+#.*|\s*)$/;
const FLOW_VALUE = /([{,]\s*([\w-]+):\s+)(\S.*?)(?=\s*,\s*[\w-]+:\s|\s*\}[\s\]}]*(?:#.*)?$|\s*\},)/g;
const FLOW_MAPPING = /^[[\s]*\{\s*["']?[\w-]+["']?:/;
const NEEDS_QUOTES = /^[^\p{L}\p{N}]|:(\s|$)|\s#|[,[\]{}]/u;

/** The line's place in the file is unclear, so its key may be any of that name. */
const shapesOfKey = (name: string): Shape[] =>
  allKeys().flatMap(([key, shape]) => (foldWord(key) === foldWord(name) ? shape : []));

/** What to try for an error at this line, likeliest first. The parser often notices a line early or late. */
export function repairsNear(lines: readonly string[], errorIndex: number): Repair[] {
  const before = lines.findLastIndex((line, index) => index < errorIndex && hasContent(line));
  const after = lines.findIndex((line, index) => index > errorIndex && hasContent(line));
  const suspects = [errorIndex, before, after].filter((index) => (lines[index]?.length ?? Infinity) < LONGEST_LINE);
  const attempt = (indexes: number[], edits: (line: string, above: readonly string[]) => Edit[]): Repair[] =>
    indexes.flatMap((index) => edits(lines[index] ?? "", lines.slice(0, index)).map((edit) => ({ ...edit, index })));
  const tabbed = suspects.filter((index) => /^ *\t/.test(lines[index] ?? ""));
  return [
    ...attempt(tabbed, indentations),
    ...attempt(suspects, colons),
    ...attempt(suspects, dashes),
    ...attempt(suspects, brackets),
    ...attempt(suspects, quotes),
    ...attempt(
      [after, errorIndex].filter((it) => suspects.includes(it) && !tabbed.includes(it)),
      indentations,
    ),
  ];
}

/** The levels that are open at this line, nearest to its own first. */
function indentations(line: string, above: readonly string[]): Edit[] {
  const levels = new Set<number>();
  let outermost = Infinity;
  for (const earlier of above.filter(hasContent).reverse()) {
    if (levels.size === 0 && /:\s*(#.*)?$/.test(earlier)) levels.add(keyColumn(earlier) + 2);
    if (indentOf(earlier) >= outermost) continue;
    outermost = indentOf(earlier);
    levels.add(keyColumn(earlier)).add(outermost);
  }
  const tabbed = /^ *\t/.test(line);
  const shift = (level: number): number => (tabbed ? 0 : Math.abs(level - indentOf(line)));
  return [...levels]
    .filter((level) => tabbed || shift(level) > 0)
    .sort((a, b) => shift(a) - shift(b))
    .map((level) => ({
      line: " ".repeat(level) + line.trimStart(),
      key: /^[\s-]*([\w-]+):\s/.exec(`${line} `)?.[1],
      problem: tabbed ? "is indented with a tab, and other lines with spaces" : "is out of line with its neighbours",
      fix: `Line it up with the keys that it belongs with, using spaces only: probably ${level}.`,
    }));
}

function colons(line: string): Edit[] {
  const [, start, key, rest] = /^(\s*(?:-\s+)*(\w+))(?::(?=\S)|\s*=\s*|\s+(?=[^\s:])|$)(.*)/.exec(line) ?? [];
  // Any other word may be a stray piece of a secret.
  if (key === undefined || shapesOfKey(key).length === 0) return [];
  return [{ line: `${start}: ${rest}`, key, problem: "lacks a colon and a space", fix: `Write \`${key}: …\`.` }];
}

function dashes(line: string): Edit[] {
  const spaced = line.replace(/^(\s*)[-–—•]\s*/, "$1- ");
  if (spaced === line) return [];
  return [{ line: spaced, problem: "is not quite an entry of a list", fix: "Start it with a hyphen and a space." }];
}

function brackets(line: string): Edit[] {
  const code = line.replace(/\s+#\s.*/, "");
  return ["{}", "[]"]
    .filter(([open = "", close = ""]) => code.split(open).length > code.split(close).length)
    .filter(([open]) => (open === "[" ? /:\s+\[\s*\{/ : /[:-]\s+\{\s*[\w-]+:/).test(code))
    .map(([open, close]) => ({
      line: `${code} ${close}`,
      problem: `has a ${open} that is not closed`,
      fix: `Add ${close}.`,
    }));
}

function quotes(line: string): Edit[] {
  const [, start = "", key, value, comment = ""] = BLOCK_VALUE.exec(line) ?? [];
  if (value !== undefined && !FLOW_MAPPING.test(value)) return quote(start, key, value, comment);
  return [...line.matchAll(FLOW_VALUE)].flatMap(({ index, 0: all, 1: head, 2: name, 3: text = "" }) =>
    quote(line.slice(0, index) + head, name, text, line.slice(index + all.length)),
  );
}

function quote(before: string, key: string | undefined, value: string, after: string): Edit[] {
  if (!NEEDS_QUOTES.test(value)) return [];
  const meant = /^(["'])(.*)\1$/.exec(value)?.[2] ?? /^["']([^"']*)$/.exec(value)?.[1] ?? value;
  const problem = /^".*\\/.test(value)
    ? "has a backslash, which starts an escape inside double quotes"
    : "has punctuation that YAML takes for its own";
  const shapes = shapesOfKey(key ?? "");
  const fix = writeQuoted(key, meant, shapes.length === 0 || shapes.some(({ secret }) => secret));
  return [{ line: before + singleQuoted(meant) + after, key, problem, fix }];
}
