import { once } from "node:events";
import { existsSync, readFileSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { parse } from "yaml";
import { packageRoot } from "../../src/lib/package-root.ts";
import { differingKeys, digests } from "../../src/operator/rpc.ts";
import { PASSWORD } from "../simulators/matrix/people.ts";
import { startMatrixSimulator } from "../simulators/matrix/simulator.ts";
import { startSlackSimulator } from "../simulators/slack/simulator.ts";
import { startTrueconfSimulator } from "../simulators/trueconf/simulator.ts";
import { chatspan, QUICK, startDaemon, writeConfig } from "../support/daemon.ts";
import { freshDatabase } from "../support/postgres.ts";
import { openSide } from "../support/side.ts";
import { until } from "../support/until.ts";

const ESCAPE = "\x1b";
let trueconf, slack, matrix, office, team, community;

beforeAll(async () => {
  [trueconf, slack, matrix] = await Promise.all([
    startTrueconfSimulator(),
    startSlackSimulator(),
    startMatrixSimulator(),
  ]);
  office = await openSide(trueconf, "office", "Ana", `Sales ${ESCAPE}[2J\nteam`);
  team = await openSide(slack, "team", "Bo");
  community = await openSide(matrix, "community", "Cy");
});
afterAll(() => Promise.all([trueconf, slack, matrix].map((world) => world.close())));

const baseConfig = (more = {}) => ({
  ...QUICK,
  accounts: { office: trueconf.account, team: slack.account },
  bridges: { general: { rooms: [office.link, { account: "team", room: "#general" }] } },
  ...more,
});
const run = (file, ...args) => chatspan([...args, "-c", file]);
const json = async (file, ...args) => JSON.parse((await run(file, ...args, "--json")).stdout);

/** The methods that the bot calls from now on. */
function watch(world) {
  const methods = [];
  world.intercept(({ method }) => void methods.push(method));
  onTestFinished(() => world.intercept(undefined));
  return methods;
}

async function connectSecondClient() {
  const { api_url, app_token } = slack.account;
  const headers = { authorization: `Bearer ${app_token}` };
  const { url } = await (await fetch(`${api_url}apps.connections.open`, { method: "POST", headers })).json();
  const other = new WebSocket(url);
  onTestFinished(async () => {
    other.close();
    await once(other, "close");
  });
  await once(other, "message");
}

describe("before any daemon has run", () => {
  it("check names each problem with its cure, changes nothing, and leaves no database", async () => {
    const { bot_token, app_token } = slack.account;
    const old = await startTrueconfSimulator({ version: "5.5.2" });
    onTestFinished(() => old.close());
    const unjoined = await slack.createRoom("open", { joined: false });
    const file = writeConfig({
      accounts: {
        office: { ...trueconf.account, password: "not the password" },
        team: slack.account,
        swapped: { ...slack.account, bot_token: app_token, app_token: bot_token },
        twin: slack.account,
        old: old.account,
        community: { platform: "matrix", url: matrix.account.url, username: "bridge", password: PASSWORD },
        tokened: matrix.account,
      },
      bridges: {
        general: { rooms: [office.link, { account: "team", room: "#open" }, { account: "team", room: "#missing" }] },
      },
    });
    const [called, calledOnMatrix] = [watch(slack), watch(matrix)];
    const { code, stdout } = await run(file, "check", "--json");
    const problem = (reason) => ({ reason: expect.stringMatching(reason), cure: expect.any(String) });
    expect(code).toBe(1);
    expect(JSON.parse(stdout).accounts).toMatchObject([
      { name: "office", verdict: "problem", problems: [problem(/login/)], rooms: [{ verdict: "unchecked" }] },
      {
        name: "team",
        verdict: "ok",
        rooms: [
          { room: "#open", id: unjoined, verdict: "ok" },
          { room: "#missing", verdict: "problem", problem: problem(/no channel/) },
        ],
      },
      { name: "swapped", problems: [problem(/swapped/)] },
      { name: "twin", problems: [problem(/same bot as the account "team"/)] },
      { name: "old", verdict: "ok", notes: [problem(/mentions notify nobody/)] },
      { name: "community", verdict: "ok" },
      { name: "tokened" },
    ]);
    expect(calledOnMatrix.join().match(/log(in|out)/g)).toEqual(["login", "logout"]);
    expect(called).toContain("auth.test");
    expect(called).not.toContain("conversations.join");
    expect(existsSync(join(dirname(file), "data"))).toBe(false);
  });

  it("check finds a second client on the Slack app, and leaves no socket of its own", async () => {
    await connectSecondClient();
    const { accounts } = await json(writeConfig(baseConfig()), "check");
    expect(accounts[1].problems).toEqual([
      { reason: expect.stringContaining("another client"), cure: expect.any(String) },
    ]);
    await until(() => slack.socketCount() === 1);
  });

  it("check reports a database that is away, and tries no account, since a daemon may be running", async () => {
    const called = watch(slack);
    const report = await json(writeConfig(baseConfig({ database: "postgres://127.0.0.1:1/chatspan" })), "check");
    expect(report).toMatchObject({ ok: false, database: { reason: expect.stringContaining("cannot be reached") } });
    expect(called).toEqual([]);
  });

  it("rooms escapes control characters, and suggests an account's name", async () => {
    const file = writeConfig(baseConfig());
    const [listed, slip] = await Promise.all([run(file, "rooms", "office"), run(file, "rooms", "ofice")]);
    expect(listed.stdout).toContain(`${office.room}  Sales \\u001b[2J\\nteam\n`);
    expect(slip).toMatchObject({ code: 2, stderr: expect.stringContaining("Did you mean `office`?") });
  });

  it("a platform that never answers costs only the time limit", async () => {
    const { promise, resolve } = Promise.withResolvers();
    slack.intercept(() => ({ kind: "stall", until: promise }));
    const { code, stderr } = await run(writeConfig(baseConfig()), "rooms", "team", "--timeout", "0.2");
    slack.intercept(undefined);
    resolve(undefined);
    expect([code, stderr]).toEqual([1, expect.stringContaining("has not answered within 0.2 s")]);
  });
});

describe("beside a daemon with the embedded database", () => {
  let file, daemon, config;
  const beside = (name) => join(dirname(file), name);
  const api = async (authorization, path = "status") =>
    fetch(`${await daemon.url()}/api/${path}`, { headers: { authorization } });
  const adminToken = () => readFileSync(beside("data/admin-token"), "utf8").trim();
  const report = async () => (await api(`Bearer ${adminToken()}`)).json();

  beforeAll(async () => {
    config = baseConfig();
    config.accounts.community = { platform: "matrix", url: matrix.account.url, username: "bridge", password: PASSWORD };
    config.bridges.general.rooms.push(community.link);
    file = writeConfig(config);
    daemon = await (await startDaemon(file)).ready();
  });
  afterAll(() => daemon.stop());

  it("check asks the daemon, and a bound name outlives a rename", async () => {
    slack.configureRoom(team.room, { name: "renamed" });
    onTestFinished(() => slack.configureRoom(team.room, { name: "general" }));
    const called = watch(trueconf);
    const { code, stdout } = await run(file, "check");
    expect(stdout).toContain(`ok          #general (#renamed, ${team.room})`);
    expect(stdout).toContain("In order: 3 accounts and 3 rooms. The running daemon was asked.");
    expect(stdout).not.toContain(ESCAPE);
    expect(code).toBe(0);
    expect(called).toContain("getChatByID");
    expect(called).not.toContain("auth");
  });

  it("check says what it cannot check when the file is not the daemon's", async () => {
    const accounts = { office: { ...trueconf.account, password: "another one" }, extra: matrix.account };
    const { code, stdout } = await run(writeConfig({ accounts }, beside("other.yaml")), "check");
    expect(stdout).toMatch(/unchecked office on trueconf\n.*the running daemon has another password/);
    expect(stdout).toMatch(/unchecked extra on matrix\n.*has no such account/);
    expect(code).toBe(1);
  });

  it("a difference is seen in settings that hold others", () => {
    const [ours, theirs] = ["one", "another"].map((as_token) => digests({ appservice: { as_token } }));
    expect(differingKeys(ours, theirs)).toEqual(["appservice"]);
  });

  it("status and the API give one report, to the holder of the generated token", async () => {
    expect(statSync(beside("data/admin-token")).mode & 0o777).toBe(0o600);
    for (const wrong of ["", "Bearer", "Bearer wrong", adminToken()]) expect((await api(wrong)).status).toBe(401);
    const printed = await json(file, "status");
    expect(printed).toMatchObject({ running: true, healthy: true, instances: [{ answering: true }] });
    expect(printed.accounts[1]).toMatchObject({ state: "connected", rooms: [{ room: "#general", id: team.room }] });
    expect(await report()).toEqual({ ...printed, at: expect.any(Number) });
    expect(daemon.lines.join()).not.toContain(adminToken());
  });

  it("failed lists, retries and drops", async () => {
    slack.intercept(({ operation }) => (operation === "send" ? { kind: "refuse" } : undefined));
    await office.post("first");
    await office.post(`${"x".repeat(40)} ${trueconf.account.password} \u202e`);
    await until(async () => (await report()).failed === 2);
    slack.intercept(undefined);

    const [failures, preview] = await Promise.all([
      json(file, "failed", "list"),
      run(file, "failed", "list", "--text"),
    ]);
    const [first, second] = failures;
    expect(first).toMatchObject({ kind: "post", from: office.link, to: { account: "team", room: "#general" } });
    expect(JSON.stringify(failures)).not.toContain("first");
    expect(preview.stdout).toMatch(/invalid_blocks +Ana: x{40} \*\*\* \\u202e\n/);

    const unknown = await run(file, "failed", "drop", `${first.id}`, "7");
    expect([unknown.code, unknown.stderr]).toEqual([1, expect.stringContaining(": 7. Nothing has been changed.")]);
    expect((await run(file, "failed", "drop", `${second.id}`)).stdout).toBe("1 delivery dropped.\n");
    expect((await run(file, "failed", "retry", "--all")).stdout).toBe("1 delivery queued again.\n");
    await team.copy("first");
    expect(await report()).toMatchObject({ failed: 0 });
    const { entries } = await (await api(`Bearer ${adminToken()}`, "audit")).json();
    expect(entries).toMatchObject(["retry", "drop", "read"].map((action) => ({ actor: "chatspan failed", action })));
  });

  it("serves every metric that the example rules and the manual name, and the manual names all of ours", async () => {
    const text = await (await daemon.get("/metrics")).text();
    const served = [...text.matchAll(/^# TYPE (\w+)/gm)].map(([, name]) => name);
    const namesIn = (text) => [...new Set(text.match(/\bchatspan_\w+/g))].sort();
    const { groups } = parse(readFileSync(join(packageRoot, "config/alerts.yaml"), "utf8"));
    const inRules = namesIn(groups.flatMap(({ rules }) => rules.map(({ expr }) => expr)).join(" "));
    expect(inRules.length).toBeGreaterThan(5);
    expect(served).toEqual(expect.arrayContaining(inRules));
    expect(namesIn(readFileSync(join(packageRoot, "docs/operations.md"), "utf8"))).toEqual(
      served.filter((name) => !/^chatspan_(process|nodejs)_/.test(name)).sort(),
    );
  });

  it("status and check show an outage, its queue and a second Slack client", async () => {
    await connectSecondClient();
    await matrix.setDown(true);
    await office.post("while away");
    await until(async () => (await report()).accounts[2].state === "disconnected" && (await report()).queued === 1);

    const [status, check] = await Promise.all([run(file, "status"), json(file, "check")]);
    expect(status.stdout).toMatch(/community +matrix +disconnected for \d+s +1 +\d+s +0\n/);
    expect(check.accounts.map(({ verdict }) => verdict)).toEqual(["ok", "problem", "problem"]);
    expect(check.accounts[1].problems).toMatchObject([{ reason: expect.stringContaining("another client") }]);
    expect(check.accounts[1].problems).toEqual((await report()).accounts[1].warnings);
  });

  it("a backup moves to an external database, and nothing is sent again", async () => {
    const original = await office.post("before the backup");
    await team.copy("before the backup");
    await until(async () => (await report()).queued === 2);
    expect((await run(file, "backup", beside("backup"))).code).toBe(0);
    expect((await run(file, "restore", beside("backup"), "--replace")).stderr).toContain("is in use");
    await matrix.setDown(false);
    await office.post("after the backup");
    await Promise.all([team, community].map((side) => side.copy("after the backup")));

    await daemon.stop("SIGKILL");
    const called = watch(matrix);
    expect(await json(file, "check")).toMatchObject({ ok: true, throughDaemon: false });
    expect(called.join()).toContain("whoami");
    expect(called.join()).not.toContain("login");

    const database = await freshDatabase();
    writeConfig({ ...config, database: database.url }, file);
    expect((await run(file, "restore", beside("backup"))).stdout).toContain("2 queued deliveries set aside");
    const before = await Promise.all([team.transcript(), community.transcript()]);
    daemon = await (await startDaemon(file)).ready();
    await office.post("after the restore");
    await Promise.all([team, community].map((side) => side.copy("after the restore")));
    expect(await Promise.all([team.transcript(), community.transcript()])).toEqual(
      before.map((lines) => [...lines, expect.stringContaining("after the restore")]),
    );
    await office.edit(original, "edited since");
    expect((await team.copy("edited since")).edited).toBe(true);
  });
});

it("with several instances, the owner answers, and the killed are not taken for alive", async () => {
  const { url } = await freshDatabase();
  const database = `${url}?application_name=mine`;
  const http = { ...QUICK.http, admin_token: "a configured token" };
  const file = writeConfig(baseConfig({ database, http, cluster: { lease: "1h" } }));
  const owner = await (await startDaemon(file)).ready();
  const standby = await (await startDaemon(file)).ready();
  onTestFinished(() => Promise.all([owner.stop("SIGKILL"), standby.stop("SIGKILL")]).then(() => {}));

  const headers = { authorization: `Bearer ${http.admin_token}` };
  expect(await (await fetch(`${await standby.url()}/api/status`, { headers })).json()).toMatchObject({
    healthy: true,
    instances: [{ accounts: ["office", "team"] }, { accounts: [] }],
  });
  const called = watch(trueconf);
  expect(await json(file, "rooms", "office")).toMatchObject([{ id: office.room }]);
  expect(called).not.toContain("auth");

  await Promise.all([owner.stop("SIGKILL"), standby.stop("SIGKILL")]);
  expect(await json(file, "status")).toMatchObject({ running: false, healthy: false, instances: [] });
});
