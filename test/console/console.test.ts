import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { roleOf } from "../../src/console/oidc.ts";
import { readMessageReference } from "../../src/console/trace.ts";
import { toCsv } from "../../src/features/usage/reports.ts";
import { chatspan, writeConfig } from "../support/daemon.ts";
import { openSide } from "../support/side.ts";
import { until } from "../support/until.ts";
import { fileOf, openSite, refuse, TOKEN } from "./site.ts";

const DAY = 86_400_000;
const [HOOK, WIDGET] = ["the-token-of-the-hook", "the-token-of-the-widget"];
const OWN = { "x-chatspan": "console" };

// The tests share one site and build on each other's traffic. `standby` owns no account: it has only the database.
let site, owner, standby, alerts, plain;

beforeAll(async () => {
  site = await openSite();
  const { config, slack, matrix } = site;
  alerts = await openSide(slack.world, "team", "Dev", "alerts");
  plain = [
    await openSide(slack.world, "team", "Eve", "plain"),
    await openSide(matrix.world, "community", "Fay", "plain"),
  ];
  config.alerts = alerts.link;
  config.http.public_listen = "127.0.0.1:0";
  config.bridges.general.archive = { retention: "30d" };
  config.bridges.general.hooks = {
    incoming: [{ name: "ci", token: HOOK }],
    widgets: [{ name: "build", token: WIDGET }],
  };
  config.bridges["=1+1"] = { rooms: plain.map((side) => side.link), file_quota: "10kB" };
  owner = await site.start();
  standby = await site.start();
});
afterAll(() => site.close());

async function signIn(daemon, headers = {}) {
  const response = await daemon.request("auth/session", { body: { token: TOKEN }, headers: { ...OWN, ...headers } });
  const [set] = response.headers.getSetCookie();
  return { set, cookie: set.split(";")[0] };
}

const statusOf = async (daemon, route, init?) => (await daemon.request(route, init)).status;
const drained = () => until(async () => (await site.sql`select from deliveries where failed_at is null`).length === 0);
const usageOf = async (daemon) => (await daemon.api("usage")).bridges.find(({ bridge }) => bridge === "=1+1");
const lastAction = async () => (await owner.api("audit")).entries[0];
const found = async (query) =>
  (await standby.api(`search?${new URLSearchParams(query)}`)).hits.map((hit) => hit.pieces.join("|"));

