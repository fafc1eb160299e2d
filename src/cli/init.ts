import { type Command, Option } from "commander";
import { fieldsOf, flagOf, PLATFORMS, type Platform } from "./init/platforms.ts";
import type { Preset, Wishes } from "./init/wizard.ts";
import { configPath } from "./options.ts";
import { inTerminal } from "./session.ts";

interface Options extends Pick<Wishes, "dataDir" | "database" | "listen" | "bridge" | "force" | "verify"> {
  readonly input: boolean;
  readonly slackManifest?: true | string;
}

export function registerInit(program: Command): void {
  const init = program
    .command("init")
    .description("set up accounts and rooms, step by step or from flags")
    .option("--no-input", "ask nothing, as when there is no terminal")
    .option("--no-verify", "do not try the accounts and rooms")
    .option("--force", "replace an existing configuration, and its secrets in .env")
    .option("--data-dir <folder>", "relative to the configuration", "./data")
    .option("--database <url>", "an external PostgreSQL, in place of the embedded one")
    .option("--listen <address>", "for health, metrics and the console", "127.0.0.1:8480")
    .option("--bridge <name>", "the name for the rooms given by flags", "general")
    .option("--slack-manifest [url]", "only print the Slack app's manifest; with a URL, for events over HTTP");
  for (const platform of PLATFORMS) {
    init.optionsGroup(`The account "${platform.name}":`);
    for (const { key, label, variable } of fieldsOf(platform)) {
      const option = new Option(
        `${flagOf(platform, key)} <value>`,
        label.replace(/^[A-Z](?=[a-z ])/, (it) => it.toLowerCase()),
      );
      init.addOption(variable ? option.env(variable) : option);
    }
    const collect = (room: string, rooms: readonly string[] = []): string[] => [...rooms, room];
    init.option(`${flagOf(platform, "room")} <room>`, "a room to link: its id, name or link; may be repeated", collect);
  }
  init.action((options: Options, command: Command) =>
    inTerminal(async (terminal) => {
      if (options.slackManifest !== undefined) {
        const { slackApp } = await import("./init/slack-app.ts");
        const { manifest, invitation } = slackApp(options.slackManifest === true ? undefined : options.slackManifest);
        terminal.output.verbatim(manifest);
        return console.error(invitation);
      }
      const interactive = options.input && process.stdin.isTTY && process.stdout.isTTY;
      const prompter = interactive ? (await import("./init/prompter.ts")).terminalPrompter(terminal) : undefined;
      const { setUp } = await import("./init/wizard.ts");
      const presets = PLATFORMS.map((platform) => presetOf(platform, command));
      return setUp({ ...options, file: configPath(command), presets }, { ...terminal, prompter, env: process.env });
    }),
  );
}

function presetOf(platform: Platform, command: Command): Preset {
  const attribute = (key: string): string => new Option(flagOf(platform, key)).attributeName();
  const keys = fieldsOf(platform).map(({ key }) => key);
  const given = keys.map((key) => [key, command.getOptionValue(attribute(key))]).filter(([, value]) => value);
  return {
    platform,
    // A token that happens to be in the environment does not choose its platform.
    chosen: [...keys, "room"].some((key) => command.getOptionValueSource(attribute(key)) === "cli"),
    values: Object.fromEntries(given),
    rooms: command.getOptionValue(attribute("room")) ?? [],
  };
}
