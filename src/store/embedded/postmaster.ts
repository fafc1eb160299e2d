import { execFile } from "node:child_process";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import { isWindows, programPath } from "./programs.ts";

/** The postmaster is the server's main process. */

export const PID_FILE = "postmaster.pid";

const run = promisify(execFile);

export async function readPidFile(cluster: string): Promise<{ pid: number; port: number; ready: boolean } | undefined> {
  try {
    const lines = (await readFile(join(cluster, PID_FILE), "utf8")).split("\n");
    return { pid: Number(lines[0]), port: Number(lines[3]), ready: lines[7]?.trim() === "ready" };
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ENOENT") return undefined;
    throw error;
  }
}

export async function runningPid(cluster: string): Promise<number | undefined> {
  const pid = (await readPidFile(cluster))?.pid;
  return pid && (await isPostmaster(pid, cluster)) ? pid : undefined;
}

/** After a crash or a reboot, the pid in the file may be any process's, even another PostgreSQL's. */
export async function isPostmaster(pid: number, cluster: string): Promise<boolean> {
  try {
    if (isWindows) return Boolean(await run(programPath("pg_ctl"), ["status", "-D", cluster]));
    return (await commandLine(pid)).includes(`postgres -D ${cluster} -c `);
  } catch {
    return false;
  }
}

async function commandLine(pid: number): Promise<string> {
  if (process.platform === "linux") return (await readFile(`/proc/${pid}/cmdline`, "utf8")).replaceAll("\0", " ");
  return (await run("ps", ["-ww", "-o", "args=", "-p", String(pid)])).stdout;
}

export async function signalPostmaster(pid: number, signal: "INT" | "QUIT" | "KILL"): Promise<void> {
  try {
    if (isWindows) await run(programPath("pg_ctl"), ["kill", signal, String(pid)]);
    else process.kill(pid, `SIG${signal}`);
  } catch {
    // It has just ended.
  }
}
