import { type Stats, statSync } from "node:fs";
import { type Clock, systemClock } from "../envelope/clock.ts";

const POLL_MS = 500;

/**
 * Calls `onChange` once the files have changed and then rested, until the returned function is called.
 *
 * It polls by path. Change events follow the old file when an editor renames a new one into place, miss Kubernetes'
 * swap of a link further up, and never come on network shares and some container mounts.
 */
export function watchConfig(files: readonly string[], onChange: () => void, clock: Clock = systemClock): () => void {
  const stopping = new AbortController();
  let reported = fingerprint(files);
  let previous = reported;

  function poll(): void {
    if (stopping.signal.aborted) return;
    const current = fingerprint(files);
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

function fingerprint(files: readonly string[]): string {
  return JSON.stringify(files.map(statsOf).map((it) => it && [it.ino, it.size, it.mtimeMs, it.ctimeMs]));
}

function statsOf(file: string): Stats | undefined {
  try {
    return statSync(file, { throwIfNoEntry: false });
  } catch {
    // The reload that follows will say why it cannot be read.
    return undefined;
  }
}
