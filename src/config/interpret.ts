import { type Advice, Refusal } from "../lib/refusal.ts";
import { UNDECODABLE } from "../lib/text-file.ts";
import { didYouMean, foldName, foldWord, nearest, writeQuoted } from "./advice.ts";
import type { Entry, List, Mapping, RawValue, Scalar } from "./document.ts";
import type { Diagnostics, Path } from "./errors.ts";
import type { References } from "./references.ts";
import { isBlank, readScalar } from "./scalars.ts";
import { branches, discriminator, isScalar, type Shape } from "./shape.ts";

/** Stands in for a value that was refused, so that nothing complains of its absence. */
export const REFUSED = "\0";

/** Turns what was written into what the schema expects: its keys, its types, and nothing for an empty value. */
export class Interpreter {
  readonly #diagnostics: Diagnostics;
  readonly #references: References;

  constructor(diagnostics: Diagnostics, references: References) {
    this.#diagnostics = diagnostics;
    this.#references = references;
  }

  value(written: RawValue, shape: Shape, path: Path): unknown {
    try {
      return this.#value(written, branches(shape), path);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      this.#diagnostics.refuse(path, error);
      return REFUSED;
    }
  }

  #value(written: RawValue, shapes: readonly Shape[], path: Path): unknown {
    const scalars = shapes.filter(isScalar);
    const objects = shapes.filter(({ type }) => type === "object");
    const items = shapes.find(({ type }) => type === "array")?.items;
    if (written.kind === "mapping" && objects.length > 0) return this.#mapping(written, objects, path);
    if (written.kind === "list" && items) return this.#list(written, items, path);
    if (written.kind === "scalar") {
      if (scalars.length > 0) return this.#scalar(written, scalars, path);
      if (isBlank(written)) return undefined;
      if (items && branches(items).some(isScalar)) return this.#list({ items: [written] }, items, path);
      if (!written.quoted && written.text.startsWith("#") && typeof path.at(-1) === "string") return undefined;
    }
    throw new Refusal(mismatch(written, shapes, path));
  }

  #scalar(written: Scalar, shapes: readonly Shape[], path: Path): unknown {
    const warn = (advice: Advice): void => this.#diagnostics.warn(path, advice);
    return readScalar(written, shapes, { key: path.at(-1), references: this.#references, warn });
  }

  #list({ items }: Pick<List, "items">, shape: Shape, path: Path): unknown[] {
    const values: unknown[] = [];
    for (const item of items) {
      const itemPath = [...path, values.length];
      this.#diagnostics.locate(itemPath, item.line);
      const value = this.value(item, shape, itemPath);
      if (value !== undefined) values.push(value);
    }
    return values;
  }

  #mapping({ entries }: Mapping, alternatives: readonly Shape[], path: Path): unknown {
    const shape = this.#branchFor(entries, alternatives, path);
    if (!shape) return REFUSED;
    const values = new Map<string, unknown>();
    const firstLines = new Map<string, number>();
    for (const entry of entries) {
      const key = this.#keyFor(entry, entries, shape, path);
      if (key === undefined || entry.value === undefined) continue;
      const firstLine = firstLines.get(foldName(key));
      if (firstLine !== undefined) {
        const advice = { problem: `is already set on line ${firstLine}`, fix: "Keep one of the two, or rename one." };
        if (!entry.merged) this.#diagnostics.refuseLine(entry.line, advice, [...path, key]);
        continue;
      }
      firstLines.set(foldName(key), entry.line);
      this.#diagnostics.locate([...path, key], entry.line);
      const child = shape.properties ? shape.properties[key] : shape.additionalProperties;
      const value = this.value(entry.value, child || {}, [...path, key]);
      if (value !== undefined) values.set(key, value);
      else if (child && !shape.properties && !branches(child).some(isScalar)) {
        this.#diagnostics.refuse([...path, key], {
          problem: "is empty",
          fix: "Indent its keys below it, or remove it.",
        });
      }
    }
    for (const key of shape.required?.filter((it) => !values.has(it)) ?? []) {
      const fix = `Write \`${key}: …\`. ${shape.properties?.[key]?.description ?? ""}`.trim();
      this.#diagnostics.refuse([...path, key], { problem: firstLines.has(key) ? "is empty" : "is missing", fix });
      values.set(key, REFUSED);
    }
    return Object.fromEntries(values);
  }

  #branchFor(entries: readonly Entry[], alternatives: readonly Shape[], path: Path): Shape | undefined {
    const tag = discriminator(alternatives);
    if (tag === undefined) return alternatives[0];
    const tags = alternatives.map((shape) => shape.properties?.[tag]?.const);
    const entry =
      entries.find(({ key }) => foldWord(key) === foldWord(tag)) ?? entries.find(({ key }) => nearest(key, [tag]));
    if (entry) this.#diagnostics.locate([...path, tag], entry.line);
    const chosen = entry?.value && this.value(entry.value, { enum: tags }, [...path, tag]);
    if (tags.includes(chosen)) return alternatives[tags.indexOf(chosen)];
    this.#diagnostics.refuse([...path, tag], { problem: "is missing", fix: didYouMean("", tags.map(String)) });
    return undefined;
  }

  /** The schema's key that an entry means, or the operator's own name. */
  #keyFor({ key, line, value }: Entry, siblings: readonly Entry[], shape: Shape, path: Path): string | undefined {
    const known = Object.keys(shape.properties ?? {});
    const exact = known.find((it) => foldWord(it) === foldWord(key));
    // Keys that start with `x-` are a place for anchors, as in Compose files.
    if (path.length === 0 && /^x-/i.test(key)) return undefined;
    const flaw = flawOf(key, value, shape);
    if (flaw) return void this.#diagnostics.refuseLine(line, flaw, path);
    if (exact !== undefined || !shape.properties) return exact ?? key;

    this.#diagnostics.refuseLine(line, { problem: "is not a known key here", fix: didYouMean(key, known) }, [
      ...path,
      key,
    ]);
    // Reading on under the likely key spares a second complaint, that it is missing.
    const guess = nearest(key, known);
    return siblings.some((entry) => guess && foldWord(entry.key) === foldWord(guess)) ? undefined : guess;
  }
}

/** These never quote the key, which may be a piece of a password. */
function flawOf(key: string, value: RawValue | undefined, shape: Shape): Advice | undefined {
  if (key === "<<")
    return { problem: "has a `<<` with nothing to merge", fix: "Name the *anchor of a mapping above it." };
  if (key === "__proto__") return { problem: "has a name that JavaScript reserves", fix: "Choose another." };
  if (key.includes(UNDECODABLE)) return { problem: "has a key in a legacy code page", fix: "Save the file as UTF-8." };
  if (value !== undefined && key !== "" && !(shape.properties && /[:=]/.test(key))) return undefined;
  return {
    problem: "has an entry that is not of the form `key: value`",
    fix: "Put a space after each colon. Inside { }, put a value that has a comma in single quotes.",
  };
}

function mismatch(written: RawValue, shapes: readonly Shape[], path: Path): Advice {
  if (written.kind === "scalar" && written.stray) {
    return { problem: "has an anchor or alias with no counterpart", fix: "Put `&name` on a value above its `*name`." };
  }
  const [shape = {}] = shapes;
  if (isScalar(shape)) return { problem: "must be a single value", fix: writeQuoted(path.at(-1), "", true) };
  if (shape.type === "array") return { problem: "must be a list", fix: "Start each entry on a new line with `- `." };
  return { problem: "must hold keys", fix: "Indent them below it, each as `key: value` with a space after the colon." };
}
