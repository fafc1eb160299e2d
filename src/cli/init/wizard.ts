import { existsSync } from "node:fs";
import { chmod, mkdir } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { parseDotenv } from "../../config/dotenv.ts";
import { loadConfig } from "../../config/load.ts";
import { readText, UNDECODABLE, UnreadableFile } from "../../lib/text-file.ts";
import { hasDatabase, isDaemonRunning, withDatabase } from "../../operator/database.ts";
import { writePrivateFile } from "../../operator/private-file.ts";
import type { Location } from "../../store/open.ts";
import { UsageError } from "../session.ts";
import { type NewAccount, setUpAccount } from "./accounts.ts";
import { namedRoom, pickBridges } from "./bridges.ts";
import { checkBasics, compose, type LinkedRoom, type Outline, readBack } from "./document.ts";
import type { Dialogue, InitOptions, Preset } from "./options.ts";

/** Nothing is written until the end. */
export async function setUp(options: InitOptions, dialogue: Dialogue): Promise<void> {
  const { file, database } = options;
  dialogue.output.hide(database === undefined ? [] : [database]);
  const replacing = await mayReplace(options, dialogue);
  // What would stop the writing must not wait until everything has been typed.
  readEnvFile(envFileOf(file));
  await checkBasics(options);
  const presets = await choosePlatforms(options, dialogue);
  if (options.verify) await refuseBesideDaemon(options, dialogue);

  const accounts: NewAccount[] = [];
  try {
    for (const preset of presets) accounts.push(await setUpAccount(preset, options, dialogue));
    const bridges = await linkRooms(accounts, options.bridge, dialogue);
    await write({ ...options, accounts, bridges }, replacing, dialogue);
  } finally {
    await Promise.all(accounts.map(({ connection }) => connection?.close()));
  }
}

async function mayReplace({ file, force }: InitOptions, { prompter }: Dialogue): Promise<boolean> {
  if (force || !existsSync(file)) return force ?? false;
  if (await prompter?.confirm(`${file} exists. Replace it, and its secrets in .env?`)) return true;
  throw new Error(`${file} exists, and has been left as it is. Add --force to replace it, or name another with -c.`);
}

async function choosePlatforms({ presets }: InitOptions, { prompter }: Dialogue): Promise<Preset[]> {
  const roomCount = presets.flatMap(({ rooms }) => rooms).length;
  if (roomCount === 1) throw new UsageError("A bridge needs two rooms or more. Give another, or none.");
  if (prompter && roomCount === 0) {
    const choices = presets.map((it) => ({ name: it.platform.title, value: it, checked: it.chosen }));
    return prompter.several("Which platforms are to be linked?", choices);
  }
  const chosen = presets.filter((preset) => preset.chosen);
  if (chosen.length > 0) return chosen;
  throw new UsageError(
    "Run this in a terminal to be asked, or give the accounts as flags: see `chatspan init --help`.",
  );
}

/** A second session could take the daemon's events, or revoke its login. */
async function refuseBesideDaemon({ file, dataDir, database }: InitOptions, { env, output }: Dialogue): Promise<void> {
  const former = await loadConfig(file, env).catch(() => undefined);
  output.hide(former?.secrets ?? []);
  const coming = { data_dir: resolve(dirname(file), dataDir), database };
  const isInUse = async (location: Location): Promise<boolean> =>
    (await hasDatabase(location)) && withDatabase(location, (store) => isDaemonRunning(location, store));
  // The former database may be why the file is being replaced.
  const formerInUse = former && (await isInUse(former.config).catch(() => false));
  if (formerInUse || (await isInUse(coming))) {
    throw new Error("A daemon is running on this configuration's database. Stop it first, or add --no-verify.");
  }
}

async function linkRooms(accounts: NewAccount[], bridge: string, dialogue: Dialogue): Promise<Outline["bridges"]> {
  const rooms: LinkedRoom[] = [];
  for (const account of accounts) {
    for (const reference of account.rooms) rooms.push(await namedRoom(account, reference, dialogue));
  }
  if (rooms.length > 0) return new Map([[bridge, rooms]]);
  const { prompter } = dialogue;
  return prompter ? pickBridges(accounts, { ...dialogue, prompter }) : new Map();
}

async function write(outline: InitOptions & Outline, replacing: boolean, dialogue: Dialogue): Promise<void> {
  const { env, output, signal } = dialogue;
  const { file } = outline;
  const envFile = envFileOf(file);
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

const envFileOf = (file: string): string => join(dirname(file), ".env");

const HEADING = "# chatspan's secrets. Keep this file private, and out of version control.\n";

/** What a `.env` file holds, or the start of a new one. */
function readEnvFile(path: string): string {
  if (!existsSync(path)) return HEADING;
  try {
    const text = readText(path);
    if (text.includes(UNDECODABLE)) throw new UnreadableFile("is in a legacy code page", "Save it as UTF-8.");
    return text;
  } catch (error) {
    throw error instanceof UnreadableFile ? new Error(`${path} ${error.problem}. ${error.fix}`) : error;
  }
}

/** Sets the variables, and keeps every other line. */
function withVariables(text: string, variables: ReadonlyMap<string, string>): string {
  const kept = text.split("\n").filter((line) => ![...parseDotenv(line).keys()].some((name) => variables.has(name)));
  const added = [...variables].map(([name, value]) => `${name}=${quoted(value)}`);
  return `${[kept.join("\n").trimEnd(), ...added].join("\n")}\n`;
}

/** Bare where that is safe, since `docker run --env-file` would keep the quotes. */
function quoted(value: string): string {
  if (/^[\w@%+=:,./-]+$/.test(value)) return value;
  return value.includes("'") ? `"${value.replace(/["\\]/g, "\\$&")}"` : `'${value}'`;
}