describe("access", () => {
  const VIEWS = ["status", "overview", "queue", "failures", "trace?q=1", "traffic", "usage"];
  const ADMINS = ["search", "audit", "failures?text=true", "queue?text=true"];

  test("nothing but the page is given to a stranger, and nothing at all on the public address", async () => {
    for (const route of [...VIEWS, ...ADMINS]) expect(await statusOf(owner, `api/${route}`), route).toBe(401);
    expect(await statusOf(owner, "api/failures/drop", { body: { ids: "all" }, headers: OWN })).toBe(401);
    const page = await owner.request("");
    expect(page.headers.get("content-security-policy")).toMatch(
      /^default-src 'none'; script-src 'self'; style-src 'self';/,
    );
    expect(await statusOf(owner, "", { headers: { "if-none-match": page.headers.get("etag") } })).toBe(304);
    const { publicUrl } = await owner.logged("listening");
    for (const path of ["/", "/api/status", "/auth/session", "/assets/console.js"]) {
      const response = await fetch(publicUrl + path, { headers: { authorization: `Bearer ${TOKEN}` } });
      expect(response.status, path).toBe(404);
    }
  });

  test("a session holds on every instance, until it is ended or expires", async () => {
    const { set, cookie } = await signIn(owner);
    expect(set).toMatch(/^chatspan_session=[\w-]{43}; Max-Age=43200; Path=\/; HttpOnly; SameSite=Strict$/);
    expect(JSON.stringify(await site.sql`select * from sessions`)).not.toContain(cookie.split("=")[1]);
    expect(await statusOf(standby, "api/audit", { headers: { cookie } })).toBe(200);
    await standby.request("auth/session", { method: "DELETE", headers: { cookie, ...OWN } });
    expect(await statusOf(owner, "api/status", { headers: { cookie } })).toBe(401);

    const secure = await signIn(owner, { origin: "https://console.example.org" });
    expect(secure.set).toMatch(/^__Host-chatspan_session=.*; Secure/);
    expect(await statusOf(owner, "api/status", { headers: { cookie: secure.cookie } })).toBe(200);
    expect(await statusOf(owner, "api/status", { headers: { cookie: secure.cookie.replace("__Host-", "") } })).toBe(
      401,
    );
    await site.sql`update sessions set expires_at = ${Date.now() - 1}`;
    expect(await statusOf(owner, "api/status", { headers: { cookie: secure.cookie } })).toBe(401);
  });

  test("a cookie alone changes nothing", async () => {
    const { cookie } = await signIn(owner);
    const drop = (headers) =>
      statusOf(owner, "api/failures/drop", { body: { ids: "all" }, headers: { cookie, ...headers } });
    expect([await drop({}), await drop({ ...OWN, "sec-fetch-site": "same-site" }), await drop(OWN)]).toEqual([
      403, 403, 200,
    ]);
    expect(await statusOf(owner, "auth/session", { body: { token: TOKEN } })).toBe(403);
  });

  test("a viewer sees figures, and neither reads nor acts", async () => {
    const headers = { ...OWN, cookie: (await signIn(owner)).cookie };
    await site.sql`update sessions set role = 'viewer'`;
    for (const route of VIEWS) expect(await statusOf(owner, `api/${route}`, { headers }), route).toBe(200);
    for (const route of ADMINS) expect(await statusOf(owner, `api/${route}`, { headers }), route).toBe(403);
    for (const action of ["retry", "drop"])
      expect(await statusOf(owner, `api/failures/${action}`, { body: { ids: "all" }, headers })).toBe(403);
    expect(await statusOf(owner, "api/queue/skip", { body: { ids: [1] }, headers })).toBe(403);
  });

  test("wrong tokens are counted across instances and routes, and then even the right one waits", async () => {
    const { cookie } = await signIn(owner);
    const guess = (index) =>
      index % 2
        ? statusOf(owner, "api/status", { headers: { authorization: "Bearer wrong" } })
        : statusOf(standby, "auth/session", { body: { token: "wrong" }, headers: OWN });
    const answers = await Promise.all(Array.from({ length: 14 }, (_, index) => guess(index)));
    expect(answers.sort()).toEqual([...Array(10).fill(401), ...Array(4).fill(429)]);
    expect((await owner.asAdmin("status")).status).toBe(429);
    expect(await statusOf(owner, "api/status", { headers: { cookie } })).toBe(200);
    await site.sql`update failed_sign_ins set expires_at = 0`;
    expect(await guess(0)).toBe(401);
    expect(await lastAction()).toMatchObject({ action: "throttled", address: "127.0.0.1" });
  });

  test.each([
    ["traffic?range=year", /^range: /],
    ["usage?month=2030-13", /YYYY-MM/],
    ["search?q=%00", /^q: must not hold NUL/],
    ["search?offset=1e99", /^offset: /],
    ["trace", /^q: /],
  ])("%s is refused with its cause", async (route, cause) => {
    const response = await owner.asAdmin(route);
    expect([response.status, (await response.json()).error]).toEqual([400, expect.stringMatching(cause)]);
  });

  test.each([
    [{ groups: ["staff", "ops"] }, "groups", "admin"],
    [{ groups: "staff" }, "groups", "viewer"],
    [{ groups: "not-ops" }, "groups", undefined],
    [{}, "realm.roles", undefined],
    [{ realm: { roles: ["ops"] } }, "realm.roles", "admin"],
    [{ "https://example.org/groups": ["staff"] }, "https://example.org/groups", "viewer"],
  ])("the claims %j, read at %s, make a person %s", (claims, groups_claim, role) => {
    expect(roleOf(claims, { groups_claim, admin_groups: ["ops"], viewer_groups: ["staff"] })).toBe(role);
  });
});

