import type { Problem } from "../envelope/failure.ts";
import { graphemeStart } from "../format/characters.ts";
import { Scrubber, scrubbed } from "../lib/log/scrubber.ts";
import { printable } from "../lib/log/terminal.ts";

const UNITS = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["m", 60_000],
] as const;

/** Everything that a command shows goes through here, and comes out without secrets or control characters. */
export class Output {
  readonly #scrubber = new Scrubber();

  hide(secrets: readonly string[]): void {
    this.#scrubber.hide(secrets);
  }

  readonly clean = (text: string): string => printable(this.#scrubber.scrub(text));

  /** A result. */
  lines(...lines: string[]): void {
    for (const line of lines) console.log(this.clean(line));
  }

  /** Only for the program's own words, which a password that happens to be one of them must not spoil. */
  verbatim(...texts: string[]): void {
    for (const text of texts) console.log(text);
  }

  /** Anything but a result. */
  remark(...lines: string[]): void {
    for (const line of lines) console.error(this.clean(line));
  }

  json(data: unknown): void {
    const safe = scrubbed(data, (text) => this.#scrubber.scrub(text));
    console.log(JSON.stringify(safe, null, 2).split("\n").map(printable).join("\n"));
  }

  /** The last column is not padded, so it suits text of any length and script. */
  table(rows: readonly (readonly (string | number)[])[]): void {
    const cells = rows.map((row) => row.map((cell) => this.clean(String(cell))));
    const widths: number[] = [];
    for (const row of cells) {
      for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, cell.length);
    }
    const padded = cells.map((row) => row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join("  "));
    console.log(padded.map((line) => line.trimEnd()).join("\n"));
  }

  /** Scrubbed first, since half a secret would not be recognised. */
  shorten(text: string, length: number): string {
    const whole = this.#scrubber.scrub(text).replace(/\s+/g, " ");
    return whole.length <= length ? whole : `${whole.slice(0, graphemeStart(whole, length - 1))}…`;
  }
}

export function problemLines({ reason, cure }: Problem, lead: string, indent = "  "): string[] {
  return [lead + reason, ...(cure ? [indent + cure] : [])];
}

export const counted = (count: number, one: string, many = `${one}s`): string => `${count} ${count === 1 ? one : many}`;

/** In the largest unit that it fills. */
export function age(ms: number): string {
  const [unit, size] = UNITS.find(([, size]) => ms >= size) ?? ["s", 1000];
  return `${Math.max(0, Math.floor(ms / size))}${unit}`;
}

export const timestamp = (at: number | string): string => new Date(at).toISOString().replace(/\.\d+/, "");
