import { mkdir } from "node:fs/promises";
import { isDeepStrictEqual } from "node:util";
import { Mutex } from "async-mutex";
import { ConfigError, describeMistake } from "../config/errors.ts";
import type { LoadedConfig } from "../config/load.ts";
import type { Config } from "../config/schema.ts";
import { watchConfig } from "../config/watch.ts";
import { type Problem, problemOf } from "../envelope/failure.ts";
import type { Clock } from "../envelope/host.ts";
import type { RootLog } from "../lib/log/log.ts";
import { pause } from "../lib/waits.ts";
import type { Relay } from "../relay/relay.ts";
import type { RefusedReload } from "../store/status.ts";
import { saveLastConfig } from "./last-config.ts";

// Imported this way, it is a file of its own in the bundle, which a thread can load without the rest of the daemon.
const { read, readInWorker } = await import("./reload-worker.ts");

const ALERT_RETRY_MS = 1000;

interface Reloadable {
  readonly config: Config;
  /** Absent while the database is away. */
  readonly relay: Pick<Relay, "notices"> | undefined;
  reconfigure(config: Config): void;
}

/** Reloads on SIGHUP and when a file changes. An invalid file changes nothing, and the operator is told of it. */
export class Reloader {
  /** Set for as long as the file is invalid. */
  refusal: RefusedReload | undefined;
  readonly #initial: LoadedConfig;
  readonly #instance: Reloadable;
  readonly #clock: Clock;
  readonly #log: RootLog;
  readonly #mutex = new Mutex();
  readonly #stopping = new AbortController();
  #unwatch: () => void;
  #keepsRecord = false;

  constructor(initial: LoadedConfig, instance: Reloadable, clock: Clock, log: RootLog) {
    this.#initial = initial;
    this.#instance = instance;
    this.#clock = clock;
    this.#log = log;
    this.#unwatch = watchConfig(initial.sources, this.#reload);
    process.on("SIGHUP", this.#reload);
  }

  /** Call it once the data folder is this daemon's. From then on, commands find the running configuration there. */
  async keepRecord(): Promise<void> {
    this.#keepsRecord = true;
    // Only now: a folder that goes missing later must not be made again. A failure shows when the record is written.
    await mkdir(this.#initial.config.data_dir, { recursive: true, mode: 0o700 }).catch(() => {});
    await this.#mutex.runExclusive(() => this.#record());
  }

  stop(): void {
    this.#stopping.abort();
    this.#unwatch();
  }

  readonly #reload = (): void =>
    void this.#mutex.runExclusive(() => this.#load().catch((error) => this.#refuse(error)));

  async #load(): Promise<void> {
    const [log, stop] = [this.#log, this.#stopping.signal];
    const { data_dir, database, http } = this.#initial.config;
    const fixed = { data_dir, database, http };
    // Or a change that a SIGHUP has announced would be read twice.
    this.#unwatch();
    const loaded = await readInWorker(this.#initial.path, fixed).catch((error) => {
      // An upgrade removes the files that a new thread would load.
      log.warn(
        { reason: problemOf(error).reason },
        "reading the configuration without a worker thread: rooms may pause",
      );
      return read(this.#initial.path, fixed);
    });
    if (stop.aborted) return;
    // Also after a refusal, which a file that was missing can mend.
    this.#unwatch = watchConfig(loaded.sources, this.#reload);
    if ("error" in loaded) throw loaded.mistakes ? new ConfigError(loaded.mistakes) : loaded.error;
    log.hide(loaded.secrets);
    log.setLevel(loaded.config.log.level);
    for (const warning of loaded.warnings) log.warn({}, warning);
    const needRestart = Object.entries(fixed).filter(
      ([key, value]) => !isDeepStrictEqual(loaded.config[key as keyof Config], value),
    );
    if (needRestart.length > 0)
      log.warn({ keys: needRestart.map(([key]) => key) }, "these changes take effect at the next start");
    this.#instance.reconfigure({ ...loaded.config, ...fixed });
    this.refusal = undefined;
    await this.#record(loaded.record);
    log.info({}, "configuration reloaded");
  }

  async #record(text?: string): Promise<void> {
    if (!this.#keepsRecord) return;
    await saveLastConfig(this.#initial.path, this.#instance.config, text).catch((error) => {
      this.#log.warn(problemOf(error), "commands may not work while the configuration is invalid");
    });
  }

  #refuse(error: unknown): void {
    const log = this.#log;
    log.error({ reason: problemOf(error).reason }, "configuration not reloaded: the running one stays");
    const { reason, cure } = explain(error);
    const since = this.refusal?.since ?? this.#clock.now();
    this.refusal = { reason: log.scrub(reason), cure: log.scrub(cure), since };
    void this.#alert(this.refusal);
  }

  /** Waits for the database if it must, unless the refusal is out of date by then. */
  async #alert(refusal: RefusedReload): Promise<void> {
    const stop = this.#stopping.signal;
    while (this.refusal === refusal && !stop.aborted) {
      const { relay } = this.#instance;
      const posting = relay?.notices.alert(`reload ${refusal.reason}`, "The configuration was not reloaded", refusal);
      if (await posting?.then(() => true).catch(() => false)) return;
      await pause(this.#clock, ALERT_RETRY_MS, stop);
    }
  }
}

/** By its first mistake, since the others are often its echoes. */
function explain(error: unknown): Required<Problem> {
  const outlook = "Until the file is mended, the running configuration stays and a restart would fail.";
  const [first, ...others] = error instanceof ConfigError ? error.mistakes : [];
  if (!first) return { reason: problemOf(error).reason, cure: outlook };
  const [reason = "", fix = ""] = describeMistake(first).split("\n");
  const more = others.length > 0 ? [`\`chatspan check --offline\` lists ${others.length} more.`] : [];
  return { reason, cure: [fix.trim(), ...more, outlook].join(" ") };
}
