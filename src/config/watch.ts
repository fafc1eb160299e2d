import { statSync } from "node:fs";
import type { Clock } from "../envelope/host.ts";
import { systemClock } from "../lib/clock.ts";

const POLL_MS = 500;

/** The files that a configuration is read from, each with its state just before the reading. */
export class Sources {
  readonly stamps = new Map<string, string>();

  add(path: string): void {
    if (!this.stamps.has(path)) this.stamps.set(path, stampOf(path));
  }
}

/**
 * Calls `onChange` once the files have changed since they were read and then rested, until the returned function is called.
 *
 * It polls by path. Change events follow the old file when an editor renames a new one into place, miss Kubernetes'
 * swap of a link further up, and never come on network shares and some container mounts.
 */
export function watchConfig(
  { stamps }: Pick<Sources, "stamps">,
  onChange: () => void,
  clock: Clock = systemClock,
): () => void {
  const stopping = new AbortController();
  let reported = [...stamps.values()].join();
  let previous = reported;

  function poll(): void {
    if (stopping.signal.aborted) return;
    const current = [...stamps.keys()].map(stampOf).join();
    const settled = current === previous && current !== reported;
    previous = current;
    wait();
    if (!settled) return;
    reported = current;
    onChange();
  }

  function wait(): void {
    clock.sleep(POLL_MS, stopping.signal).then(poll, () => {});
  }

  wait();
  return () => stopping.abort();
}

function stampOf(file: string): string {
  try {
    const { ino, size, mtimeMs, ctimeMs } = statSync(file);
    return [ino, size, mtimeMs, ctimeMs].join(" ");
  } catch {
    // The reload that follows will say why it cannot be read.
    return "";
  }
}
