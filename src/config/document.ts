import { isAlias, isMap, isScalar, isSeq, type ParsedNode, type Scalar as YamlScalar } from "yaml";
import type { Diagnostics } from "./errors.ts";
import { unescapeSyntax } from "./lenient.ts";
import { type Parsed, parseYaml } from "./syntax.ts";

/** The file as it was written, with aliases and merge keys followed and nothing interpreted yet. */
export type RawValue = Scalar | List | Mapping;

export interface Scalar {
  readonly kind: "scalar";
  readonly line: number;
  readonly text: string;
  readonly quoted: boolean;
  /** What YAML took for a comment after the value, with the spaces before it. */
  readonly comment: string;
  /** It starts with an `&anchor` or an `*alias` that has no counterpart, so the sign may be part of the value. */
  readonly stray: boolean;
}

export interface List {
  readonly kind: "list";
  readonly line: number;
  readonly items: readonly RawValue[];
}

export interface Mapping {
  readonly kind: "mapping";
  readonly line: number;
  /** Its own first, then the merged ones. */
  readonly entries: readonly Entry[];
}

export interface Entry {
  readonly key: string;
  readonly line: number;
  /** Absent when the key has no colon, as the `b` of `{ password: a,b }`. */
  readonly value: RawValue | undefined;
  readonly merged: boolean;
}

// With aliases followed, a small file can stand for an endless one. Weight is characters, and a fixed sum per value.
const MAX_WEIGHT = 4_000_000;
const VALUE_WEIGHT = 40;
const MAX_DEPTH = 32;

/** Undefined when the text holds nothing but comments. */
export function readDocument(text: string, diagnostics: Diagnostics): RawValue | undefined {
  const parsed = parseYaml(text, diagnostics);
  const [first, second] = parsed.documents
    .map(({ contents }) => contents)
    .filter((contents) => contents !== null && !(isScalar(contents) && contents.value === ""));
  if (second) {
    const fix = "Remove the --- line above, and merge the two parts.";
    diagnostics.giveUp(parsed.lineAt(second.range[0]), { problem: "starts a second document", fix });
  }
  return first ? new Reader(parsed, diagnostics).read(first, 1, 0) : undefined;
}

class Reader {
  readonly #parsed: Parsed;
  readonly #diagnostics: Diagnostics;
  readonly #anchors = new Map<string, { readonly value: RawValue; readonly weight: number }>();
  readonly #aliases: ReadonlySet<string>;
  #weight = 0;

  constructor(parsed: Parsed, diagnostics: Diagnostics) {
    this.#parsed = parsed;
    this.#diagnostics = diagnostics;
    this.#aliases = new Set(parsed.source.match(/(?<=\*)[^\s,[\]{}]+/g));
  }

  read(node: ParsedNode | null, parentLine: number, depth: number): RawValue {
    const line = node ? this.#parsed.lineAt(node.range[0]) : parentLine;
    const before = this.#weight;
    const value = this.#convert(node, line, depth);
    this.#weight += VALUE_WEIGHT + (value.kind === "scalar" ? value.text.length : 0);
    if (this.#weight > MAX_WEIGHT || depth > MAX_DEPTH) {
      this.#diagnostics.giveUp(line, {
        problem: "makes the file far too large or deep, with aliases followed",
        fix: "Write the values out, rather than as aliases of aliases.",
      });
    }
    if (node?.anchor) this.#anchors.set(node.anchor, { value, weight: this.#weight - before });
    return value;
  }

  #convert(node: ParsedNode | null, line: number, depth: number): RawValue {
    const blank: Scalar = { kind: "scalar", line, text: "", quoted: false, comment: "", stray: false };
    const child = (inner: ParsedNode | null): RawValue => this.read(inner, line, depth + 1);
    if (isAlias(node)) {
      const anchor = this.#anchors.get(node.source);
      this.#weight += anchor?.weight ?? 0;
      return anchor?.value ?? { ...blank, text: `*${unescapeSyntax(node.source)}`, stray: true };
    }
    if (isSeq(node)) return { kind: "list", line, items: node.items.map(child) };
    if (isMap(node)) {
      const entries = node.items.flatMap(({ key, value }) => entriesOf(child(key), value ? child(value) : undefined));
      return { kind: "mapping", line, entries: entries.sort((a, b) => Number(a.merged) - Number(b.merged)) };
    }
    return node ? { ...blank, ...this.#scalar(node) } : blank;
  }

  #scalar({ source, type, range, anchor }: YamlScalar.Parsed): Omit<Scalar, "kind" | "line"> {
    const afterValue = /[ \t]*#.*/y;
    afterValue.lastIndex = range[1];
    const comment = type === "PLAIN" ? unescapeSyntax(afterValue.exec(this.#parsed.source)?.[0] ?? "") : "";
    const stray = type === "PLAIN" && anchor !== undefined && !this.#aliases.has(anchor);
    const text = unescapeSyntax(stray ? `&${anchor} ${source}`.trim() : source);
    // A block scalar's last line break is not meant as part of the value.
    return { text: type?.startsWith("BLOCK") ? text.trimEnd() : text, quoted: type !== "PLAIN", comment, stray };
  }
}

function entriesOf(key: RawValue, value: RawValue | undefined): Entry[] {
  if (key.kind !== "scalar") return [{ key: "", line: key.line, value: undefined, merged: false }];
  const sources = value?.kind === "list" ? value.items : [value];
  if (key.text === "<<" && sources.every((source) => source?.kind === "mapping")) {
    return sources.flatMap(({ entries }) => entries.map((entry) => ({ ...entry, merged: true })));
  }
  return [{ key: trim(key.text), line: key.line, value, merged: false }];
}

/** Also drops the invisible characters that come with text copied from a web page. */
export function trim(text: string): string {
  return text.replace(/[\u200B\u200E\u200F\u2060\uFEFF]/g, "").trim();
}
