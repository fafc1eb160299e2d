// biome-ignore-all lint/suspicious/noTemplateCurlyInString: `${…}` is the configuration's syntax.
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { scratchFolder } from "../../test/support/scratch.ts";
import { loadConfig } from "../config/load.ts";
import { lock } from "../store/embedded/lock.ts";
import { fallbackFor } from "./fallback.ts";
import { saveLastConfig } from "./last-config.ts";

const URL = "postgres://ana:the-password@127.0.0.1:1/live";
const ACCOUNTS = `accounts:
  team:
    platform: slack
    bot_token: xoxb-secret
    app_token: xapp-secret
`;
const OWN_FOLDER = `data_dir: state\n${ACCOUNTS}`;
const EXTERNAL = `${ACCOUNTS}database: ${URL}\n`;
const SYNTAX = '\n  ] {broken: "';

/** A daemon has run with each of `earlier` in turn, and then the file became `now`. */
async function fallback(earlier: string[], now: string, { running = false, file = "chatspan.yaml" } = {}) {
  const folder = scratchFolder();
  const env = { DB: URL };
  let claim;
  for (const text of earlier) {
    writeFileSync(join(folder, "chatspan.yaml"), text);
    const { path, config } = await loadConfig(join(folder, "chatspan.yaml"), env);
    mkdirSync(join(config.data_dir, "postgres"), { recursive: true });
    await saveLastConfig(path, config);
    if (running) claim = await lock(join(config.data_dir, "postgres/daemon.lock"), "exclusive");
  }
  writeFileSync(join(folder, file), now);
  await expect(loadConfig(join(folder, file), env)).rejects.toThrow();
  const found = await fallbackFor(join(folder, file), env).finally(claim?.release);
  return found && { ...found, place: found.config.database ?? found.config.data_dir.slice(folder.length + 1) };
}

test.each([
  ["a mistyped key", OWN_FOLDER, OWN_FOLDER.replace("platform", "platfrom"), "state"],
  ["a missing variable", OWN_FOLDER, OWN_FOLDER.replace("xapp-secret", "${UNSET}"), "state"],
  ["a missing ca_file", OWN_FOLDER, `${OWN_FOLDER}    ca_file: gone.pem`, "state"],
  ["broken syntax", OWN_FOLDER, OWN_FOLDER + SYNTAX, "state"],
  ["broken syntax above the key", OWN_FOLDER, `x: "open\n${OWN_FOLDER}`, "state"],
  ["a mistyped data_dir key", OWN_FOLDER, OWN_FOLDER.replace("data_dir", "data_dri"), "state"],
  ["an indented data_dir", OWN_FOLDER, `${ACCOUNTS}    data_dir: state`, "state"],
  ["nothing left of the file", ACCOUNTS, "", "data"],
  ["a mistyped database key", EXTERNAL, EXTERNAL.replace("database", "databse"), URL],
  ["a database key one space out", EXTERNAL, EXTERNAL.replace("database", " database"), URL],
  ["a database from a variable", EXTERNAL, EXTERNAL.replace(URL, "${DB}") + SYNTAX, URL],
  ["a database from an anchor", EXTERNAL, `x-db: &db ${URL}\n${EXTERNAL.replace(URL, "*db")}lgo: 1`, URL],
  ["broken JSON", EXTERNAL, `{\n  "database": "${URL}",\n  "accounts": {`, URL],
  ["a new password", EXTERNAL, EXTERNAL.replace("the-", "new-") + SYNTAX, URL.replace("the-", "new-")],
])("with %s, commands find the daemon's database and its last accounts", async (_name, before, now, place) => {
  expect(await fallback([before], now)).toMatchObject({
    place,
    isWhole: true,
    config: { accounts: { team: { platform: "slack", bot_token: "***" } } },
  });
});

test.each([
  ["no daemon has run", [], ACCOUNTS + SYNTAX],
  ["the database's line is lost, beside an abandoned embedded one", [ACCOUNTS, EXTERNAL], `${ACCOUNTS}db: ${URL}`],
  ["the data_dir's line is lost, beside an abandoned default one", [ACCOUNTS, OWN_FOLDER], ACCOUNTS + SYNTAX],
  ["the database's variable is missing", [EXTERNAL], EXTERNAL.replace(URL, "${UNSET}")],
  ["an unreadable database has been added", [ACCOUNTS], `${ACCOUNTS}database: \${UNSET}`],
  ["an unreadable data_dir has been added", [ACCOUNTS], `${ACCOUNTS}data_dir: \${UNSET}`],
  ["another database has been added", [ACCOUNTS], EXTERNAL + SYNTAX],
  ["the database has been changed", [EXTERNAL], EXTERNAL.replace("live", "test") + SYNTAX],
  ["the data_dir has been changed", [OWN_FOLDER], OWN_FOLDER.replace("state", "other") + SYNTAX],
  ["two databases are named", [], `${EXTERNAL}database: ${URL}2`],
  ["a database is named under another key", [], `x-old:\n  database: ${URL}\nlgo: 1`],
])("no database is touched when %s", async (_name, earlier, now) => {
  expect(await fallback(earlier, now)).toBeUndefined();
});

test("the default data folder is not taken for another file's", async () => {
  expect(await fallback([ACCOUNTS], SYNTAX, { file: "other.yaml" })).toBeUndefined();
});

test("a daemon that still runs on the embedded database outweighs an unreadable key", async () => {
  expect(await fallback([ACCOUNTS], `${ACCOUNTS}database: \${UNSET}`, { running: true })).toMatchObject({
    place: "data",
  });
});

test("on another machine, an external database is found without the daemon's record", async () => {
  expect(await fallback([], EXTERNAL + SYNTAX)).toMatchObject({ place: URL, isWhole: false });
});

test.each([EXTERNAL + SYNTAX, EXTERNAL.replace("bot_token", "bot_tokne")])("secrets are still known", async (now) => {
  expect((await fallback([EXTERNAL], now)).secrets.toSorted()).toEqual([URL, "xapp-secret", "xoxb-secret"]);
});
