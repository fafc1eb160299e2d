import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, beforeEach, describe, expect, it, vi } from "vitest";
import { PLATFORMS } from "../../adapters/registry.ts";
import { setUp } from "../../src/cli/init/wizard.ts";
import { Output } from "../../src/cli/output.ts";
import { loadConfig } from "../../src/config/load.ts";
import { openDatabase } from "../../src/store/open.ts";
import { startSlackSimulator } from "../simulators/slack/simulator.ts";
import { startTrueconfSimulator } from "../simulators/trueconf/simulator.ts";
import { chatspan } from "../support/daemon.ts";
import { freshDatabase } from "../support/postgres.ts";
import { scratchFolder } from "../support/scratch.ts";
import { privateCa } from "../support/tls.ts";

let ca, trueconf, slack, chat, channel, folder, file, shown;

beforeAll(async () => {
  ca = await privateCa();
  [trueconf, slack] = await Promise.all([startTrueconfSimulator({ tls: ca, version: "5.5.2" }), startSlackSimulator()]);
  chat = await trueconf.createRoom("Отдел продаж\nlog: \x1b[2J");
  channel = await slack.createRoom("general");
});
afterAll(async () => {
  await Promise.all([trueconf.close(), slack.close()]);
  ca.remove();
});
beforeEach(() => {
  folder = scratchFolder();
  file = join(folder, "chatspan.yaml");
  shown = [];
  const spy = vi.spyOn(console, "log").mockImplementation((line) => void shown.push(line));
  return () => spy.mockRestore();
});

/** Someone who expects these questions in this order. A choice is answered with the start of its name. */
function person(...script) {
  const answer = (message) => {
    const [question, reply] = script.shift() ?? [];
    expect(message).toContain(question);
    return reply;
  };
  const pick = (choices, start) => choices.find(({ name }) => name.startsWith(start)).value;
  return {
    async text(message, { former, secret }) {
      expect(secret).toBe(/password|token/.test(message));
      return answer(message) || former;
    },
    confirm: async (message) => answer(message),
    one: async (message, choices) => pick(choices, answer(message)),
    several: async (message, choices) => answer(message).map((start) => pick(choices, start)),
    search: async (message, choices) => choices(answer(message))[0].value,
  };
}

function init(accounts, { prompter = undefined, env = {}, ...wishes } = {}) {
  const presets = PLATFORMS.map((platform) => {
    const { rooms = [], ...values } = accounts[platform.name] ?? {};
    return { platform, chosen: platform.name in accounts, values, rooms };
  });
  const usual = { file, dataDir: "./data", listen: "127.0.0.1:8480", bridge: "general", verify: true, presets };
  return setUp({ ...usual, ...wishes }, { prompter, env, output: new Output(), signal: new AbortController().signal });
}

const written = async (env = {}) => (await loadConfig(file, env)).config;
const envFile = () => readFileSync(join(folder, ".env"), "utf8");
const slackValues = () => {
  const { api_url, bot_token, app_token } = slack.account;
  return { api_url, bot_token, app_token };
};
const unverified = (password, options = {}) =>
  init({ trueconf: { url: "127.0.0.1:1", username: "bridge", password } }, { verify: false, ...options });

