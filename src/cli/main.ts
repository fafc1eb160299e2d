import { Command, CommanderError } from "commander";
import manifest from "../../package.json" with { type: "json" };
import { ConfigError } from "../config/errors.ts";
import { registerArchive } from "./archive.ts";
import { registerBackup } from "./backup.ts";
import { registerCheck } from "./check.ts";
import { registerConvert } from "./convert.ts";
import { UsageError } from "./errors.ts";
import { registerFailed } from "./failed.ts";
import { registerHooks } from "./hooks.ts";
import { registerInit } from "./init.ts";
import { exitWithLauncher } from "./launcher.ts";
import { registerPlatformCommands } from "./platform-commands.ts";
import { registerQueue } from "./queue.ts";
import { registerRooms } from "./rooms.ts";
import { registerRun } from "./run.ts";
import { registerStatus } from "./status.ts";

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

registerInit(program);
registerRun(program);
registerCheck(program);
registerRooms(program);
registerPlatformCommands(program);
registerStatus(program);
registerQueue(program);
registerFailed(program);
registerHooks(program);
registerArchive(program);
registerBackup(program);
registerConvert(program);

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : 2;
  else {
    console.error(error instanceof Error ? error.message : String(error));
    process.exitCode = error instanceof UsageError || error instanceof ConfigError ? 2 : 1;
  }
}
