import { spawn } from "node:child_process";
import { mkdirSync, mkdtempSync, realpathSync } from "node:fs";
import type { Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { lock } from "../../src/store/embedded/lock.ts";

const SWEEPER = `process.stdin.resume().on("close", () =>
  require("node:fs").rmSync(process.argv[1], { recursive: true, force: true, maxRetries: 5 }))`;

/**
 * The temporary folder of this run, shared with its child processes. It is removed however the run ends,
 * and a PostgreSQL left running in it then stops by itself within a minute.
 */
export function runFolder(): string {
  if (!process.env.CHATSPAN_TEST_RUN) {
    const folder = realpathSync(mkdtempSync(join(tmpdir(), "chatspan-")));
    const sweeper = spawn(process.execPath, ["-e", SWEEPER, folder], {
      stdio: ["pipe", "ignore", "ignore"],
      detached: true,
    });
    sweeper.unref();
    (sweeper.stdin as Socket).unref();
    process.env.CHATSPAN_TEST_RUN = folder;
  }
  return process.env.CHATSPAN_TEST_RUN;
}

/** A new, empty folder that goes with the run. */
export const scratchFolder = () => mkdtempSync(join(runFolder(), "t"));

/** Works in the run's folder called `name`, which one test process at a time may do. */
export async function inSharedFolder<T>(name: string, work: (folder: string) => Promise<T>): Promise<T> {
  const folder = join(runFolder(), name);
  mkdirSync(folder, { recursive: true });
  const turn = await lock(`${folder}.lock`, "exclusive", Number.POSITIVE_INFINITY);
  return work(folder).finally(turn!.release);
}
