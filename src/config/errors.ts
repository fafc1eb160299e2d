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
