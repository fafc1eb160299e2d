import { randomBytes } from "node:crypto";
import { link, rename, rm, writeFile } from "node:fs/promises";

interface Options {
  /** Leaves a file that is already there as it is. */
  readonly keepExisting?: boolean;
}

/** The file appears whole or not at all, and only its owner can read it. */
export async function writePrivateFile(
  path: string,
  content: string | AsyncIterable<Buffer>,
  { keepExisting = false }: Options = {},
): Promise<void> {
  const draft = `${path}.${randomBytes(4).toString("hex")}.tmp`;
  try {
    await writeFile(draft, content, { flag: "wx", mode: 0o600, flush: true });
    await (keepExisting ? link(draft, path) : rename(draft, path));
  } catch (error) {
    const { code, syscall, message } = error as NodeJS.ErrnoException;
    if (keepExisting && code === "EEXIST") return;
    // Node's message ends in the name of the draft.
    throw syscall ? new Error(`Cannot write ${path}: ${message.split(",")[0]}.`) : error;
  } finally {
    await rm(draft, { force: true }).catch(() => {});
  }
}
