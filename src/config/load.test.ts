// biome-ignore-all lint/suspicious/noTemplateCurlyInString: `${…}` is the configuration's own syntax.
import { dirname, join } from "node:path";
import { rootCertificates } from "node:tls";
import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import { parse } from "yaml";
import { CLEAN, load, mistake, windows1251, withPassword } from "../../test/support/config-files.ts";
import { ConfigError } from "./errors.ts";
import { maskedConfig } from "./shape.ts";

const passwordIn = async (...args) => (await load(...args)).config.accounts.office.password;
const inBlock = (room) => CLEAN.replace('"0012"', () => room);
const inFlow = (room) => CLEAN.replace('account: team, room: "#general"', () => `room: ${room}, account: team`);
const utf32 = (text) => Buffer.from(Uint32Array.from(text, (it) => it.codePointAt(0)).buffer);
const encodings = Object.entries({
  "UTF-8 with a byte-order mark": (text) => `\uFEFF${text}`,
  "UTF-16 from PowerShell": (text) => Buffer.from(`\uFEFF${text.replaceAll("\n", "\r\n")}`, "utf16le"),
  "UTF-16 without a mark": (text) => Buffer.from(text, "utf16le"),
  "big-endian UTF-16": (text) => Buffer.from(`\uFEFF${text}`, "utf16le").swap16(),
  "UTF-32": (text) => utf32(`\uFEFF${text}`),
  "big-endian UTF-32": (text) => utf32(text).swap32(),
  "lines that end in CR": (text) => text.replaceAll("\n", "\r"),
  "a final Ctrl-Z": (text) => `${text}\x1A`,
});

describe("the file as people save it", () => {
  it("reads a clean file, with defaults filled in", async () => {
    const { config, warnings } = await load(CLEAN);
    expect(config.accounts.office).toMatchObject({ username: "мост", password: "007", pacing: true });
    expect(config.bridges.general.rooms).toMatchObject([
      { account: "office", room: "0012", mode: "source" },
      { account: "team", room: "#general", mode: "both" },
    ]);
    expect(config.http.listen).toEqual({ host: "127.0.0.1", port: 8480 });
    expect(warnings).toEqual([]);
  });

  it.each([
    ...encodings,
    ...Object.entries({
      "no quotes": (text) => text.replaceAll('"', ""),
      "stray spaces": (text) => text.replaceAll("\n", " \t\n").replaceAll(": ", " :  ").replace('"0012"', '" 0012 "'),
      "no-break spaces": (text) => text.replaceAll(" ", "\u00A0").replaceAll('"', ""),
      "invisible characters": (text) => text.replace("xoxb-1", "\u200Bxoxb-1\u200E"),
      "tabs throughout": (text) => text.replace(/^ +/gm, (spaces) => "\t".repeat(spaces.length / 2)),
      "other letter case": (text) =>
        text.replace(/platform|slack|source|rooms|(?<=account: )\w+/g, (it) => it.toUpperCase()),
      "other separators in keys": (text) => text.replace("bot_token", "botToken").replace("app_token", "app-token"),
      "a URL without a scheme": (text) => text.replace("https://video.example.org", "Video.example.org/"),
      "empty values": (text) => `${text}      -\nlog:\ndatabase: ""\npeople: ~\nalerts: null\nhttp: #later\n`,
      "a Markdown fence": (text) => `\`\`\`yaml\n${text}\`\`\`\n`,
      "full-width letters": (text) => text.replace("slack", "ｓｌａｃｋ"),
      "document markers": (text) => `%YAML 1.2\n---\n${text}---\n`,
      "comments without a space": (text) =>
        text.replace(/(accounts:|rooms:|source)$/gm, "$1 #note").replace("- a", "- #x\n        a"),
      "a legacy code page in a comment": (text) => Buffer.concat([windows1251("# мост\n"), Buffer.from(text)]),
      "a core tag and a block scalar": (text) =>
        text.replace('"007"', "!!str 007").replace("xoxb-1", "|\n      xoxb-1"),
      "anchors and merge keys": (text) =>
        `x-bot: &bot { platform: slack, bot_token: old }\nx-id: &id 0012\n${text}`
          .replace("    platform: slack", "    <<: [*bot]")
          .replace('"0012"', "*id"),
      JSON: (text) => JSON.stringify(parse(text)),
    }),
  ])("gives the same result with %s", async (_form, save) => {
    expect((await load(save(CLEAN))).config).toEqual((await load(CLEAN)).config);
  });

  it.each(["#general", "#общий:example.org", "!AbC:example.org:8448", "@ana:example.org", "1e3", "0x1F", "no"])(
    "takes the room %s without quotes",
    async (room) => {
      expect((await load(inBlock(`${room} # ours`))).config.bridges.general.rooms[0].room).toBe(room);
      expect((await load(inFlow(room))).config.bridges.general.rooms[1].room).toBe(room);
    },
  );

  it.each([
    ["http: { listen: [::1]:80 }", { http: { listen: { host: "::1", port: 80 } } }],
    [
      "http: { listen: 9000, public_url: HTTP://a.test:80/chat// }",
      { http: { listen: { port: 9000 }, public_url: "http://a.test/chat" } },
    ],
    ["files: { max_size: 1.5 MiB, wait: 1h 30min }", { files: { max_size: 1_572_864, wait: 5_400_000 } }],
    [
      "delivery: { time_zone: europe/moscow, tally_delay: 0 }",
      { delivery: { time_zone: "Europe/Moscow", tally_delay: 0 } },
    ],
    ["people: [{ Office: @ana:a.test, team: 007 }]", { people: [{ office: "@ana:a.test", team: "007" }] }],
    [
      "    author_template: {Name} via {platform}",
      { bridges: { general: { author_template: "{name} via {platform}" } } },
    ],
    ["    mirror: { pins: Off, topics: YES }", { bridges: { general: { mirror: { pins: false, topics: true } } } }],
    [
      "    ignore: { authors: @bot:a.test, patterns: ['^! ', a{2}] }",
      { bridges: { general: { ignore: { authors: ["@bot:a.test"], patterns: ["^! ", "a{2}"] } } } },
    ],
  ])("understands %s", async (line, expected) => {
    expect((await load(CLEAN + line)).config).toMatchObject(expected);
  });

  it.each([
    ["pacing: 1", { pacing: 1 }],
    ["pacing: no", { pacing: false }],
    ["proxy: NONE", { proxy: "none" }],
    ["proxy: proxy.test:3128/", { proxy: "http://proxy.test:3128" }],
  ])("understands an account's %s", async (line, expected) => {
    expect((await load(withPassword(`x\n    ${line}`))).config.accounts.office).toMatchObject(expected);
  });

  it("starts relative paths at the file, defaults included", async () => {
    const text = withPassword("x\n    ca_file: tls/ca.pem").replace(/data_dir.*/, "");
    const { config, path, sources } = await load(text, { files: { "tls/ca.pem": rootCertificates[0] } });
    expect(config.data_dir).toBe(join(dirname(path), "data"));
    expect(config.accounts.office.ca_file).toBe(join(dirname(path), "tls/ca.pem"));
    expect([...sources.stamps.keys()]).toContain(config.accounts.office.ca_file);
  });
});

