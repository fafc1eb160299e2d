import { Command, CommanderError } from "commander";
import manifest from "../../package.json" with { type: "json" };
import { ConfigError } from "../config/errors.ts";
import { registerCommands } from "./commands.ts";
import { exitWithLauncher } from "./launcher.ts";
import { UsageError } from "./session.ts";

exitWithLauncher();

// As when the output is piped into `head`.
process.stdout.on("error", (error: NodeJS.ErrnoException) => process.exit(error.code === "EPIPE" ? 0 : 1));

const program = new Command("chatspan")
  .description(manifest.description)
  .version(manifest.version)
  .option("-c, --config <file>", "the configuration (default: $CHATSPAN_CONFIG, else ./chatspan.yaml)")
  .configureHelp({ showGlobalOptions: true })
  .showHelpAfterError("Add --help for usage.")
  .exitOverride();

registerCommands(program);

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : 2;
  else {
    console.error(error instanceof Error ? error.message : String(error));
    process.exitCode = error instanceof UsageError || error instanceof ConfigError ? 2 : 1;
  }
}
