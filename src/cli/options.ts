import type { Command } from "commander";

export function configPath(command: Command): string {
  return command.optsWithGlobals<{ config?: string }>().config ?? (process.env.CHATSPAN_CONFIG || "./chatspan.yaml");
}
