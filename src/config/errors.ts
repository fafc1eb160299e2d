import type { z } from "zod";
import { printable } from "../lib/log/terminal.ts";
import type { Advice } from "../lib/refusal.ts";

export interface Mistake extends Advice {
  readonly file: string;
  /** From 1. Absent when the whole file is at fault. */
  readonly line?: number | undefined;
  /** Such as `bridges.general.rooms[0].account`. */
  readonly key?: string | undefined;
}

/** The configuration cannot be used: exit code 2. The message lists every mistake. */
export class ConfigError extends Error {
  override readonly name = "ConfigError";
  readonly mistakes: readonly Mistake[];

  constructor(mistakes: readonly Mistake[]) {
    super(mistakes.map(describeMistake).join("\n"));
    this.mistakes = mistakes;
  }
}

export function describeMistake({ file, line, key, problem, fix }: Mistake): string {
  const place = line ? `${file}:${line}` : file;
  const subject = key || (line ? "this line" : "the file");
  return [`${place}: ${subject} ${problem}`, `  ${fix}`].map(printable).join("\n");
}

export type Path = readonly PropertyKey[];

/** Beyond this, the file is something other than a configuration. */
const MAX_MISTAKES = 100;

/** Gathers what is wrong with one file, so that it can all be reported at once. */
export class Diagnostics {
  readonly warnings: string[] = [];
  readonly #file: string;
  readonly #mistakes: Mistake[] = [];
  readonly #lines = new Map<string, number>();
  readonly #refused = new Set<string>();

  constructor(file: string) {
    this.#file = file;
  }

  /** Notes where a key stands, for checks that see only values. */
  locate(path: Path, line: number): void {
    this.#lines.set(keyOf(path), line);
  }

  /** The line of the key or, if the file lacks it, of the nearest one above it. */
  lineOf(path: Path): number | undefined {
    return this.#lines.get(keyOf(path)) ?? (path.length > 0 ? this.lineOf(path.slice(0, -1)) : undefined);
  }

  /** Only the first complaint about a value counts: the later ones are its echoes. */
  refuse(path: Path, advice: Advice): void {
    if (this.#refused.has(keyOf(path))) return;
    this.#refused.add(keyOf(path));
    this.refuseLine(this.lineOf(path), advice, path);
  }

  refuseLine(line: number | undefined, { problem, fix }: Advice, path: Path = []): void {
    this.#mistakes.push({ file: this.#file, line, key: keyOf(path), problem, fix });
    if (this.#mistakes.length >= MAX_MISTAKES) {
      this.giveUp(undefined, { problem: "has too many mistakes to read on", fix: "Check that it is the right file." });
    }
  }

  warn(path: Path, advice: Advice): void {
    this.warnings.push(describeMistake({ file: this.#file, line: this.lineOf(path), key: keyOf(path), ...advice }));
  }

  /** For a mistake that leaves nothing more to read. */
  giveUp(line: number | undefined, { problem, fix }: Advice): never {
    throw new ConfigError([...this.#inOrder(), { file: this.#file, line, problem, fix }]);
  }

  get error(): ConfigError | undefined {
    return this.#mistakes.length > 0 ? new ConfigError(this.#inOrder()) : undefined;
  }

  #inOrder(): Mistake[] {
    return this.#mistakes.toSorted((a, b) => (a.line ?? 0) - (b.line ?? 0));
  }
}

function keyOf(path: Path): string {
  return path
    .map((step, index) => (typeof step === "number" ? `[${step}]` : `${index ? "." : ""}${String(step)}`))
    .join("");
}

/**
 * A schema's complaint, in the loader's words. The message of a check is the fix, as in "write a port"; the check may
 * name the problem too, in `params.problem`.
 */
export function adviceFor(issue: z.core.$ZodIssue): Advice {
  switch (issue.code) {
    case "invalid_key":
      return issue.issues[0] ? adviceFor(issue.issues[0]) : plainly(issue);
    case "invalid_union": {
      const closest = issue.errors.flat().find(({ code }) => code !== "invalid_type" && code !== "invalid_value");
      return closest ? adviceFor(closest) : plainly(issue);
    }
    case "too_small":
      return outOfRange(issue.origin, issue.inclusive === false ? "more than" : "at least", issue.minimum);
    case "too_big":
      return outOfRange(issue.origin, issue.inclusive === false ? "less than" : "at most", issue.maximum);
    case "custom":
      return plainly(issue, issue.params?.problem);
    default:
      return plainly(issue);
  }
}

function outOfRange(origin: string, relation: string, bound: number | bigint): Advice {
  if (origin === "array") return { problem: "has the wrong number of entries", fix: `List ${relation} ${bound}.` };
  if (origin === "string") return { problem: "has the wrong length", fix: `Use ${relation} ${bound} characters.` };
  return { problem: "is out of range", fix: `Write a number that is ${relation} ${bound}.` };
}

function plainly({ message }: z.core.$ZodIssue, problem = "is not valid"): Advice {
  // A message that starts with a key's name keeps its case.
  const sentence = message.replace(/^[a-z](?=[a-z]* )/, (first) => first.toUpperCase());
  return { problem, fix: /[.?…]$/.test(sentence) ? sentence : `${sentence}.` };
}
