import { readFile } from "node:fs/promises";
import { dirname, resolve } from "node:path";
import { parse } from "yaml";
import { ConfigError } from "./errors.ts";
import { type Config, configSchema } from "./schema.ts";

export interface LoadedConfig {
  readonly config: Config;
  readonly path: string;
  readonly secrets: readonly string[];
  readonly files: readonly string[];
}

export async function loadConfig(given: string, _env: NodeJS.ProcessEnv): Promise<LoadedConfig> {
  const path = resolve(given);
  const result = configSchema.safeParse(parse(await readFile(path, "utf8")));
  if (!result.success) {
    throw new ConfigError(
      result.error.issues.map((it) => ({
        file: given,
        key: it.path.join("."),
        problem: it.message,
        fix: "Correct it.",
      })),
    );
  }
  const config = { ...result.data, data_dir: resolve(dirname(path), result.data.data_dir) };
  return { config, path, secrets: [], files: [path] };
}
