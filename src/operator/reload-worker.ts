import { once } from "node:events";
import { parentPort, SHARE_ENV, Worker, workerData } from "node:worker_threads";
import { ConfigError, type Mistake } from "../config/errors.ts";
import { type LoadedConfig, loadConfig } from "../config/load.ts";
import type { Config } from "../config/schema.ts";
import { Sources } from "../config/watch.ts";
import { lastConfigText } from "./last-config.ts";

/** The settings that only a restart changes. */
type Fixed = Pick<Config, "data_dir" | "database" | "http">;

/** It crosses between threads, where an error loses its class and its fields. */
type Reading = { readonly sources: Pick<Sources, "stamps"> } & (
  | (Omit<LoadedConfig, "sources"> & { readonly record: string })
  | { readonly error: unknown; readonly mistakes: readonly Mistake[] | undefined }
);

/** The part of a reload whose time grows with the file: seconds, for thousands of bridges. */
export async function read(path: string, fixed: Fixed): Promise<Reading> {
  const sources = new Sources();
  try {
    const loaded = await loadConfig(path, process.env, sources);
    return { ...loaded, record: lastConfigText(path, { ...loaded.config, ...fixed }) };
  } catch (error) {
    return { sources, error, mistakes: error instanceof ConfigError ? error.mistakes : undefined };
  }
}

/** The thread runs this very module, so it is of the daemon's own build even when a newer one lies beside it. */
export async function readInWorker(path: string, fixed: Fixed): Promise<Reading> {
  const entry = import.meta.url;
  // A copy of the environment would tell letter cases apart, which Windows does not.
  const worker = new Worker(new URL(entry), { workerData: { entry, path, fixed }, env: SHARE_ENV });
  const [reading] = await once(worker, "message");
  return reading;
}

if (workerData?.entry === import.meta.url) parentPort?.postMessage(await read(workerData.path, workerData.fixed));