describe("undelivered messages and traces", () => {
  test("a refused message is listed, traced, retried from another instance, and audited", async () => {
    const { trueconf, slack, matrix } = site;
    const relent = refuse(slack, "awkward");
    const original = await trueconf.post("an awkward secret");
    const copy = await matrix.copy("awkward");
    const failure = await until(async () => (await standby.api("failures")).failures[0]);
    expect(failure).toMatchObject({ kind: "post", from: { account: "office" }, to: { account: "team" } });
    expect(failure).not.toHaveProperty("text");
    expect((await standby.api("failures?text=true")).failures[0].text).toBe("Ana: an awkward secret");
    expect(await lastAction()).toMatchObject({ action: "read", detail: `1 undelivered: ${failure.id}` });

    const trace = (q) => standby.api(`trace?${new URLSearchParams({ q })}`);
    const at = (found, account) => found[0].destinations.find(({ to }) => to.account === account);
    await drained();
    const before = await trace(original);
    expect(at(before, "team")).toMatchObject({ parts: [], open: [{ id: failure.id, reason: failure.reason }] });
    expect(at(before, "community")).toMatchObject({ parts: [{ nativeId: copy.id, state: "live" }], open: [] });
    expect(JSON.stringify(before)).not.toContain("awkward");

    relent();
    expect((await standby.asAdmin("failures/retry", { ids: [failure.id, 1] })).status).toBe(404);
    expect(await standby.api("failures/retry", { ids: [failure.id] })).toEqual({ done: [failure.id], unlinked: [] });
    const late = await slack.copy("awkward");
    await drained();
    expect(await lastAction()).toMatchObject({ actor: "admin token", action: "retry" });
    const link = (room) => `https://acme.slack.com/archives/${room}/p${late.id.replace(".", "")}?thread_ts=1.2`;
    const clues = [failure.message, link(slack.room), `https://matrix.to/#/${matrix.room}/${copy.id}?via=example.org`];
    for (const clue of clues) expect(at(await trace(clue), "team").parts, clue).toMatchObject([{ nativeId: late.id }]);
    expect(await trace(link("C0ELSEWHERE"))).toEqual([]);
  });

  test.each([
    ["https://app.element.io/#/room/!r:example.org/$abc_-1?via=example.org", "$abc_-1"],
    ["https://matrix.to/#/%23general%3Aexample.org/%24a%2Fb", "$a/b"],
    ["matrix:roomid/r:example.org/e/abc?via=example.org", "$abc"],
    [" <https://acme.slack.com/archives/C1/p1700000000000100> ", "1700000000.000100"],
    ["99999999999999999999", "99999999999999999999"],
  ])("%s means %s", (pasted, nativeId) => {
    expect(readMessageReference(pasted)).toMatchObject({ nativeId });
    expect(readMessageReference(pasted).id).toBeUndefined();
  });
});

