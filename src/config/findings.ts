import type { Advice } from "../lib/refusal.ts";
import { ConfigError, describeMistake, type Mistake } from "./errors.ts";

export type Path = readonly PropertyKey[];

/** Beyond this, the file is something other than a configuration. */
const MAX_MISTAKES = 100;

/** Gathers what is wrong with one file, so that it can all be reported at once. */
export class Findings {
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
