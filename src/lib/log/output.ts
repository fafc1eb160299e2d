import type { Writable } from "node:stream";

/** What may wait in memory for a reader that has stalled. */
const MOST_WAITING = 1_000_000;

/** Writes lines, and drops those that the stream cannot take: a full disk or a lost reader must not stop the bridge. */
export class Output {
  readonly #stream: Writable;
  readonly #describeLoss: (lines: number) => string;
  #lost = 0;
  /** A full disk may have cut the last line short. */
  #hasFailed = false;

  /** `describeLoss` gives the line that goes first once the stream takes lines again. */
  constructor(stream: Writable, describeLoss: (lines: number) => string) {
    this.#stream = stream;
    this.#describeLoss = describeLoss;
    if (!stream.listeners("error").includes(ignore)) stream.on("error", ignore);
    // Node writes to a terminal synchronously, so Ctrl-S or a frozen SSH session would freeze the process.
    const { isTTY, _handle: handle } = stream as { isTTY?: boolean; _handle?: { setBlocking?(on: boolean): void } };
    if (isTTY && process.platform === "linux") handle?.setBlocking?.(false);
  }

  write(line: string): void {
    if (this.#stream.writableLength > MOST_WAITING) {
      this.#lost++;
      return;
    }
    const lost = this.#lost;
    const opening = lost > 0 ? (this.#hasFailed ? "\n" : "") + this.#describeLoss(lost) : "";
    this.#lost = 0;
    this.#hasFailed = false;
    const written = (error: unknown): void => {
      if (!error) return;
      this.#lost += lost + 1;
      this.#hasFailed = true;
    };
    try {
      this.#stream.write(opening + line, written);
    } catch (error) {
      written(error);
    }
  }
}

const ignore = (): void => {};
