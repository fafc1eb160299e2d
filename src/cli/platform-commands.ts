import type { Command } from "commander";
import { PLATFORMS } from "../../adapters/registry.ts";
import { publicBase } from "../config/public-base.ts";
import { UsageError } from "./errors.ts";
import { accountNamed, inSession } from "./session.ts";

/** The commands that platforms bring with them, such as `registration`. */
export function registerPlatformCommands(program: Command): void {
  const usageError = (message: string): Error => new UsageError(message);
  for (const platform of PLATFORMS) {
    for (const { name, description, options, print } of platform.commands ?? []) {
      const command = program.command(name).description(description).argument("<account>", "a name under `accounts`");
      for (const [flags, meaning] of Object.entries(options)) command.option(flags, meaning);
      command.action((written: string) =>
        inSession(command, async ({ config, output }) => {
          const [account, settings] = accountNamed(config, written);
          if (settings.platform !== platform.name) throw usageError(`${account} is not a ${platform.title} account.`);
          const invocation = { account, options: command.opts(), publicBase: publicBase(config.http), usageError };
          output.verbatim(await print(settings, invocation));
        }),
      );
    }
  }
}
