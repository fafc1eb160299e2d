import type { Writable } from "node:stream";

/** What may wait in memory for a reader that has stalled. */
const MOST_WAITING = 1_000_000;

/**
 * Writes lines, and drops those that the stream cannot take: a full disk or a lost reader must not stop the bridge.
 * `describeLoss` gives the line that goes first once the stream takes lines again.
 */
export function lossyOutput(stream: Writable, describeLoss: (lines: number) => string): { write(line: string): void } {
  if (!stream.listeners("error").includes(ignore)) stream.on("error", ignore);
  // Node writes to a terminal synchronously, so Ctrl-S or a frozen SSH session would freeze the process.
  const { isTTY, _handle: handle } = stream as { isTTY?: boolean; _handle?: { setBlocking?(on: boolean): void } };
  if (isTTY && process.platform === "linux") handle?.setBlocking?.(false);
  let lost = 0;
  // A full disk may have cut the last line short.
  let hasFailed = false;

  function write(line: string): void {
    if (stream.writableLength > MOST_WAITING) {
      lost++;
      return;
    }
    const told = lost;
    const opening = lost > 0 ? (hasFailed ? "\n" : "") + describeLoss(lost) : "";
    lost = 0;
    hasFailed = false;
    const written = (error: unknown): void => {
      if (!error) return;
      lost += told + 1;
      hasFailed = true;
    };
    try {
      stream.write(opening + line, written);
    } catch (error) {
      written(error);
    }
  }
  return { write };
}

const ignore = (): void => {};
