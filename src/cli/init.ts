import { type Command, Option } from "commander";
import { PLATFORMS } from "../../adapters/registry.ts";
import type { Platform } from "../envelope/platform.ts";
import { fieldsOf, flagOf, type InitOptions, type Preset } from "./init/options.ts";
import { configPath, inTerminal } from "./session.ts";

type Flags = Omit<InitOptions, "file" | "presets"> & { readonly input: boolean };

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
    .option("--bridge <name>", "the name for the rooms given by flags", "general");
  for (const platform of PLATFORMS.filter(({ setup }) => setup.manifest)) {
    const meaning = `only print the ${platform.title} app's manifest; with a URL, for events over HTTP`;
    init.option(`${flagOf(platform, "manifest")} [url]`, meaning);
  }
  for (const platform of PLATFORMS) {
    init.optionsGroup(`The account "${platform.name}":`);
    for (const { key, label, variable } of fieldsOf(platform)) {
      const meaning = label.replace(/^[A-Z](?=[a-z ])/, (it) => it.toLowerCase());
      const option = new Option(`${flagOf(platform, key)} <value>`, meaning);
      init.addOption(variable ? option.env(variable) : option);
    }
    const collect = (room: string, rooms: readonly string[] = []): string[] => [...rooms, room];
    init.option(`${flagOf(platform, "room")} <room>`, "a room to link: its id, name or link; may be repeated", collect);
  }
  init.action((options: Flags, command: Command) =>
    inTerminal(async (terminal) => {
      for (const platform of PLATFORMS) {
        const url: true | string | undefined = command.getOptionValue(attributeOf(platform, "manifest"));
        if (url === undefined || !platform.setup.manifest) continue;
        const { manifest, invitation } = await platform.setup.manifest(url === true ? undefined : url);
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

const attributeOf = (platform: Platform, key: string): string => new Option(flagOf(platform, key)).attributeName();

function presetOf(platform: Platform, command: Command): Preset {
  const keys = fieldsOf(platform).map(({ key }) => key);
  const given = keys
    .map((key) => [key, command.getOptionValue(attributeOf(platform, key))])
    .filter(([, value]) => value);
  return {
    platform,
    // A token that happens to be in the environment does not choose its platform.
    chosen: [...keys, "room"].some((key) => command.getOptionValueSource(attributeOf(platform, key)) === "cli"),
    values: Object.fromEntries(given),
    rooms: command.getOptionValue(attributeOf(platform, "room")) ?? [],
  };
}
