import { closeSync, fstatSync, openSync, statSync } from "node:fs";
import { join } from "node:path";

/**
 * Whether a cluster is still the one that was opened. PostgreSQL goes on committing to files that have been deleted,
 * for up to a minute, so its own word is not enough.
 */
export interface Presence {
  isThere(): boolean;
  close(): void;
}

export function watchPresence(cluster: string): Presence {
  const path = join(cluster, "PG_VERSION");
  // Kept open, so that no other file can get its number.
  const fd = openSync(path, "r");
  const { ino, dev } = fstatSync(fd, { bigint: true });
  return {
    isThere() {
      try {
        const found = statSync(path, { bigint: true });
        return found.ino === ino && found.dev === dev;
      } catch {
        return false;
      }
    },
    close: () => closeSync(fd),
  };
}
