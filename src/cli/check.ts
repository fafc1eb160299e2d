import type { Command } from "commander";
import { configPath } from "./options.ts";

export function registerCheck(program: Command): void {
  program
    .command("check")
    .description("validate the configuration")
    .option("--offline", "skip the network")
    .option("--print", "write the effective configuration as JSON, secrets masked")
    .action(check);
}

async function check(options: { readonly print?: boolean }, command: Command): Promise<void> {
  const { loadConfig } = await import("../config/load.ts");
  const { maskedConfig } = await import("../config/mask.ts");
  const { config, path, warnings } = await loadConfig(configPath(command), process.env);
  for (const warning of warnings) console.error(`Warning: ${warning}`);
  console.log(options.print ? JSON.stringify(maskedConfig(config), null, 2) : `${path} is valid.`);
}
