import { existsSync } from "node:fs";
import { chmod, mkdir } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { platformTitles } from "../../../adapters/registry.ts";
import { parseDotenv } from "../../config/dotenv.ts";
import { loadConfig } from "../../config/load.ts";
import { writePrivateFile } from "../../operator/private-file.ts";
import { hasDatabase, isDaemonRunning, visit } from "../../operator/visit.ts";
import type { Location } from "../../store/open.ts";
import { UsageError } from "../errors.ts";
import type { Terminal } from "../session.ts";
import { type NewAccount, setUpAccount } from "./accounts.ts";
import { namedRoom, pickBridges } from "./bridges.ts";
import { checkBasics, compose, type LinkedRoom, type Outline, readBack } from "./document.ts";
import { readEnvFile, withVariables } from "./env-file.ts";
import type { Platform, Values } from "./platforms.ts";
import type { Prompter } from "./prompter.ts";

/** What the command line asks for. */
export interface Wishes extends Pick<Outline, "dataDir" | "database" | "listen"> {
  readonly file: string;
  readonly bridge: string;
  readonly force?: boolean;
  readonly verify: boolean;
  readonly presets: readonly Preset[];
}

/** What flags and variables say about one platform. */
export interface Preset {
  readonly platform: Platform;
  readonly chosen: boolean;
  readonly values: Values;
  readonly rooms: readonly string[];
}

export interface Setting extends Terminal {
  /** Absent when nobody can be asked. */
  readonly prompter?: Prompter;
  readonly env: NodeJS.ProcessEnv;
}

/** Nothing is written until the end. */
export async function setUp(wishes: Wishes, setting: Setting): Promise<void> {
  const { file, database } = wishes;
  setting.output.hide(database === undefined ? [] : [database]);
  const envFile = join(dirname(file), ".env");
  const replacing = await mayReplace(wishes, setting);
  // What would stop the writing must not wait until everything has been typed.
  readEnvFile(envFile);
  await checkBasics(wishes);
  const presets = await choosePlatforms(wishes, setting);
  if (wishes.verify) await refuseBesideDaemon(wishes, setting);

  const accounts: NewAccount[] = [];
  try {
    for (const preset of presets) accounts.push(await setUpAccount(preset, wishes, setting));
    const bridges = await linkRooms(accounts, wishes, setting);
    await write({ ...wishes, accounts, bridges }, { file, envFile, replacing }, setting);
  } finally {
    await Promise.all(accounts.map(({ connection }) => connection?.close()));
  }
}

async function mayReplace({ file, force }: Wishes, { prompter }: Setting): Promise<boolean> {
  if (force || !existsSync(file)) return force ?? false;
  if (await prompter?.confirm(`${file} exists. Replace it, and its secrets in .env?`)) return true;
  throw new Error(`${file} exists, and has been left as it is. Add --force to replace it, or name another with -c.`);
}

async function choosePlatforms({ presets }: Wishes, { prompter }: Setting): Promise<Preset[]> {
  const roomCount = presets.flatMap(({ rooms }) => rooms).length;
  if (roomCount === 1) throw new UsageError("A bridge needs two rooms or more. Give another, or none.");
  if (prompter && roomCount === 0) {
    const choices = presets.map((it) => ({ name: platformTitles[it.platform.name], value: it, checked: it.chosen }));
    return prompter.several("Which platforms are to be linked?", choices);
  }
  const chosen = presets.filter((preset) => preset.chosen);
  if (chosen.length > 0) return chosen;
  throw new UsageError(
    "Run this in a terminal to be asked, or give the accounts as flags: see `chatspan init --help`.",
  );
}

/** A second session could take the daemon's events, or revoke its login. */
async function refuseBesideDaemon({ file, dataDir, database }: Wishes, { env, output }: Setting): Promise<void> {
  const former = await loadConfig(file, env).catch(() => undefined);
  output.hide(former?.secrets ?? []);
  const coming = { data_dir: resolve(dirname(file), dataDir), database };
  const isInUse = async (location: Location): Promise<boolean> =>
    (await hasDatabase(location)) && visit(location, (store) => isDaemonRunning(location, store));
  // The former database may be why the file is being replaced.
  const formerInUse = former && (await isInUse(former.config).catch(() => false));
  if (formerInUse || (await isInUse(coming))) {
    throw new Error("A daemon is running on this configuration's database. Stop it first, or add --no-verify.");
  }
}

async function linkRooms(accounts: NewAccount[], wishes: Wishes, setting: Setting): Promise<Outline["bridges"]> {
  const rooms: LinkedRoom[] = [];
  for (const account of accounts) {
    const references = wishes.presets.find(({ platform }) => platform === account.platform)?.rooms ?? [];
    for (const reference of references) rooms.push(await namedRoom(account, reference, setting));
  }
  if (rooms.length > 0) return new Map([[wishes.bridge, rooms]]);
  return setting.prompter ? pickBridges(accounts, setting.prompter, setting) : new Map();
}

async function write(
  outline: Outline,
  { file, envFile, replacing }: { readonly file: string; readonly envFile: string; readonly replacing: boolean },
  { env, output, signal }: Setting,
): Promise<void> {
  const envText = readEnvFile(envFile);
  const assigned = replacing ? undefined : parseDotenv(envText);
  // The environment wins over .env, so a name that has another value there cannot be used.
  const document = compose(outline, (name, value) =>
    [env[name], assigned?.get(name)?.value].every((taken) => taken === undefined || taken === value),
  );
  await readBack(document);
  signal.throwIfAborted();
  await mkdir(dirname(file), { recursive: true });
  await writePrivateFile(envFile, withVariables(envText, document.secrets));
  await writePrivateFile(file, document.yaml);
  // It holds no secret, and a service's user has to read it.
  await chmod(file, 0o644);

  const flag = resolve(file) === resolve(env.CHATSPAN_CONFIG || "chatspan.yaml") ? "" : ` -c ${file}`;
  output.lines("", `Wrote ${file}, and its secrets to ${envFile}.`);
  if (outline.bridges.size === 0) output.lines("It links no rooms yet: add them under `bridges`.");
  output.lines(`Start the bridge with: chatspan run${flag}`);
}
