import type { Command } from "commander";
import { inDatabaseSession, type Session } from "./session.ts";

export function registerBackup(program: Command): void {
  program
    .command("backup")
    .description("write a snapshot of the database, also while the daemon runs")
    .argument("<file>", "where to write it")
    .action((file: string, _options: object, command: Command) =>
      inDatabaseSession(command, (session) => writeSnapshot(session, file)),
    );
}

async function writeSnapshot({ config, output, signal }: Session, file: string): Promise<void> {
  const [{ hasDatabase, visit }, { backUp }] = await Promise.all([
    import("../operator/visit.ts"),
    import("../operator/backup/backup.ts"),
  ]);
  if (!(await hasDatabase(config))) throw new Error(`There is nothing to back up: ${config.data_dir} has no database.`);
  await visit(config, ({ sql }) => backUp(sql, file, signal));
  output.lines(`Backed up to ${file}.`);
}
