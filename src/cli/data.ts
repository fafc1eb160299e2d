import { erase } from "../features/archive/erase.ts";
import { backUp, restore, verifyBackup } from "../operator/backup.ts";
import { hasDatabase, isDaemonRunning, withDatabase, withStore } from "../operator/database.ts";
import type { Subject } from "../store/archive.ts";
import { counted, timestamp } from "./output.ts";
import type { Session } from "./session.ts";

// The commands that act on stored data as a whole: `backup`, `restore` and `archive erase`.

export async function backUpTo({ config, output, signal }: Session, file: string): Promise<void> {
  if (!(await hasDatabase(config))) throw new Error(`There is nothing to back up: ${config.data_dir} has no database.`);
  await withDatabase(config, ({ sql }) => backUp(sql, file, signal));
  output.lines(`Backed up to ${file}.`);
}

export async function restoreFrom({ config, output, signal }: Session, file: string, replace: boolean): Promise<void> {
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

export async function eraseArchived({ config, output }: Session, subject: Subject): Promise<void> {
  const count = await withStore(config, async ({ store }) => (store ? erase(store, subject, config) : 0));
  const doubt =
    "ids" in subject ? "Give the id as the console's search shows it, not a name." : "Check the bridge's name.";
  const hint = count === 0 ? ` ${doubt}` : "";
  output.lines(`${counted(count, "archived message", "archived messages")} erased.${hint}`);
}
