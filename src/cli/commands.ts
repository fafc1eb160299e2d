import { Argument, type Command, InvalidArgumentError, Option } from "commander";
import { PLATFORMS } from "../../adapters/registry.ts";
import { publicBase } from "../config/public-base.ts";
import type { CheckFlags } from "./check.ts";
import { registerConvert } from "./convert.ts";
import type { ListOptions, QueueOptions } from "./deliveries.ts";
import type { HookOptions } from "./hooks.ts";
import { registerInit } from "./init.ts";
import { run } from "./run.ts";
import { accountNamed, configPath, inBridgesSession, inDatabaseSession, inSession, UsageError } from "./session.ts";

const LONGEST_TIMEOUT_S = 86_400;
const DEFAULT_LIMIT = 1000;

// A command's work is loaded when it runs, so that `--help` and a mistake in usage are answered at once.
const checks = () => import("./check.ts");
const deliveries = () => import("./deliveries.ts");
const data = () => import("./data.ts");

/** In the order of `--help`. */
export function registerCommands(program: Command): void {
  registerInit(program);
  program
    .command("run")
    .description("start the bridge")
    .action(() => run(configPath(program)));
  program
    .command("check")
    .description("validate the configuration, then try every account and room")
    .option("--offline", "skip the network")
    .addOption(new Option("--print", "write the effective configuration as JSON, secrets masked").conflicts("json"))
    .addOption(jsonOption())
    .addOption(timeoutOption())
    .action((options: CheckFlags) => inSession(program, async (it) => (await checks()).check(it, options)));
  program
    .command("rooms")
    .description("list the rooms that an account can see, with their ids")
    .argument("<account>", "a name under `accounts`")
    .addOption(jsonOption())
    .addOption(timeoutOption())
    .action((account: string, options: CheckFlags) =>
      inSession(program, async (it) => (await checks()).showRooms(it, account, options)),
    );
  registerPlatformCommands(program);
  program
    .command("status")
    .description("show connections, queues and failures")
    .addOption(jsonOption())
    .action(({ json = false }: ListOptions) =>
      inDatabaseSession(program, async (it) => (await import("./status.ts")).status(it, json)),
    );
  registerQueue(program.command("queue").description("list or skip what waits to be delivered"));
  registerFailed(program.command("failed").description("list, retry or drop undelivered messages"));
  registerHooks(program.command("hooks").description("create, list, rotate and revoke webhooks"));
  program
    .command("archive")
    .description("erase archived messages")
    .command("erase")
    .description("erase a person's archived messages, in every bridge; this cannot be undone")
    .argument("[user...]", "a user id, as the console's search shows it; `people` adds the same person's others")
    .option("--bridge <name>", "erase this bridge's whole archive instead")
    .action((ids: string[], { bridge }: { bridge?: string }) => {
      if ((bridge === undefined) === (ids.length === 0)) throw new UsageError("Give either user ids, or --bridge.");
      const subject = bridge === undefined ? { ids } : { bridge };
      return inBridgesSession(program, async (it) => (await data()).eraseArchived(it, subject));
    });
  program
    .command("backup")
    .description("write a snapshot of the database, also while the daemon runs")
    .argument("<file>", "where to write it")
    .action((file: string) => inDatabaseSession(program, async (it) => (await data()).backUpTo(it, file)));
  program
    .command("restore")
    .description("fill the database from a backup, while no daemon uses it")
    .argument("<file>", "made by `chatspan backup`")
    .option("--replace", "discard what the database holds")
    .action((file: string, { replace = false }: { replace?: boolean }) =>
      inSession(program, async (it) => (await data()).restoreFrom(it, file, replace)),
    );
  registerConvert(program);
}

