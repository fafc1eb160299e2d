import { dirname, resolve } from "node:path";
import { proxySecrets } from "../lib/network/proxy-choice.ts";
import { Refusal } from "../lib/refusal.ts";
import { readText, UnreadableFile } from "../lib/text-file.ts";
import { foldWord, nearest } from "./advice.ts";
import { type Entry, type RawValue, readDocument } from "./document.ts";
import { ConfigError, Diagnostics } from "./errors.ts";
import { References } from "./references.ts";
import { readScalar } from "./scalars.ts";
import { allKeys, configShape, type Shape } from "./shape.ts";
import { Sources } from "./watch.ts";

/** What an invalid file still says of one key. */
export type Reading =
  | { readonly kind: "absent" }
  /** It is there, but cannot be read, or has several values. */
  | { readonly kind: "unclear" }
  /** `misplaced` when it is indented, and so may belong to something else. */
  | { readonly kind: "value"; readonly value: string; readonly misplaced: boolean };

export interface Salvage {
  /** An absolute path. */
  readonly dataDir: Reading;
  readonly database: Reading;
  /** Those that can still be read. */
  readonly secrets: readonly string[];
}

interface Found extends Entry {
  readonly parent?: string;
  readonly indented: boolean;
}

const TOP_KEYS = Object.keys(configShape.properties ?? {});
const SECRET_KEYS = [...new Set(allKeys().flatMap(([key, { secret }]) => (secret && key !== "url" ? key : [])))];
const TELLING_WORDS = new Set(["data_dir", ...SECRET_KEYS].map(foldWord));
/** With more such lines, the file is something other than a configuration. */
const MOST_LINES = 5000;

/** Reads from a file that `loadConfig` has refused where its database is, and what must not be shown. */
export function salvageConfig(path: string, env: NodeJS.ProcessEnv): Salvage {
  const references = new References(dirname(path), env, new Sources());
  const entries = entriesIn(path);

  /** Null when it cannot be read. */
  function scalarOf({ key, value }: Entry, shape: Shape): string | null | undefined {
    if (value?.kind !== "scalar") return null;
    try {
      return readScalar(value, [shape], { key, references, warn() {} }) as string | undefined;
    } catch (error) {
      if (error instanceof Refusal) return null;
      throw error;
    }
  }

  function read(name: string, shape: Shape, convert = (text: string): string => text): Reading {
    const isIt = ({ key, value, indented }: Found): boolean =>
      indented ? foldWord(key) === foldWord(name) && value?.kind === "scalar" : nearest(key, TOP_KEYS) === name;
    const own = entries.filter(isIt);
    const [value, ...others] = new Set(own.map((it) => scalarOf(it, shape)).filter((it) => it !== undefined));
    if (value === undefined) return { kind: "absent" };
    if (value === null || others.length > 0) return { kind: "unclear" };
    return { kind: "value", value: convert(value), misplaced: own.every((it) => it.indented) };
  }

  // Only an outgoing hook's `url` is a secret.
  const isSecret = ({ key, parent }: Found): boolean =>
    parent === "headers" || (key === "url" ? parent === "outgoing" : nearest(key, SECRET_KEYS) !== undefined);
  const secrets = entries.filter(isSecret).flatMap((entry) => scalarOf(entry, { secret: true }) ?? []);
  return {
    dataDir: read("data_dir", { filePath: true }, (text) => resolve(dirname(path), text)),
    database: read("database", { secret: true }),
    secrets: [...proxySecrets(env), ...secrets.filter((it) => it !== "none")],
  };
}

/** Where the YAML is broken, each line that matters is read on its own. */
function entriesIn(path: string): Found[] {
  const text = textOf(path);
  const { written, isSound } = parse(text);
  if (isSound) return flatten(written, false);
  const lines = text.split("\n").filter((line) => line.split(/[^\w-]+/).some((it) => TELLING_WORDS.has(foldWord(it))));
  return lines
    .slice(0, MOST_LINES)
    .flatMap((line) => flatten(parse(line.trim().replace(/,$/, "")).written, /^\s/.test(line)));
}

function textOf(path: string): string {
  try {
    return readText(path);
  } catch (error) {
    if (error instanceof UnreadableFile) return "";
    throw error;
  }
}

function parse(text: string): { written?: RawValue; isSound: boolean } {
  const diagnostics = new Diagnostics("");
  try {
    return { written: readDocument(text, diagnostics), isSound: !diagnostics.error };
  } catch (error) {
    if (error instanceof ConfigError) return { isSound: false };
    throw error;
  }
}

function flatten(written: RawValue | undefined, indented: boolean, parent?: string): Found[] {
  if (written?.kind === "list") return written.items.flatMap((item) => flatten(item, true, parent));
  if (written?.kind !== "mapping") return [];
  return written.entries.flatMap((entry) => [{ ...entry, parent, indented }, ...flatten(entry.value, true, entry.key)]);
}
