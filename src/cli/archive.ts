import type { Command } from "commander";
import type { Subject } from "../store/archive.ts";
import { UsageError } from "./errors.ts";
import { counted } from "./output.ts";
import { inBridgesSession, type Session, withStore } from "./session.ts";

export function registerArchive(program: Command): void {
  program
    .command("archive")
    .description("erase archived messages")
    .command("erase")
    .description("erase a person's archived messages, in every bridge; this cannot be undone")
    .argument("[user...]", "a user id, as the console's search shows it; `people` adds the same person's others")
    .option("--bridge <name>", "erase this bridge's whole archive instead")
    .action((ids: string[], { bridge }: { readonly bridge?: string }, command: Command) => {
      if ((bridge === undefined) === (ids.length === 0)) throw new UsageError("Give either user ids, or --bridge.");
      return inBridgesSession(command, (session) => run(session, bridge === undefined ? { ids } : { bridge }));
    });
}

async function run({ config, output }: Session, subject: Subject): Promise<void> {
  const { erase } = await import("../features/archive/erase.ts");
  const count = await withStore(config, async ({ store }) => (store ? erase(store, subject, config) : 0));
  const doubt =
    "ids" in subject ? "Give the id as the console's search shows it, not a name." : "Check the bridge's name.";
  const hint = count === 0 ? ` ${doubt}` : "";
  output.lines(`${counted(count, "archived message", "archived messages")} erased.${hint}`);
}