describe("a password without quotes", () => {
  it.each(["!Zq9", "@Zq9", "%Zq9", "`Zq9", "{Zq9}", "Zq#9", "Zq$$9", "Zq'9\"", "true", "1_000.50"])(
    "may be %s",
    async (password) => {
      expect(await passwordIn(withPassword(password))).toBe(password);
    },
  );

  it.each([
    "Zq9 #x",
    "Zq9} #x",
    "#Zq9",
    "#Zq9 x",
    "*Zq9",
    "&Zq9",
    "&x Zq9",
    "!x Zq9",
    "|Zq9",
    "[Zq9]",
    "x: Zq9",
    '"Zq9',
    '"Zq9\\q"',
    "“Zq9”",
  ])("is refused as %s, and not shown", async (password) => {
    const told = await mistake(withPassword(password));
    expect(told).toMatch(/^7 \S*password .*password: '…'$/);
    expect(told).not.toContain("Zq9");
  });

  it("gets a warning when a comment follows it", async () => {
    const { config, warnings } = await load(withPassword("Zq9 # x"));
    expect(config.accounts.office.password).toBe("Zq9");
    expect(warnings).toEqual([expect.stringMatching(/:7: accounts.office.password is read only up to/)]);
  });

  it("is read whole, warned of or refused, and never shown, whatever it holds", async () => {
    const signs = fc.string({
      unit: fc.constantFrom(..."#!&*{}[],:|>@%$-?\\ ", " #", "Zq9"),
      minLength: 1,
      maxLength: 4,
    });
    const flow = (password) =>
      `accounts:\n  office: { platform: matrix, url: a.test, username: a, password: ${password} }`;
    const property = fc.asyncProperty(signs, signs, fc.constantFrom(withPassword, flow), async (start, end, place) => {
      const password = `${start}Zq9${end}Zq9`.trim();
      fc.pre(!password.includes("${"));
      const outcome = await load(place(password)).catch((error) => error);
      if (outcome instanceof Error) expect(outcome).toBeInstanceOf(ConfigError);
      else if (outcome.warnings.length === 0) expect(outcome.config.accounts.office.password).toBe(password);
      expect(outcome.message ?? outcome.warnings.join()).not.toContain("Zq9");
    });
    await fc.assert(property, { seed: 1, numRuns: 100 });
  });
});

