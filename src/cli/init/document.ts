import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { PLATFORMS } from "../../../adapters/registry.ts";
import { ConfigError, type Mistake } from "../../config/errors.ts";
import { loadConfig } from "../../config/load.ts";
import type { Config } from "../../config/schema.ts";
import { printable } from "../../lib/log/terminal.ts";
import { UsageError } from "../session.ts";
import { fieldsOf, type InitOptions, type Preset } from "./options.ts";

/** The configuration to be written. */
export interface Outline extends Pick<InitOptions, "dataDir" | "database" | "listen"> {
  readonly accounts: readonly Pick<Preset, "platform" | "values">[];
  readonly bridges: ReadonlyMap<string, readonly LinkedRoom[]>;
}

export interface LinkedRoom {
  readonly account: string;
  readonly room: string;
  readonly title?: string;
}

export interface Document {
  readonly yaml: string;
  /** By the names that `yaml` refers to. */
  readonly secrets: ReadonlyMap<string, string>;
}

const NO_BRIDGES = [
  "# bridges:",
  "#   general:",
  "#     rooms:",
  `#       - { account: ${PLATFORMS[0]?.name}, room: "General" }`,
  `#       - { account: ${PLATFORMS[1]?.name}, room: "#general" }`,
];

/** `isFree` says whether a variable may be given this value. */
export function compose(outline: Outline, isFree: (name: string, value: string) => boolean = () => true): Document {
  const secrets = new Map<string, string>();
  function reference(variable: string, value: string): string {
    let name = variable;
    for (let count = 2; !isFree(name, value); count++) name = `${variable}_${count}`;
    secrets.set(name, value);
    return `\${${name}}`;
  }
  const accountLines = ({ platform, values }: Outline["accounts"][number]): string[] => [
    `  ${platform.name}:`,
    `    platform: ${platform.name}`,
    ...fieldsOf(platform).flatMap(({ key, variable }) => {
      const value = values[key];
      if (value === undefined) return key === "ca_file" ? "    # ca_file: ./company-ca.pem" : [];
      const isSecret = variable !== undefined && !(key === "proxy" && value === "none");
      return `    ${key}: ${isSecret ? reference(variable, value) : scalar(value)}`;
    }),
  ];
  const { dataDir, database, listen, accounts, bridges } = outline;
  const lines = [
    "# Secrets are in .env, beside this file. A running daemon reloads both when they change.",
    "# `chatspan check` tries every account and room. docs/configuration.md describes every key.",
    "",
    "# Relative paths start at this file.",
    `data_dir: ${scalar(dataDir)}`,
    database === undefined
      ? "# database: postgres://chatspan@db.example.org/chatspan # omitted: an embedded PostgreSQL in data_dir"
      : `database: ${reference("DATABASE_URL", database)}`,
    "",
    "http:",
    `  listen: ${scalar(listen)} # health, metrics and the console`,
    "",
    "# Bot accounts, under names of your choice.",
    "accounts:",
    ...accounts.flatMap(accountLines),
    "",
    "# The rooms of a bridge mirror each other. `chatspan rooms ACCOUNT` lists what an account can see.",
    "# With `mode: source` a room is only read, and with `mode: target` only written to.",
    ...(bridges.size > 0 ? ["bridges:", ...[...bridges].flatMap(bridgeLines)] : NO_BRIDGES),
    "",
    "# A room that hears of held rooms, failures and expiring tokens.",
    `# alerts: { account: ${accounts[0]?.platform.name}, room: "#bridge-alerts" }`,
  ];
  return { yaml: `${lines.join("\n")}\n`, secrets };
}

function bridgeLines([name, rooms]: readonly [string, readonly LinkedRoom[]]): string[] {
  const line = ({ account, room, title }: LinkedRoom): string =>
    `      - { account: ${account}, room: ${scalar(room)} }${title && title !== room ? ` # ${printable(title)}` : ""}`;
  return [`  ${scalar(name)}:`, "    rooms:", ...rooms.map(line)];
}

/** Bare only where no YAML reader could take it for anything but text. */
function scalar(text: string): string {
  const isPlain = /^(\.\/|\/|[a-z])[\w./:-]*\w$/i.test(text) && !/^(null|true|false|yes|no|on|off)$/i.test(text);
  return isPlain ? text : printable(JSON.stringify(text.replaceAll("${", () => "$${")));
}

/** Reads it as the daemon will, so that what is tried is what is written. */
export function readBack(document: Document): Promise<Config> {
  return load(document).catch((error) => Promise.reject(refusal(mistakesIn(error))));
}

/** Checks what is known before there is any account. */
export async function checkBasics(basics: Omit<Outline, "accounts" | "bridges">): Promise<void> {
  const found = await load(compose({ ...basics, accounts: [], bridges: new Map() })).then(() => [], mistakesIn);
  const mistakes = found.filter(({ key }) => key !== "accounts");
  if (mistakes.length > 0) throw refusal(mistakes);
}

/** No secret touches the disk. */
async function load({ yaml, secrets }: Document): Promise<Config> {
  const folder = await mkdtemp(join(tmpdir(), "chatspan-init-"));
  try {
    const file = join(folder, "chatspan.yaml");
    await writeFile(file, yaml);
    return (await loadConfig(file, Object.fromEntries(secrets))).config;
  } finally {
    await rm(folder, { recursive: true });
  }
}

function mistakesIn(error: unknown): readonly Mistake[] {
  if (error instanceof ConfigError) return error.mistakes;
  throw error;
}

/** Without the place in a file that the operator has never seen. */
function refusal(mistakes: readonly Mistake[]): UsageError {
  return new UsageError(mistakes.map(({ key = "A value", problem, fix }) => `${key} ${problem}. ${fix}`).join(" "));
}
