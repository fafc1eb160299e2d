import { stat } from "node:fs/promises";

const POLL_MS = 500;

/**
 * Calls `onChange` once the files have changed and then stayed the same for one interval. Returns a function that stops.
 *
 * It polls by path, since change events follow the old file when an editor renames a new one into place, miss
 * Kubernetes' swap of a link further up, and never come on network shares and some container mounts.
 */
export function watchConfig(files: readonly string[], onChange: () => void, intervalMs = POLL_MS): () => void {
  let stopped = false;
  void (async () => {
    let reported = await fingerprint(files);
    let previous = reported;
    while (!stopped) {
      await new Promise((done) => setTimeout(done, intervalMs).unref());
      const current = await fingerprint(files);
      if (!stopped && current === previous && current !== reported) {
        reported = current;
        onChange();
      }
      previous = current;
    }
  })();
  return () => {
    stopped = true;
  };
}

async function fingerprint(files: readonly string[]): Promise<string> {
  const stats = await Promise.all(files.map((file) => stat(file).catch(() => undefined)));
  return stats.map((it) => it && [it.ino, it.size, it.mtimeMs, it.ctimeMs]).join(";");
}
