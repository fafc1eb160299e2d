import { resolve } from "node:path";
import type { Command } from "commander";
import { didYouMean, foldName } from "../config/advice.ts";
import { ConfigError } from "../config/errors.ts";
import type { LoadedConfig } from "../config/load.ts";
import type { Config } from "../config/schema.ts";
import { problemOf } from "../envelope/failure.ts";
import type { Database } from "../operator/database.ts";
import { UsageError } from "./errors.ts";
import { configPath } from "./options.ts";
import { Output } from "./output.ts";

export interface Terminal {
  readonly output: Output;
  /** Aborts at the first Ctrl-C, so that connections, drafts and the database are left in order. */
  readonly signal: AbortSignal;
}

type Settings = Omit<LoadedConfig, "sources">;

export interface Session extends Terminal, Settings {}

/** Runs a command's work, whose errors are then cleaned like the rest of its output. */
export async function inTerminal(work: (terminal: Terminal) => Promise<void>): Promise<void> {
  const output = new Output();
  const interruption = new AbortController();
  for (const name of ["SIGINT", "SIGTERM"]) process.once(name, () => interruption.abort());
  try {
    await work({ output, signal: interruption.signal });
  } catch (error) {
    if (error instanceof ConfigError) throw error;
    const reason = interruption.signal.aborted ? "Interrupted." : problemOf(error).reason;
    const message = reason.split("\n").map(output.clean).join("\n");
    const isUsage = error instanceof UsageError || (error instanceof Error && error.name === "WrongRoom");
    throw isUsage ? new UsageError(message) : new Error(message);
  }
}

/** The driver is loaded late, so that `--help` and a mistake in usage are answered at once. */
export async function withStore<T>(config: Config, work: (database: Database) => Promise<T>): Promise<T> {
  return (await import("../operator/database.ts")).withExistingDatabase(config, work);
}

export function accountNamed({ accounts }: Config, written: string): [string, Config["accounts"][string]] {
  const found = Object.entries(accounts).find(([name]) => foldName(name) === foldName(written));
  if (!found) throw new UsageError(`There is no account "${written}". ${didYouMean(written, Object.keys(accounts))}`);
  return found;
}

export function inSession(command: Command, work: (session: Session) => Promise<void>): Promise<void> {
  return inTerminal(async (terminal) => work(begin(terminal, await load(configPath(command)))));
}

/** For work that needs only the database, and so can go on while the file is invalid. */
export const inDatabaseSession = inLenientSession(false);

/** Likewise, for work that also needs the bridges or `people`. They are those that the daemon last ran. */
export const inBridgesSession = inLenientSession(true);

function inLenientSession(needsWhole: boolean): typeof inSession {
  return (command, work) =>
    inTerminal(async (terminal) => {
      const file = configPath(command);
      await work(begin(terminal, await load(file).catch((error) => fallBack(resolve(file), error, needsWhole))));
    });
}

async function load(file: string): Promise<LoadedConfig> {
  return (await import("../config/load.ts")).loadConfig(file, process.env);
}

async function fallBack(path: string, error: unknown, needsWhole: boolean): Promise<Settings> {
  if (!(error instanceof ConfigError)) throw error;
  const fallback = await (await import("../operator/fallback.ts")).fallbackFor(path, process.env);
  if (!fallback || (needsWhole && !fallback.isWhole)) throw error;
  const warning = "the configuration is invalid, so the next start would fail. This command goes on without it.";
  return { ...fallback, path, warnings: [`${warning}\n${error.message}`] };
}

function begin(terminal: Terminal, settings: Settings): Session {
  terminal.output.hide(settings.secrets);
  for (const warning of settings.warnings) console.error(`Warning: ${warning}`);
  return { ...settings, ...terminal };
}