describe("references", () => {
  const env = { SET: "a: #b ${C}", EMPTY: "", ECHOED: "d\n", FOLDER: "run" };
  const files = { ".env": "SET=other\nSAVED=e", "run/secret": " f g \r\n", "run/empty": "\n", "run/lines": "a\nb" };

  it.each([
    ["${SET}", "a: #b ${C}"],
    ["${SAVED}-${ECHOED} # both", "e-d"],
    ["${UNSET:-a, #b}", "a, #b"],
    ["${EMPTY:-${SAVED}}", "e"],
    ["${file:${FOLDER}/secret}", "f g"],
    ["$${SET}", "${SET}"],
  ])("fill in %s", async (written, value) => {
    expect(await passwordIn(withPassword(written), { env, files })).toBe(value);
  });

  it("work inside braces and for any type, and can leave a key out", async () => {
    const text = `${inFlow("${ROOM:-#general}")}    mirror: {pins: \${PINS}}\ndatabase: \${DATABASE:-}`;
    const { config } = await load(text, { env: { PINS: "false" } });
    expect(config.bridges.general).toMatchObject({ rooms: [{}, { room: "#general" }], mirror: { pins: false } });
    expect(config).not.toHaveProperty("database");
  });

  it.each([
    ["${SAVD}", /needs SAVD, which is not set.*did you mean `SAVED`/],
    ["${EMPTY}", /needs EMPTY, which is empty in the environment/],
    ["${file:run/none}", /needs \S+none, which does not exist/],
    ["${file:run/empty}", /which is empty/],
    ["${file:run/lines}", /has a line break/],
    ["${SET", /is not a reference.*write `\$\$\{`/],
    ["pa${ss}word", /has a `\$\{…\}` whose variable has no value/],
  ])("refuse %s", async (written, told) => {
    expect(await mistake(withPassword(written), { env, files })).toMatch(told);
  });

  it.each(encodings)("read .env and secret files in %s", async (_form, save) => {
    const saved = { ".env": save("A=пар\nB=x\n"), secret: save("ol\n") };
    expect(await passwordIn(withPassword("${A}${file:secret}"), { files: saved })).toBe("парol");
  });

  it.each([
    ["export A = a#b=c ", "a#b=c"],
    ["A='a #b' # note", "a #b"],
    ['A="C:\\new \\"x\\""', 'C:\\new "x"'],
    ["A=old\n# A=off\nA=$B", "$B"],
  ])("read %j in .env", async (line, value) => {
    expect(await passwordIn(withPassword("${A}"), { files: { ".env": line } })).toBe(value);
  });

  it.each([
    ["\nA=Zq9 #b", /\.env:2, where ` #` cuts it short/],
    ['A="Zq9', /\.env:1, whose quotes do not match/],
    [windows1251("A=пароль"), /\.env:1, which is in a legacy code page/],
  ])("refuse a doubtful line of .env (%#)", async (line, told) => {
    expect(await mistake(withPassword("${A}"), { files: { ".env": line } })).toMatch(told);
  });

  it("leave .env unread when the environment has everything", async () => {
    expect(await passwordIn(withPassword("${FOLDER}"), { env, files: { ".env": "abcd\0" } })).toBe("run");
  });

  it("list the files to watch and the secrets to hide, which are masked for show", async () => {
    const text = `${withPassword("${file:run/secret}\n    proxy: none")}database: postgres://a:b@c/d`;
    const loaded = await load(text, { env: { HTTPS_PROXY: "http://a:b@proxy.test/" }, files });
    expect([...loaded.sources.stamps.keys()]).toEqual(
      ["chatspan.yaml", ".env", "run/secret"].map((it) => join(dirname(loaded.path), it)),
    );
    expect(loaded.secrets.toSorted()).toEqual([
      "f g",
      "http://a:b@proxy.test/",
      "postgres://a:b@c/d",
      "xapp-1",
      "xoxb-1",
    ]);
    expect(maskedConfig(loaded.config)).toMatchObject({
      database: "***",
      accounts: { office: { username: "мост", password: "***", proxy: "none" }, team: { bot_token: "***" } },
    });
  });
});
