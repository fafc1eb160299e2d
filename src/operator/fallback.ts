import { type Reading, salvageConfig } from "../config/salvage.ts";
import { type Config, configSchema } from "../config/schema.ts";
import { isClaimedByDaemon } from "../store/embedded/share.ts";
import { databaseDigest, defaultDataDir, type LastConfig, readLastConfig } from "./last-config.ts";

/** What a command works with while the file is invalid. */
export interface Fallback {
  /** It leads to the database, and to no platform: its other secrets are masked. */
  readonly config: Config;
  /** False when the daemon has left no record here, and so `config` has no accounts, bridges or people. */
  readonly isWhole: boolean;
  readonly secrets: readonly string[];
}

/** Undefined when the file leaves a doubt about which database is meant. `path` is absolute. */
export async function fallbackFor(path: string, env: NodeJS.ProcessEnv): Promise<Fallback | undefined> {
  const { dataDir, database, secrets } = salvageConfig(path, env);
  const data_dir = dataDir.kind === "value" ? dataDir.value : defaultDataDir(path);
  const found = await readLastConfig(data_dir);
  // Several files can share a folder, and so the default `data_dir`.
  const last = found?.file === path || (dataDir.kind === "value" && !dataDir.misplaced) ? found : undefined;
  if (database.kind === "value" ? !isExternalMeant(database, last) : last?.database !== null) return undefined;
  // What cannot be read may be a move to another database, which has surely not happened while the daemon runs on.
  const isUnclear = database.kind === "unclear" || (database.kind === "absent" && dataDir.kind === "unclear");
  if (isUnclear && !(await isClaimedByDaemon(data_dir))) return undefined;
  const config = {
    ...(last?.config ?? configSchema.parse({ accounts: {} })),
    data_dir,
    database: database.kind === "value" ? database.value : undefined,
  };
  return { config, isWhole: last?.config !== undefined, secrets };
}

function isExternalMeant({ value, misplaced }: Extract<Reading, { kind: "value" }>, last?: LastConfig): boolean {
  if (!configSchema.shape.database.safeParse(value).success) return false;
  return last ? last.database === databaseDigest(value) : !misplaced;
}