describe("in a terminal", () => {
  it("tries each account until it works, lists rooms, and keeps the secrets apart", async () => {
    const { url, username, password } = trueconf.account;
    const { api_url, bot_token, app_token } = slack.account;
    const prompter = person(
      ["platforms", ["TrueConf", "Slack"]],
      ["address", "https://"],
      ["login", username],
      ["password", "a wrong password"],
      ["What now", "Enter the details again"],
      ["address", url.replace("https://", "")],
      ["login", ""],
      ["password", ""],
      ["What now", "Add: File with your CA"],
      ["CA", ca.caFile],
      ["What now", "Enter the details again"],
      ["address", ""],
      ["login", ""],
      ["password", password],
      ["Bot token", bot_token],
      ["App-level token", app_token],
      ["Room on TrueConf", "продаж"],
      ["Room on Slack", "#missing"],
      ["all the same", false],
      ["Room on Slack", "gen"],
      ["more rooms", false],
    );
    await init({ slack: { api_url } }, { prompter });

    const screen = shown.join("\n");
    expect(screen).toMatch(/web address.*is not trusted.*refused the bot's login.*connected as.*manifest_json=/s);
    const { accounts, bridges } = await written();
    expect(accounts).toMatchObject({
      trueconf: { url, password, ca_file: ca.caFile },
      slack: { bot_token, app_token },
    });
    expect(Object.values(bridges)).toMatchObject([{ rooms: [{ room: chat }, { room: channel }] }]);
    for (const hidden of [password, bot_token, "\x1b"]) expect(screen + readFileSync(file)).not.toContain(hidden);
    expect(statSync(join(folder, ".env")).mode & 0o777).toBe(0o600);
    expect(readdirSync(folder).sort()).toEqual([".env", "chatspan.yaml"]);
  });

  it("leaves an existing file unless the answer is yes", async () => {
    writeFileSync(file, "mine");
    await expect(init({}, { prompter: person(["Replace it", false]) })).rejects.toThrow("left as it is");
    expect(readFileSync(file, "utf8")).toBe("mine");
  });
});

describe("from a script", () => {
  it("takes flags and variables, and then refuses to overwrite", async () => {
    const { url, username, password } = trueconf.account;
    const { api_url, bot_token, app_token } = slack.account;
    const args = [
      ...["init", "-c", file, "--trueconf-url", url, "--trueconf-username", username, "--trueconf-room", chat],
      ...["--trueconf-ca-file", ca.caFile, "--slack-api-url", api_url, "--slack-room", "#general"],
    ];
    const env = {
      TRUECONF_PASSWORD: password,
      SLACK_BOT_TOKEN: bot_token,
      SLACK_APP_TOKEN: app_token,
      MATRIX_TOKEN: "x",
    };
    expect(await chatspan(args, { env })).toMatchObject({
      code: 0,
      stderr: "",
      stdout: expect.stringContaining("Note: on TrueConf Server 5.5.2"),
    });
    const { accounts, bridges } = await written();
    expect(Object.keys(accounts)).toEqual(["trueconf", "slack"]);
    expect(bridges.general.rooms).toMatchObject([{ room: chat }, { room: "#general" }]);
    expect(await chatspan(args, { env })).toMatchObject({ code: 1, stderr: expect.stringContaining("--force") });
  });

  it("prints the Slack manifest, and the link that holds it", async () => {
    const { stdout, stderr } = await chatspan(["init", "--slack-manifest"]);
    const link = new URL(stderr.match(/https:\S+/)![0]);
    expect(JSON.parse(stdout)).toEqual(JSON.parse(link.searchParams.get("manifest_json")!));
  });

  it.each([
    ["no account", () => ({}), {}, "chatspan init --help"],
    ["half a login", () => ({ trueconf: { url: trueconf.url, username: "a" } }), {}, "$TRUECONF_PASSWORD"],
    ["one room", () => ({ slack: { ...slackValues(), rooms: ["#general"] } }), {}, "two rooms"],
    ["a bad address", () => ({ slack: slackValues() }), { listen: "here: there" }, "http.listen"],
    ["a wrong token", () => ({ slack: { ...slackValues(), app_token: "xapp-wrong" } }), {}, "--no-verify"],
    ["an unknown room", () => ({ slack: { ...slackValues(), rooms: [channel, "#nope"] } }), {}, "no channel"],
  ])("writes nothing for %s", async (_what, accounts, options, complaint) => {
    await expect(init(accounts(), options)).rejects.toThrow(complaint);
    expect(readdirSync(folder)).toEqual([]);
  });

  it("opens no session beside a daemon", async () => {
    const { url } = await freshDatabase();
    const daemon = await openDatabase({ database: url, data_dir: folder }, "daemon");
    const attempt = init({ slack: slackValues() }, { database: url });
    await expect(attempt.finally(daemon.close)).rejects.toThrow("A daemon is running");
  });

  // biome-ignore lint/suspicious/noTemplateCurlyInString: text that looks like a reference must stay text.
  it.each(["007", "a #b", "${HOME}", `it's "both" \\`, "null", "пароль: {x}", "#1"])(
    "keeps %s as it is",
    async (text) => {
      const account = { url: "127.0.0.1:1", username: text, password: text, rooms: [text, "other"] };
      await init({ trueconf: account }, { verify: false, bridge: "a: b" });
      const { accounts, bridges } = await written();
      expect(accounts.trueconf).toMatchObject({ username: text, password: text });
      expect(bridges["a: b"].rooms[0].room).toBe(text);
    },
  );

  it("changes no line of an existing .env without --force, and only its own with it", async () => {
    writeFileSync(join(folder, ".env"), "OTHER=1\r\nexport TRUECONF_PASSWORD=theirs\r\n");
    await unverified("ours");
    expect(envFile()).toBe("OTHER=1\nexport TRUECONF_PASSWORD=theirs\nTRUECONF_PASSWORD_2=ours\n");
    await unverified("newer", { force: true });
    expect(envFile()).toBe("OTHER=1\nTRUECONF_PASSWORD_2=ours\nTRUECONF_PASSWORD=newer\n");
  });

  it("avoids a variable that the environment would override", async () => {
    const env = { TRUECONF_PASSWORD: "stale" };
    await unverified("fresh", { env });
    expect((await written(env)).accounts.trueconf).toMatchObject({ password: "fresh" });
  });
});
