import type { Command } from "commander";
import { didYouMean, foldName } from "../config/advice.ts";
import { ConfigError } from "../config/errors.ts";
import type { LoadedConfig } from "../config/load.ts";
import type { Config } from "../config/schema.ts";
import { problemOf } from "../envelope/failure.ts";
import { UsageError } from "./errors.ts";
import { configPath } from "./options.ts";
import { Output } from "./output.ts";

export interface Terminal {
  readonly output: Output;
  /** Aborts at the first Ctrl-C, so that connections, drafts and the database are left in order. */
  readonly signal: AbortSignal;
}

export interface Session extends Terminal, LoadedConfig {}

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
    throw error instanceof UsageError ? new UsageError(message) : new Error(message);
  }
}

export function accountNamed({ accounts }: Config, written: string): [string, Config["accounts"][string]] {
  const found = Object.entries(accounts).find(([name]) => foldName(name) === foldName(written));
  if (!found) throw new UsageError(`There is no account "${written}". ${didYouMean(written, Object.keys(accounts))}`);
  return found;
}

export function inSession(command: Command, work: (session: Session) => Promise<void>): Promise<void> {
  return inTerminal(async ({ output, signal }) => {
    const { loadConfig } = await import("../config/load.ts");
    const loaded = await loadConfig(configPath(command), process.env);
    output.hide(loaded.secrets);
    for (const warning of loaded.warnings) console.error(`Warning: ${warning}`);
    await work({ ...loaded, output, signal });
  });
}
