import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { link, mkdir, readFile, rename, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import type { KeptSecrets } from "../envelope/host.ts";
import type { RootLog } from "../lib/log/log.ts";

/** The file appears whole or not at all, and only its owner can read it. `keepExisting` leaves one that is there. */
export async function writePrivateFile(
  path: string,
  content: string | AsyncIterable<Buffer>,
  { keepExisting = false } = {},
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

/** Generated secrets, each in a file of the data folder that only its owner can read. */
export function keptSecrets(folder: string, log: RootLog): KeptSecrets {
  async function read(file: string): Promise<string> {
    const secret = (await readFile(file, "utf8")).trim();
    if (secret === "") throw new Error(`${file} is empty. Restore it, or delete it to get a new one.`);
    log.hide([secret]);
    return secret;
  }

  return {
    find: async (name) => (existsSync(join(folder, name)) ? read(join(folder, name)) : undefined),
    async generate(name) {
      const file = join(folder, name);
      if (!existsSync(file)) {
        await mkdir(folder, { recursive: true, mode: 0o700 });
        // Instances that share the folder may start at the same moment.
        await writePrivateFile(file, `${randomBytes(32).toString("base64url")}\n`, { keepExisting: true });
        log.info({ file }, `${name.replaceAll("-", " ")} generated`);
      }
      return read(file);
    },
  };
}
