import type { Command } from "commander";
import { counted, timestamp } from "./output.ts";
import { inDatabaseSession, inSession, type Session } from "./session.ts";

export function registerBackup(program: Command): void {
  program
    .command("backup")
    .description("write a snapshot of the database, also while the daemon runs")
    .argument("<file>", "where to write it")
    .action((file: string, _options: object, command: Command) =>
      inDatabaseSession(command, (session) => writeSnapshot(session, file)),
    );
  program
    .command("restore")
    .description("fill the database from a backup, while no daemon uses it")
    .argument("<file>", "made by `chatspan backup`")
    .option("--replace", "discard what the database holds")
    .action((file: string, { replace = false }: { readonly replace?: boolean }, command: Command) =>
      inSession(command, (session) => restoreFrom(session, file, replace)),
    );
}

async function writeSnapshot({ config, output, signal }: Session, file: string): Promise<void> {
  const [{ hasDatabase, withDatabase }, { backUp }] = await Promise.all([
    import("../operator/database.ts"),
    import("../operator/backup/backup.ts"),
  ]);
  if (!(await hasDatabase(config))) throw new Error(`There is nothing to back up: ${config.data_dir} has no database.`);
  await withDatabase(config, ({ sql }) => backUp(sql, file, signal));
  output.lines(`Backed up to ${file}.`);
}

async function restoreFrom({ config, output, signal }: Session, file: string, replace: boolean): Promise<void> {
  const [{ isDaemonRunning, withDatabase }, { restore, verifyBackup }] = await Promise.all([
    import("../operator/database.ts"),
    import("../operator/backup/backup.ts"),
  ]);
  const backup = await verifyBackup(file, signal);
  const parked = await withDatabase(config, async (store) => {
    if (await isDaemonRunning(config, store))
      throw new Error("The database is in use. Stop every chatspan daemon on it first.");
    return restore(store.sql, backup, replace, signal);
  });
  output.lines(`Restored the backup of ${timestamp(backup.madeAt)}. What is said from now on will be mirrored.`);
  if (parked > 0) {
    output.lines(`${counted(parked, "queued delivery", "queued deliveries")} set aside: see \`chatspan failed list\`.`);
  }
}
