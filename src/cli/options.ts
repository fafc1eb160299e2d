import { Argument, type Command, InvalidArgumentError, Option } from "commander";

const LONGEST_TIMEOUT_S = 86_400;

export function configPath(command: Command): string {
  return command.optsWithGlobals<{ config?: string }>().config ?? (process.env.CHATSPAN_CONFIG || "./chatspan.yaml");
}

export const jsonOption = (): Option => new Option("--json", "write JSON");

export const textOption = (): Option => new Option("--text", "show how each message starts; with --json, all of it");

/** `listing` is the command that shows the ids. */
export const idsArgument = (listing: string): Argument =>
  new Argument("[id...]", `from \`${listing}\``).argParser((text, ids: number[] = []) => {
    if (!/^\d+$/.test(text) || !Number.isSafeInteger(Number(text)))
      throw new InvalidArgumentError(`An id is a number from \`${listing}\`.`);
    ids.push(Number(text));
    return ids;
  });

/** Its value is in milliseconds. */
export const timeoutOption = (): Option =>
  new Option("--timeout <seconds>", "how long to wait for each account").default(60_000, "60").argParser((text) => {
    if (Number(text) > 0 && Number(text) <= LONGEST_TIMEOUT_S) return Math.ceil(Number(text) * 1000);
    throw new InvalidArgumentError(`Write a number of seconds, up to ${LONGEST_TIMEOUT_S}.`);
  });
