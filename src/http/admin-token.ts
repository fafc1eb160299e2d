import type { Config } from "../config/schema.ts";
import type { RootLog } from "../lib/log/log.ts";
import { keptSecrets } from "../operator/kept-secrets.ts";

/** The configured token, or else one that is generated once and kept in the data folder. */
export async function adminToken({ http, data_dir }: Config, log: RootLog): Promise<string> {
  return http.admin_token ?? keptSecrets(data_dir, log).generate("admin-token");
}
