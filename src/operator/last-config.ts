import { hash } from "node:crypto";
import { readFile, rm } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { z } from "zod";
import manifest from "../../package.json" with { type: "json" };
import { type Config, configSchema } from "../config/schema.ts";
import { maskedConfig } from "../config/shape.ts";
import { writePrivateFile } from "./private-file.ts";

const FILE = "last-config.json";

const lastConfigSchema = z.object({
  version: z.string(),
  file: z.string(),
  /** See `databaseDigest`. Null for the embedded one. */
  database: z.string().nullable(),
  /** With every secret masked. Its shape is that of `version`. */
  config: z.custom<Config>((value) => typeof value === "object" && value !== null),
});

/** What a daemon leaves in its data folder, so that commands can work while its file is invalid. */
export type LastConfig = Omit<z.infer<typeof lastConfigSchema>, "version" | "config"> & { readonly config?: Config };

export const defaultDataDir = (file: string): string =>
  resolve(dirname(file), configSchema.shape.data_dir.parse(undefined));

/** Of the server and the database's name. The login and the parameters, which can hold a password, are left out. */
export const databaseDigest = (url: string): string => hash("sha256", url.replace(/^.*(@|:\/\/)|\?.*$/g, ""));

export function lastConfigText(file: string, config: Config): string {
  const database = config.database === undefined ? null : databaseDigest(config.database);
  return `${JSON.stringify({ version: manifest.version, file, database, config: maskedConfig(config) })}\n`;
}

export async function saveLastConfig(file: string, config: Config, text = lastConfigText(file, config)): Promise<void> {
  await writePrivateFile(join(config.data_dir, FILE), text);
  // If the file lost its `data_dir`, a record from before that was set would lead commands to an abandoned database.
  const usual = defaultDataDir(file);
  const stale = usual === config.data_dir ? undefined : await readLastConfig(usual);
  if (stale?.file === file && stale.config?.data_dir !== config.data_dir) await rm(join(usual, FILE));
}

/** Undefined if there is none that can be read. */
export async function readLastConfig(dataDir: string): Promise<LastConfig | undefined> {
  try {
    const text = await readFile(join(dataDir, FILE), "utf8");
    const { version, config, ...rest } = lastConfigSchema.parse(JSON.parse(text));
    return { ...rest, config: version === manifest.version ? config : undefined };
  } catch {
    return undefined;
  }
}
