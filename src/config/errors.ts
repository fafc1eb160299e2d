import { printable } from "../lib/log/terminal.ts";

/** What is wrong, and how to put it right. Neither may hold a secret's value. */
export interface Advice {
  /** Completes a sentence that starts with the key, the line or the file. */
  readonly problem: string;
  readonly fix: string;
}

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

/** Thrown where the cause is known, and caught where the line and the key are. */
export class Refusal extends Error implements Advice {
  readonly problem: string;
  readonly fix: string;

  constructor({ problem, fix }: Advice) {
    super(problem);
    this.problem = problem;
    this.fix = fix;
  }
}
