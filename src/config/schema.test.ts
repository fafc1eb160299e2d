// biome-ignore-all lint/suspicious/noTemplateCurlyInString: `${…}` is the configuration's own syntax.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Ajv } from "ajv";
import { describe, expect, it } from "vitest";
import { parse } from "yaml";
import { generatedFiles } from "../../scripts/generate-config-docs.ts";
import { CLEAN, load, mistake, refusal, windows1251, withPassword } from "../../test/support/config-files.ts";
import { scratchFolder } from "../../test/support/scratch.ts";
import { loadConfig } from "./load.ts";

describe("mistakes", () => {
  it.each([
    ["password:", "pasword:", /^7 accounts.office.pasword is not a known key.*Did you mean `password`/],
    ["slack", "slakc", /^9 accounts.team.platform .*Did you mean `slack`/],
    ["source", "sorce", /^17 bridges.general.rooms\[0\].mode .*Did you mean `source`/],
    ["account: team", "account: taem", /^18 \S+\[1\].account names nothing.*Did you mean `team`/],
    ["    bot_token: xoxb-1\n", "", /^8 accounts.team.bot_token is missing.*xoxb-…/],
    ["xoxb-1", "", /^10 accounts.team.bot_token is empty/],
    ['"007"', "", /^3 accounts.office .*username and password/],
    ["xapp-1", "xapp-1\n    App_Token: b", /^12 accounts.team.app_token is already set on line 11/],
    ["bridges:", "  Team: {}\nbridges:", /^12 accounts.Team is already set on line 8/],
    [/team/g, "..", /^8 accounts... cannot be part of a URL/],
    [/team/g, "a/b", /^8 accounts.a\/b cannot be part of a URL/],
    ["general:", "__proto__:", /^13 bridges has a name that JavaScript reserves/],
    ['account: team, room: "#general"', "account: office, room: 0012", /^18 \S+ repeats the room on line 15/],
    ['"#general"', "C1, mode: source", /^14 bridges.general.rooms all have `mode: source`/],
    [/.*"#general".*/g, "", /^14 bridges.general.rooms .*List at least 2/],
    ["https://", "https//", /^5 accounts.office.url .*Write a web address/],
    ["https://", "https://a:Zq9@", /^5 accounts.office.url has a login/],
    ["xapp-1", "a\n    ca_file: ca.pem", /^12 accounts.team.ca_file needs \S+ca.pem, which does not exist/],
    ["xapp-1", "a\n    ca_file: chatspan.yaml", /is not a file of certificates/],
    ["xapp-1", "a\n    proxy: socks5://a:Zq9@b", /^12 accounts.team.proxy .*Write none, or http:/],
    ["xapp-1", "a\n    pacing: 0", /^12 accounts.team.pacing .*more than 0/],
    ["/srv/chatspan", '"C:\\data"', /^1 data_dir has a backslash.*data_dir: 'C:\\data'$/],
    ["/srv/chatspan", '"C:\\temp"', /^1 data_dir .*single quotes/],
    ['"0012"', "Team #1", /^16 \S+ would be cut short.*room: 'Team #1'$/],
    ['"0012"', "#my room", /^16 \S+ starts with #.*room: '#my room'$/],
    ['"0012"', "[Ops] Ana's", /^16 room .*room: '\[Ops\] Ana''s'$/],
    ['"#general"', "Team: one", /^18 room .*room: 'Team: one'$/],
    ['"#general"', "a,Zq9", /^18 \S+ has an entry that is not of the form/],
    ['"#general" }', "C1", /^18 +has a \{ that is not closed/],
    ["    username", "\tusername", /^6 username is indented with a tab.*probably 4/],
    ["    username", "     username", /^6 username is out of line.*probably 4/],
    ["        room", "      room", /^16 room is out of line.*probably 8/],
    ["- account", "-account", /^15 +is not quite an entry of a list/],
    [': "007"', ":Zq9", /^7 password lacks a colon and a space/],
    [': "007"', " Zq9", /^7 password lacks a colon and a space/],
    ['password: "007"', "Zq9", /^7 +is not valid YAML/],
    ["мост", "a token: Zq9", /^6 username .*username: '…'$/],
  ])("%s changed to %j", async (from, to, told) => {
    const said = await mistake(CLEAN.replace(from, to));
    expect(said).toMatch(told);
    expect(said).not.toContain("Zq9");
  });

  it.each([
    ["people: [{ ofice: a }]", /^19 people\[0\].ofice names nothing.*Did you mean `office`/],
    ["alerts: { account: x, room: y }", /^19 alerts.account names nothing.*Choose from `office`, `team`/],
    ["    author_template: {nmae}", /unknown placeholder `\{nmae\}`.*Did you mean `\{name\}`/],
    ["    ignore: { patterns: ['a('] }", /patterns\[0\] is not a regular expression \(Unterminated group\)/],
    ["    mass_mentions: ture", /Did you mean `true`/],
    ["    <<: *none", /has a `<<` with nothing to merge/],
    ["delivery: { time_zone: Moscow }", /is not a time zone.*Did you mean `Europe\/Moscow`/],
    ["cluster: { lease: 0s }", /^19 cluster.lease must be more than zero/],
    ["cluster: { lease: 10 }", /one of the units ms, s, m, h and d/],
    ["retention: { mappings: 9999y }", /is too large/],
    ["http: { listen: 0.0.0.0:99999 }", /Write a host and a port/],
    ["database: mysql://a", /Write postgres:/],
    ["log: debug", /^19 log must hold keys/],
    ["people: { office: a }", /^19 people must be a list/],
    ["---\nlog: {}", /^20 +starts a second document/],
  ])("%s", async (line, told) => {
    expect(await mistake(CLEAN + line)).toMatch(told);
  });

  it("name the value that is in a legacy code page", async () => {
    expect(await mistake(windows1251(CLEAN))).toMatch(/^6 accounts.office.username is in a legacy code page.*UTF-8/);
  });

  it("are all told at once and in order, whichever stage finds them", async () => {
    const text = `${withPassword("${UNSET}")}files: { wait: soon }`
      .replace("    url", "\turl")
      .replace("app_token", "app_tokn")
      .replace("account: team", "account: tem")
      .replace('"0012"', "a: b");
    const { mistakes, message } = await refusal(load(text));
    expect(mistakes.map(({ line }) => line)).toEqual([5, 7, 11, 16, 18, 19]);
    expect(message).toContain(
      "chatspan.yaml:11: accounts.team.app_tokn is not a known key here\n  Did you mean `app_token`?\n",
    );
  });

  it("say how to make a file that is missing or empty", async () => {
    for (const loading of [
      () => loadConfig(join(scratchFolder(), "none.yaml"), {}),
      () => loadConfig(scratchFolder(), {}),
      () => load("# later\n"),
    ]) {
      expect((await refusal(loading())).message).toContain("chatspan init");
    }
  });

  const bomb = (link) =>
    Array.from({ length: 25 }, (_, n) => `x-${n + 1}: &a${n + 1} ${link(`*a${n}, `.repeat(9))}`).join("\n");

  it.each([
    ["an oversized file", "#".repeat(1_000_001), "larger than 1 MB"],
    ["a file of nothing but brackets", "[".repeat(900_000), "far too many entries"],
    ["an alias bomb", `x-0: &a0 lol\n${bomb((aliases) => `[${aliases}]`)}`, "far too large or deep"],
    ["a merge bomb", `x-0: &a0 { a: b }\n${bomb((aliases) => `{ <<: [${aliases}] }`)}`, "far too large or deep"],
    ["an alias inside itself", "accounts: &a { office: *a }", "no counterpart"],
    ["endless nesting", `a: ${"[".repeat(100)}${"]".repeat(100)}`, "far too large or deep"],
    ["a word processor's file", Buffer.from("504b03041400060008000000", "hex"), "is not plain text"],
    ["some other YAML", Array.from({ length: 500 }, (_, n) => `key${n}: 1`).join("\n"), "too many mistakes"],
  ])("include %s", async (_what, content, told) => {
    expect((await refusal(load(content))).message).toContain(told);
  });
});

describe("the files that go with the schema", () => {
  const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8");
  const examples = [read("config/chatspan.example.yaml"), /```yaml\n(.*?)```/s.exec(read("docs/configuration.md"))[1]];
  const fitsSchema = new Ajv({ allowUnionTypes: true }).compile(JSON.parse(read("config/chatspan.schema.json")));

  it("are current", () => {
    for (const [file, content] of generatedFiles()) {
      expect(readFileSync(file, "utf8"), "run `npm run generate`").toBe(content);
    }
  });

  it.each(examples.map((text, index) => [index, text]))("have a working example (%i)", async (_index, text) => {
    const env = Object.fromEntries([...text.matchAll(/\$\{(\w+)\}/g)].map(([, name]) => [name, "set"]));
    expect(await load(text, { env })).toMatchObject({
      config: { accounts: { team: { bot_token: "set" } } },
      warnings: [],
    });
    expect(fitsSchema(parse(text))).toBe(true);
  });

  it.each([
    ["    mass_mentions: ${MENTIONS}\n    moderation: yes", true],
    ["http: { listen: 8480, admin_token: 1234, public_url: a.test }", true],
    ["x-anchors: [1]\nlog:\ndatabase:", true],
    ["log: { level: loud }", false],
    ["    mass_mention: true", false],
    ["alerts: { account: team }", false],
  ])("let an editor judge %j: %s", (line, valid) => {
    expect(fitsSchema(parse(CLEAN + line))).toBe(valid);
  });
});
