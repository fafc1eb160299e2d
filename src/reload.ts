import { isDeepStrictEqual } from "node:util";
import { type LoadedConfig, loadConfig } from "./config/load.ts";
import type { Config } from "./config/schema.ts";
import { Sources, watchConfig } from "./config/watch.ts";
import { problemOf } from "./envelope/failure.ts";
import type { RootLog } from "./log/log.ts";
import { Turns } from "./relay/waits.ts";

/** Reloads on SIGHUP and when a file changes. An invalid file changes nothing. Returns the way to stop. */
export function reloadOnChange(initial: LoadedConfig, log: RootLog, apply: (config: Config) => void): () => void {
  const turns = new Turns();
  let unwatch = watchConfig(initial.sources, reload);
  let stopped = false;

  function reload(): void {
    turns.take(load).catch((error) => {
      log.error({ reason: problemOf(error).reason }, "configuration not reloaded: the running one stays");
    });
  }

  async function load(): Promise<void> {
    const sources = new Sources();
    // Also after a refusal, which a file that was missing can mend.
    const loaded = await loadConfig(initial.path, process.env, sources).finally(() => {
      unwatch();
      if (!stopped) unwatch = watchConfig(sources, reload);
    });
    if (stopped) return;
    log.hide(loaded.secrets);
    log.setLevel(loaded.config.log.level);
    for (const warning of loaded.warnings) log.warn({}, warning);
    const { data_dir, database, http } = initial.config;
    const fixed = { data_dir, database, http };
    const needRestart = Object.entries(fixed).filter(
      ([key, value]) => !isDeepStrictEqual(loaded.config[key as keyof Config], value),
    );
    if (needRestart.length > 0)
      log.warn({ keys: needRestart.map(([key]) => key) }, "these changes take effect at the next start");
    apply({ ...loaded.config, ...fixed });
    log.info({}, "configuration reloaded");
  }

  process.on("SIGHUP", reload);
  return () => {
    stopped = true;
    unwatch();
  };
}