describe("the archive", () => {
  test("finds other forms of Russian and English words, from every platform, and only where it is on", async () => {
    await site.trueconf.post("Ёлки и НОВЫЕ ОТЧЁТЫ готовы");
    await site.slack.post("We are running the <b>migrations</b> & tests");
    await site.matrix.post({ ...fileOf("budget.pdf", 10), text: "отчет running late" });
    await plain[0].post("running in a bridge without an archive");
    await until(async () => (await found({ q: "late or ёлка or tests" })).length === 3);
    await plain[1].copy("running");

    expect(await found({ q: "новый отчет елка" })).toEqual(["|Ёлки| и |НОВЫЕ| |ОТЧЁТЫ| готовы"]);
    expect(await found({ q: "runs migration" })).toEqual(["We are |running| the <b>|migrations|</b> & tests"]);
    for (const q of ["budgets", "budget.pdf"]) expect(await found({ q }), q).toHaveLength(1);
    expect(await found({ q: "run" })).toHaveLength(2);
    expect(await found({ q: "run -отчётов" })).toHaveLength(1);
    expect(await found({ q: "run", author: "CHLOÉ" })).toHaveLength(1);
    expect(await found({ q: "run", author: site.slack.person })).toHaveLength(1);
    expect(await found({ q: "run", author: "%" })).toEqual([]);
    expect(await found({ q: "run", bridge: "=1+1" })).toEqual([]);
    expect(await found({ q: "run", from: Date.now() + DAY })).toEqual([]);
    expect(await found({ q: "run", to: Date.now() - DAY })).toEqual([]);
    expect(await found({ q: "run", from: Date.now() - DAY, to: Date.now() + DAY })).toHaveLength(2);
    expect(await found({ q: "'); ((( & | :*" })).toEqual([]);
    expect(JSON.stringify(await owner.api("audit"))).not.toMatch(/migration/);
  });

  test("keeps a hook's posts; a widget is on an admin's overview instead", async () => {
    const { publicUrl } = await owner.logged("listening");
    const post = (path, body) =>
      fetch(`${publicUrl}/${path}`, {
        method: "POST",
        headers: { "content-type": "application/json" },
        body: JSON.stringify(body),
      }).then(async (response) => expect(response.ok, await response.text()).toBe(true));
    const rows = [{ kind: "counter", label: "Pipelines", value: 2 }];
    for (const value of [1, 2]) await post(`widget/${WIDGET}`, { rows: [{ ...rows[0], value }] });
    await site.slack.copy("Pipelines");
    await post(`hook/${HOOK}`, { text: "pipeline passed" });
    await site.slack.copy("pipeline passed");
    await drained();
    expect(await found({ q: "pipeline" })).toEqual(["|pipeline| passed"]);
    expect((await standby.api("overview")).widgets).toMatchObject([{ name: "build", home: "general", rows }]);
    const { cookie } = await signIn(owner);
    await site.sql`update sessions set role = 'viewer'`;
    expect(await (await owner.request("api/overview", { headers: { cookie } })).json()).toMatchObject({ widgets: [] });
  });

  test("follows edits and deletes", async () => {
    const id = await site.matrix.post("lunch in the garden");
    await until(async () => (await found({ q: "garden" })).length === 1);
    await site.matrix.edit(id, "lunch on the roof");
    await until(async () => (await found({ q: "roof" })).length === 1);
    expect(await found({ q: "garden" })).toEqual([]);
    await site.matrix.remove(id);
    await until(async () => (await site.sql`select from archive where text like '%lunch%'`).length === 0);
  });

  test("one command erases a person, and a later edit brings nothing back", async () => {
    const { slack, trueconf } = site;
    const id = await slack.post("forget me");
    await until(async () => (await found({ q: "forget" })).length === 1);
    const result = await chatspan(["archive", "erase", slack.person, "-c", owner.path]);
    expect(result).toMatchObject({ code: 0, stdout: "2 archived messages erased.\n" });
    expect(await lastAction()).toMatchObject({ action: "erase", address: null });
    await slack.edit(id, "forget me not");
    await trueconf.copy("forget me not");
    await drained();
    expect(await site.sql`select from archive where author_id = ${slack.person}`).toHaveLength(0);
    expect(await found({ q: "отчет" })).toHaveLength(2);
  });
});

