import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect } from "vitest";
import { ConfigError } from "../../src/config/errors.ts";
import { loadConfig } from "../../src/config/load.ts";
import { scratchFolder } from "./scratch.ts";

export function load(content, { env = {}, files = {} } = {}) {
  const folder = scratchFolder();
  for (const [name, data] of Object.entries({ "chatspan.yaml": content, ...files })) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), data);
  }
  return loadConfig(join(folder, "chatspan.yaml"), env);
}

export async function refusal(loading) {
  const error = await loading.then(
    () => expect.unreachable("it was accepted"),
    (thrown) => thrown,
  );
  expect(error).toBeInstanceOf(ConfigError);
  return error;
}

/** The one mistake in a file, as `LINE KEY PROBLEM. FIX`. */
export async function mistake(...args) {
  const { mistakes } = await refusal(load(...args));
  expect(mistakes).toHaveLength(1);
  const [{ line, key = "", problem, fix }] = mistakes;
  return `${line} ${key} ${problem}. ${fix}`;
}

export const CLEAN = `data_dir: /srv/chatspan
accounts:
  office:
    platform: trueconf
    url: https://video.example.org
    username: мост
    password: "007"
  team:
    platform: slack
    bot_token: xoxb-1
    app_token: xapp-1
bridges:
  general:
    rooms:
      - account: office
        room: "0012"
        mode: source
      - { account: team, room: "#general" }
`;

export const withPassword = (written) => CLEAN.replace('"007"', () => written);
export const windows1251 = (text) => Buffer.from([...text].map((it) => it.charCodeAt(0) - (it > "~" ? 0x350 : 0)));
