/** One thing to put right. No field may hold a secret's value. */
export interface Mistake {
  readonly file: string;
  /** From 1. Absent when the whole file is at fault. */
  readonly line?: number | undefined;
  /** Such as `bridges.general.rooms[0].account`. */
  readonly key?: string | undefined;
  readonly problem: string;
  readonly fix: string;
}

/** The configuration cannot be used: exit code 2. The message lists every mistake. */
export class ConfigError extends Error {
  override readonly name = "ConfigError";
  readonly mistakes: readonly Mistake[];

  constructor(mistakes: readonly Mistake[]) {
    super(mistakes.map(describe).join("\n"));
    this.mistakes = mistakes;
  }
}

function describe({ file, line, key, problem, fix }: Mistake): string {
  return `${file}${line ? `:${line}` : ""}: ${key ? `${key}: ` : ""}${problem}\n  ${fix}`;
}