describe("usage", () => {
  test("a file that would exceed the quota becomes a notice, and a smaller one still crosses", async () => {
    const [from, to] = plain;
    for (const [name, size] of Object.entries({ first: 6000, second: 5000, third: 2500 }))
      await from.post(fileOf(name, size));
    await to.copy((seen) => seen.file?.name === "third");
    await drained();
    expect((await to.copies()).flatMap((seen) => seen.file?.name ?? [])).toEqual(["first", "third"]);
    expect((await to.copy("second")).text).toContain("would exceed this bridge's monthly file quota of 10 kB");
    expect(await usageOf(owner)).toMatchObject({ messages: 4, people: 1, files: 2, bytes: 8500, quota: 10_000 });
  });

  test("traffic is split by platform and period, and leaves out the archive", async () => {
    const { total, periods, platforms } = await owner.api("traffic?range=hour&bridge=general");
    expect(total).toMatchObject({ people: 3, failed: 1, files: 2, bytes: 20 });
    expect(periods).toHaveLength(60);
    expect(periods.reduce((sum, period) => sum + period.messages, 0)).toBe(total.messages);
    expect(platforms.map((it) => [it.platform, it.failed])).toEqual([
      ["matrix", 0],
      ["slack", 1],
      ["trueconf", 0],
      ["webhook", 0],
    ]);
    expect((await owner.api("traffic?bridge=general&platform=trueconf")).total).toMatchObject({
      messages: 2,
      people: 1,
    });
    const stored = JSON.stringify([await site.sql`select * from traffic`, await site.sql`select * from active_people`]);
    for (const secret of ["awkward", site.slack.person, site.matrix.person]) expect(stored).not.toContain(secret);
  });

  test("a cell never runs as a formula", async () => {
    expect(await (await owner.asAdmin("usage?format=csv")).text()).toMatch(/^"\d{4}-\d\d","'=1\+1",4,/m);
    const cells = ["+1", " @x", "\t-1", "＝1", "a;=1", 'say "hi"', "a-b"].map((name) => ({ name }));
    expect(toCsv(["name"], cells).split("\r\n").slice(1, -1)).toEqual([
      `"'+1"`,
      `"' @x"`,
      `"'\t'-1"`,
      `"'＝1"`,
      `"a;'=1"`,
      `"say ""hi"""`,
      `"a-b"`,
    ]);
  });
});

describe("across restarts and reloads", () => {
  test("counts outlast a stop and add up across instances; a start warns once, and deletes what has expired", async () => {
    const [from, to] = plain;
    await from.post("counted at the stop");
    await to.copy("counted at the stop");
    await owner.stop();
    await from.post("counted by the next owner");
    await to.copy("counted by the next owner");
    expect(await usageOf(standby)).toMatchObject({ messages: 6, people: 1 });
    await standby.stop();

    const { sql } = site;
    await sql`update archive set written_at = written_at - ${31 * DAY}::float8 where text like 'Ёлки%'`;
    for (const table of ["traffic", "active_people"])
      await sql`update ${sql(table)} set at = at - ${401 * DAY}::bigint where bridge = 'general'`;
    await sql`update audit set at = 0 where action = 'retry'`;
    owner = standby = await site.start();
    await until(async () => (await found({ q: "отчет" })).length === 1);
    expect(await sql`select bridge from traffic union select bridge from active_people`).toEqual([{ bridge: "=1+1" }]);
    expect(await sql`select from audit where action = 'retry'`).toHaveLength(0);
    await alerts.copy("80% of its monthly 10 kB");
    expect((await alerts.transcript()).filter((line) => line.includes("quota"))).toHaveLength(1);
  });

  test("an archive that is turned off is hidden and runs out; whoever was erased stays out though a post comes late", async () => {
    const { sql, config, slack, trueconf } = site;
    await owner.stop();
    await slack.post("written before the erasure");
    expect((await chatspan(["archive", "erase", slack.person, "-c", owner.path])).stdout).toMatch(/^0 archived/);
    await slack.post("written after the erasure");
    owner = standby = await site.start();
    await trueconf.copy("written after the erasure");
    await drained();
    expect(await found({ q: "erasure" })).toEqual(["written after the |erasure|"]);
    await owner.stop();

    await sql`update archive set expires_at = 0 where text not like '%erasure'`;
    delete config.bridges.general.archive;
    owner = standby = await site.start();
    expect(await found({ q: "erasure" })).toEqual([]);
    await until(async () => (await sql`select from archive`).length === 1);
    await chatspan(["archive", "erase", "--bridge", "general", "-c", owner.path]);
    expect(await sql`select from archive`).toHaveLength(0);
  });

  test("a room in two archived bridges is in both archives", async () => {
    const bridge = { rooms: plain.map((side) => side.link), archive: { retention: "1d" } };
    writeConfig({ ...site.config, bridges: { one: bridge, two: bridge } }, owner.path);
    await until(async () => (await owner.api("status")).bridges.some(({ partOf }) => partOf === "two"));
    await plain[0].post("kept twice");
    for (const name of ["one", "two"])
      await until(async () => (await found({ q: "twice", bridge: name })).length === 1);
  });
});