/** The commands that platforms bring with them, such as `registration`. */
function registerPlatformCommands(program: Command): void {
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

function registerQueue(queue: Command): void {
  queue
    .command("list")
    .description("list what waits and why, oldest first")
    .option("--room <account:room>", "only what waits for this room")
    .option("--limit <count>", "how many to list, from the front of each room's queue", readLimit, DEFAULT_LIMIT)
    .addOption(textOption())
    .addOption(jsonOption())
    .action((options: QueueOptions) =>
      inDatabaseSession(queue, async (it) => (await deliveries()).showQueue(it, options)),
    );
  queue
    .command("skip")
    .description("move waiting deliveries to `chatspan failed list`, so that their room goes on")
    .addArgument(idsArgument("chatspan queue list"))
    .option("--room <account:room>", "everything that waits for this room")
    .action((ids: number[], { room }: { room?: string }) => {
      if ((room === undefined) === (ids.length === 0))
        throw new UsageError("Give either ids from `chatspan queue list`, or --room ACCOUNT:ROOM.");
      return inDatabaseSession(queue, async (it) => (await deliveries()).skip(it, ids, room));
    });
}

function registerFailed(failed: Command): void {
  failed
    .command("list")
    .description("list undelivered messages, oldest first")
    .addOption(textOption())
    .addOption(jsonOption())
    .action((options: ListOptions) =>
      inDatabaseSession(failed, async (it) => (await deliveries()).showFailed(it, options)),
    );
  const settling = (action: "retry" | "drop"): Command =>
    failed
      .command(action)
      .addArgument(idsArgument("chatspan failed list"))
      .option("--all", "every one")
      .action((ids: number[], { all = false, to }: { all?: boolean; to?: string }) => {
        if (all === ids.length > 0) throw new UsageError("Give either ids from `chatspan failed list`, or --all.");
        return inDatabaseSession(failed, async (it) => (await deliveries()).settle(it, action, all ? "all" : ids, to));
      });
  settling("retry")
    .description("queue undelivered messages again")
    .option("--to <account:room>", "into another room that the source is linked to");
  settling("drop").description("give up undelivered messages, and erase their text");
}

function registerHooks(hooks: Command): void {
  const which = "a name or an id from `chatspan hooks list`";
  const running = (work: "create" | "rotate" | "revoke") => (name: string, options: HookOptions) =>
    inBridgesSession(hooks, async (it) => (await import("./hooks.ts"))[work](it, name, options));
  hooks
    .command("create")
    .description("make a hook, and print its URL once")
    .argument("<name>", "what its posts are shown under")
    .addOption(new Option("--bridge <name>", "post to this bridge's rooms").conflicts(["account", "room"]))
    .option("--account <name>", "with --room: the account that is in the room")
    .option("--room <room>", "post to this room, and to those that it is mirrored to")
    .option("--widget", "make a widget")
    .addOption(jsonOption())
    .action(running("create"));
  hooks
    .command("list")
    .description("list hooks, also those in the configuration")
    .addOption(jsonOption())
    .action((options: HookOptions) =>
      inBridgesSession(hooks, async (it) => (await import("./hooks.ts")).list(it, options)),
    );
  hooks
    .command("rotate")
    .description("give a hook a new URL; the old one stops at once")
    .argument("<hook>", which)
    .addOption(jsonOption())
    .action(running("rotate"));
  hooks.command("revoke").description("end a hook").argument("<hook>", which).action(running("revoke"));
}

const jsonOption = (): Option => new Option("--json", "write JSON");

const textOption = (): Option => new Option("--text", "show how each message starts; with --json, all of it");

/** `listing` is the command that shows the ids. */
const idsArgument = (listing: string): Argument =>
  new Argument("[id...]", `from \`${listing}\``).argParser((text, ids: number[] = []) => {
    if (!/^\d+$/.test(text) || !Number.isSafeInteger(Number(text)))
      throw new InvalidArgumentError(`An id is a number from \`${listing}\`.`);
    ids.push(Number(text));
    return ids;
  });

/** Its value is in milliseconds. */
const timeoutOption = (): Option =>
  new Option("--timeout <seconds>", "how long to wait for each account").default(60_000, "60").argParser((text) => {
    if (Number(text) > 0 && Number(text) <= LONGEST_TIMEOUT_S) return Math.ceil(Number(text) * 1000);
    throw new InvalidArgumentError(`Write a number of seconds, up to ${LONGEST_TIMEOUT_S}.`);
  });

function readLimit(text: string): number {
  if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Write a whole number above zero.");
}
