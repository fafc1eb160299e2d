import { dirname, resolve } from "node:path";
import { proxySecrets } from "../lib/network/proxy-choice.ts";
import { readText, UnreadableFile } from "../lib/text-file.ts";
import { checkBridges, linkAccounts } from "./cross-checks.ts";
import { type RawValue, readDocument } from "./document.ts";
import { adviceFor, Diagnostics } from "./errors.ts";
import { Interpreter, REFUSED } from "./interpret.ts";
import { References } from "./references.ts";
import { type Config, configSchema } from "./schema.ts";
import { configShape, mapStrings } from "./shape.ts";
import { Sources } from "./watch.ts";

export interface LoadedConfig {
  readonly config: Config;
  /** Absolute. */
  readonly path: string;
  /** For the log to hide: each secret's value, and the environment's proxies if they have a login. */
  readonly secrets: readonly string[];
  /** Everything that was read, and `.env` even if it is absent: for watching. */
  readonly sources: Sources;
  /** What was read one way and may have been meant another, for the operator to see. */
  readonly warnings: readonly string[];
}

const MAKE_ONE = "Run `chatspan init` to make one, or name another file with -c FILE.";

/** Throws a `ConfigError` that lists every mistake. `sources` is filled in even then. */
export async function loadConfig(file: string, env: NodeJS.ProcessEnv, sources = new Sources()): Promise<LoadedConfig> {
  const path = resolve(file);
  const diagnostics = new Diagnostics(file);
  sources.add(path);
  const references = new References(dirname(path), env, sources);

  const written = readFile(path, diagnostics);
  diagnostics.locate([], written.line);
  const input = linkAccounts(new Interpreter(diagnostics, references).value(written, configShape, []), diagnostics);
  checkBridges(input, diagnostics);
  const { data, error } = configSchema.safeParse(input);
  for (const issue of error?.issues ?? []) {
    if (!liesInRefused(input, issue.path)) diagnostics.refuse(issue.path, adviceFor(issue));
  }
  if (diagnostics.error || !data) throw diagnostics.error;

  const secrets = new Set(proxySecrets(env));
  const config = mapStrings(data, (text, { secret, filePath }) => {
    if (secret) secrets.add(text);
    return filePath ? resolve(dirname(path), text) : text;
  });
  return { config, path, secrets: [...secrets], sources, warnings: diagnostics.warnings };
}

function readFile(path: string, diagnostics: Diagnostics): RawValue {
  try {
    const written = readDocument(readText(path), diagnostics);
    if (written?.kind === "mapping") return written;
    const problem = written ? "does not hold keys such as `accounts:`" : "is empty";
    return diagnostics.giveUp(undefined, { problem, fix: MAKE_ONE });
  } catch (error) {
    if (!(error instanceof UnreadableFile)) throw error;
    return diagnostics.giveUp(undefined, {
      problem: error.problem,
      fix: error.missing ? MAKE_ONE : error.fix,
    });
  }
}

function liesInRefused(value: unknown, [step, ...rest]: readonly PropertyKey[]): boolean {
  return value === REFUSED || (step !== undefined && liesInRefused(Object(value)[step], rest));
}
