import { stat } from "node:fs/promises";
import { join } from "node:path";
import { poll } from "../lib/waits.ts";
import { type Pool, type Runner, runnerOn } from "../store/db.ts";
import { hasDaemonSession, hasLiveEpoch } from "../store/epochs.ts";
import { hasSchema, knownStamps, schemaVersion } from "../store/migrate.ts";
import { olderStore } from "../store/older.ts";
import { type Location, openDatabase } from "../store/open.ts";

/** After a restart of an external database, a daemon takes up to a second to connect again. */
const RECONNECT_MS = 1500;
const FIRST_MIGRATION_MS = 10_000;

type CommandStore = Runner & { readonly sql: Pool };

/** Opens the database for a command, and makes it if it is embedded and missing. A daemon's is left running. */
export async function withDatabase<T>(location: Location, work: (store: CommandStore) => Promise<T>): Promise<T> {
  const { sql, close } = await openDatabase(location, "command");
  return work({ sql, ...runnerOn(sql) }).finally(close);
}

/** Only a folder that is surely missing counts: one that we may not enter can have a daemon in it. */
export async function hasDatabase({ database, data_dir }: Location): Promise<boolean> {
  if (database !== undefined) return true;
  return stat(join(data_dir, "postgres")).then(
    () => true,
    (error: NodeJS.ErrnoException) => error.code !== "ENOENT",
  );
}

/** Not told by epochs: a daemon that is starting or frozen has none, and one that was killed leaves its own. */
export async function isDaemonRunning({ database, data_dir }: Location, store: Runner): Promise<boolean> {
  if (database === undefined) return (await import("../store/embedded/share.ts")).isClaimedByDaemon(data_dir);
  const patienceMs = (await store.run(hasLiveEpoch)) ? RECONNECT_MS : 0;
  return (await poll(() => store.run(hasDaemonSession), patienceMs)) ?? false;
}

export interface Database {
  /** Absent until a daemon has made its tables. */
  readonly store?: Runner;
  readonly daemonRuns: boolean;
}

/** Works with what there is, and neither makes nor migrates anything. */
export async function withStore<T>(location: Location, work: (database: Database) => Promise<T>): Promise<T> {
  if (!(await hasDatabase(location))) return work({ daemonRuns: false });
  return withDatabase(location, async (store) => {
    const daemonRuns = await isDaemonRunning(location, store);
    const isReady = await poll(() => hasSchema(store.sql), daemonRuns ? FIRST_MIGRATION_MS : 0);
    if (!isReady) return work({ daemonRuns });
    const version = await schemaVersion(store.sql);
    return work({ store: version < knownStamps().length ? olderStore(store.sql, version) : store, daemonRuns });
  });
}
