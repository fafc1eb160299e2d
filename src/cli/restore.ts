import type { Command } from "commander";
import { counted, timestamp } from "./output.ts";
import { inSession, type Session } from "./session.ts";

export function registerRestore(program: Command): void {
  program
    .command("restore")
    .description("fill the database from a backup, while no daemon uses it")
    .argument("<file>", "made by `chatspan backup`")
    .option("--replace", "discard what the database holds")
    .action((file: string, { replace = false }: { readonly replace?: boolean }, command: Command) =>
      inSession(command, (session) => restoreFrom(session, file, replace)),
    );
}

async function restoreFrom({ config, output, signal }: Session, file: string, replace: boolean): Promise<void> {
  const [{ isDaemonRunning, visit }, { restore, verifyBackup }] = await Promise.all([
    import("../operator/visit.ts"),
    import("../operator/backup/restore.ts"),
  ]);
  const backup = await verifyBackup(file, signal);
  const parked = await visit(config, async (store) => {
    if (await isDaemonRunning(config, store))
      throw new Error("The database is in use. Stop every chatspan daemon on it first.");
    return restore(store.sql, backup, replace, signal);
  });
  output.lines(`Restored the backup of ${timestamp(backup.madeAt)}. What is said from now on will be mirrored.`);
  if (parked > 0) {
    output.lines(`${counted(parked, "queued delivery", "queued deliveries")} set aside: see \`chatspan failed list\`.`);
  }
}
