import { readFileSync } from "node:fs";
import { join } from "node:path";
import pLimit from "p-limit";
import { chatspan, writeConfig } from "../support/daemon.ts";
import { FIXTURES } from "./fixtures.ts";

// What scripts, dashboards and configuration files rely on, as lines that can be compared between builds.

export const releasedLines = (release: string, list: "usage" | "running") =>
  readFileSync(join(FIXTURES, release, `${list}.txt`), "utf8")
    .trimEnd()
    .split("\n");

export function missingFrom(current: readonly string[], released: readonly string[]): string[] {
  return [...new Set(released).difference(new Set(current))];
}

/** Commands, flags, exit codes and YAML keys. `root` is the package's folder, and `main` its built entry point. */
export async function usageOf(root: string, main?: string): Promise<string[]> {
  const limit = pLimit(3);
  const run = (args: string[]) => limit(() => chatspan(args, { main, input: "text" }));
  const schema = JSON.parse(readFileSync(join(root, "config", "chatspan.schema.json"), "utf8"));
  const [commands, exits] = await Promise.all([commandsUnder([], run), exitCodes(run)]);
  return [...new Set([...commands, ...exits, ...keysOf(schema, "", schema)])];
}

async function commandsUnder(path: string[], run): Promise<string[]> {
  const { stdout } = await run([...path, "--help"]);
  const name = ["chatspan", ...path].join(" ");
  const [own, listed = ""] = stdout.replace(/\nGlobal Options:\n(?: .*\n)+/, "").split("\nCommands:\n");
  const children = [...listed.matchAll(/^ {2}(?!help)([a-z-]+)/gm)].map(([, child]) => [...path, child]);
  const flags = [...own.matchAll(/^ {2}(-.*?)(?: {2}|$)((?:.*\n {3})*.*)/gm)].flatMap(([, term, meaning]) => {
    const value = / <.*>/.test(term) ? " VALUE" : / \[.*]/.test(term) ? " [VALUE]" : "";
    const variable = /\(env:\s+(\w+)/.exec(meaning)?.[1];
    const spellings = term.match(/(?<=^|, )-[\w-]+/g).map((flag) => `flag ${name} ${flag}${value}`);
    return [...spellings, ...(variable ? [`variable ${name} ${variable}`] : [])];
  });
  const below = await Promise.all(children.map((child) => commandsUnder(child, run)));
  return [`command ${name}`, ...flags, ...below.flat()];
}

/** None of these reaches a database or a platform. */
const CALLS = [
  "--version",
  "nonsense",
  "check --offline -c VALID",
  "check --offline -c INVALID",
  "run -c INVALID",
  "status -c VALID",
  "failed retry -c VALID",
  "failed drop 7 -c VALID",
  "rooms nobody -c VALID",
  "backup NOWHERE -c VALID",
  "restore INVALID -c VALID",
  "convert --from markdown --to text",
];

function exitCodes(run): Promise<string[]> {
  const account = { platform: "matrix", url: "http://127.0.0.1:9", access_token: "a-token" };
  const valid = writeConfig({ accounts: { community: account } });
  const files = { VALID: valid, INVALID: writeConfig({ acounts: {} }), NOWHERE: `${valid}.backup` };
  return Promise.all(
    CALLS.map(
      async (call) => `exit ${(await run(call.split(" ").map((it) => files[it] ?? it))).code} chatspan ${call}`,
    ),
  );
}

const SWITCH = /^(true|false|yes|no|on|off)$/;

function keysOf(node, path: string, root): string[] {
  if (typeof node !== "object") return [];
  if (node.$ref) return keysOf(root.definitions[node.$ref.split("/").at(-1)], path, root);
  const platform = node.properties?.platform?.const;
  const here = platform ? `${path}(${platform})` : path;
  const under = (name: string) => (here ? `${here}.${name}` : name);
  return [
    ...(node.enum ?? []).filter((value) => !SWITCH.test(value)).map((value) => `value ${path}: ${value}`),
    ...Object.entries(node.properties ?? {}).flatMap(([name, it]) => [
      `key ${under(name)}`,
      ...keysOf(it, under(name), root),
    ]),
    ...keysOf(node.additionalProperties, under("NAME"), root),
    ...keysOf(node.items, `${path}[]`, root),
    ...["anyOf", "oneOf", "allOf"].flatMap((word) => node[word] ?? []).flatMap((it) => keysOf(it, path, root)),
  ];
}
