import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { mkdir, mkdtemp, readdir, readFile, readlink, rm, symlink } from "node:fs/promises";
import { basename, join } from "node:path";
import { promisify } from "node:util";

const ENVIRONMENTS = join(import.meta.dirname, "../../.venv");
const WINDOWS = process.platform === "win32";
const SYSTEM_PYTHON = process.env.PYTHON ?? (WINDOWS ? "python" : "python3");

const pythonIn = (environment: string): string => join(environment, WINDOWS ? "Scripts/python.exe" : "bin/python");

/**
 * The Python of a virtual environment that holds what `requirements-NAME.txt` lists, kept under `.venv/NAME`.
 *
 * Each caller builds in a folder of its own, and publishes it as a link named after the file's hash. So nobody sees
 * half an environment, and a killed run leaves no lock behind.
 */
export async function pythonWith(requirementsFile: string): Promise<string> {
  const home = join(ENVIRONMENTS, basename(requirementsFile, ".txt").replace(/^requirements-/, ""));
  const requirements = await readFile(requirementsFile);
  const published = join(home, createHash("sha256").update(requirements).digest("hex").slice(0, 16));
  if (existsSync(pythonIn(published))) return pythonIn(published);

  await mkdir(home, { recursive: true });
  await removeOutdated(home, published);
  const build = await mkdtemp(join(home, "build-"));
  try {
    await run(SYSTEM_PYTHON, ["-m", "venv", build]);
    await run(pythonIn(build), ["-m", "pip", "install", "--quiet", "--no-input", "-r", requirementsFile]);
    await symlink(build, published, "junction");
  } catch (error) {
    await rm(build, { recursive: true, force: true });
    const anotherCallerWon = existsSync(pythonIn(published));
    if (!anotherCallerWon) throw error;
  }
  return pythonIn(published);
}

/** Removes the environments of earlier requirements, and one that lost its Python or was moved. */
async function removeOutdated(home: string, current: string): Promise<void> {
  for (const entry of await readdir(home, { withFileTypes: true })) {
    const link = join(home, entry.name);
    if (!entry.isSymbolicLink() || (link === current && existsSync(pythonIn(link)))) continue;
    const target = await readlink(link).catch(() => link);
    await rm(link, { force: true });
    await rm(join(home, basename(target)), { recursive: true, force: true });
  }
}

async function run(command: string, args: string[]): Promise<void> {
  try {
    await promisify(execFile)(command, args, { maxBuffer: 64_000_000 });
  } catch (error) {
    const { message, stdout = "" } = error as Error & { stdout?: string };
    throw new Error(`Cannot set up Python (3.11 or later, with venv, is needed): ${message}${stdout}`);
  }
}
