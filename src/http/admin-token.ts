import { createHash, randomBytes, timingSafeEqual } from "node:crypto";
import { existsSync } from "node:fs";
import { mkdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import type { Config } from "../config/schema.ts";
import type { RootLog } from "../log/log.ts";
import { writePrivateFile } from "../operator/private-file.ts";

/** The configured token, or else one that is generated once and kept in the data folder. */
export async function adminToken({ http, data_dir }: Config, log: RootLog): Promise<string> {
  if (http.admin_token !== undefined) return http.admin_token;
  const file = join(data_dir, "admin-token");
  if (!existsSync(file)) {
    await mkdir(data_dir, { recursive: true, mode: 0o700 });
    // Instances that share the folder may start at the same moment.
    await writePrivateFile(file, `${randomBytes(32).toString("base64url")}\n`, { keepExisting: true });
    log.info({ file }, "admin token generated");
  }
  const token = (await readFile(file, "utf8")).trim();
  if (token === "") throw new Error(`${file} is empty. Delete it to get a new token, or set \`http.admin_token\`.`);
  log.hide([token]);
  return token;
}

/** Takes the same time whatever is offered. */
export function isSameToken(offered: string, token: string): boolean {
  const digest = (text: string): Buffer => createHash("sha256").update(text).digest();
  return timingSafeEqual(digest(offered), digest(token));
}
