import { resolve } from "node:path";
import type { Command } from "commander";
import { didYouMean, foldName } from "../config/advice.ts";
import { ConfigError } from "../config/errors.ts";
import type { LoadedConfig } from "../config/load.ts";
import type { Config } from "../config/schema.ts";
import { problemOf } from "../envelope/failure.ts";
import { Output } from "./output.ts";

/** The command was called wrongly: exit code 2. */
export class UsageError extends Error {}

export function configPath(command: Command): string {
  return command.optsWithGlobals<{ config?: string }>().config ?? (process.env.CHATSPAN_CONFIG || "./chatspan.yaml");
}

export interface Terminal {
  readonly output: Output;
  /** Aborts at the first Ctrl-C, so that connections, drafts and the database are left in order. */
  readonly signal: AbortSignal;
}

type Settings = Omit<LoadedConfig, "sources">;
type Needs = "file" | "bridges" | "database";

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

export function accountNamed({ accounts }: Config, written: string): [string, Config["accounts"][string]] {
  const found = Object.entries(accounts).find(([name]) => foldName(name) === foldName(written));
  if (!found) throw new UsageError(`There is no account "${written}". ${didYouMean(written, Object.keys(accounts))}`);
  return found;
}

/** `needs` is the least that the work can do with: all but "file" let it go on while the file is invalid. */
const sessionWith =
  (needs: Needs) =>
  (command: Command, work: (session: Session) => Promise<void>): Promise<void> =>
    inTerminal(async (terminal) => {
      const file = configPath(command);
      const { loadConfig } = await import("../config/load.ts");
      const settings = await loadConfig(file, process.env).catch((error) => fallBack(resolve(file), error, needs));
      terminal.output.hide(settings.secrets);
      for (const warning of settings.warnings) console.error(`Warning: ${warning}`);
      await work({ ...settings, ...terminal });
    });

export const inSession = sessionWith("file");
export const inDatabaseSession = sessionWith("database");
/** For work that also needs the bridges or `people`. Without the file, they are those that the daemon last ran. */
export const inBridgesSession = sessionWith("bridges");

async function fallBack(path: string, error: unknown, needs: Needs): Promise<Settings> {
  if (needs === "file" || !(error instanceof ConfigError)) throw error;
  const fallback = await (await import("../operator/fallback.ts")).fallbackFor(path, process.env);
  if (!fallback || (needs === "bridges" && !fallback.isWhole)) throw error;
  const warning = "the configuration is invalid, so the next start would fail. This command goes on without it.";
  return { ...fallback, path, warnings: [`${warning}\n${error.message}`] };
}
