import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { openSite, refuse } from "../console/site.ts";
import { chatspan, writeConfig } from "../support/daemon.ts";
import { openSide } from "../support/side.ts";
import { until } from "../support/until.ts";

// The tests share one daemon, and each leaves its queues empty.
let site, daemon, office, team, community, sales, nook;

beforeAll(async () => {
  site = await openSite();
  ({ trueconf: office, slack: team, matrix: community } = site);
  sales = await openSide(team.world, "team", "Sal", "sales");
  nook = await openSide(community.world, "community", "Nia", "nook");
  site.config.delivery = { ...site.config.delivery, step_aside_after: "1h" };
  site.config.bridges.general.archive = { retention: "1d" };
  site.config.bridges.sales = { rooms: [nook.link, { account: "team", room: "#slaes" }] };
  daemon = await site.start();
});
afterAll(() => site.close());

const run = (...args) => chatspan([...args.map(String), "-c", daemon.path]);
const json = async (...args) => JSON.parse((await run(...args, "--json")).stdout);
const address = ({ link }) => `${link.account}:${link.room}`;
const lastAction = async () => (await daemon.api("audit")).entries[0];
const idsOf = (rows) => rows.map(({ id }) => id);
const failures = async () => (await daemon.api("failures")).failures;
const queued = (count, check = (_rows) => true) =>
  until(async () => {
    const { deliveries } = await daemon.api("queue");
    return deliveries.length === count && check(deliveries) && deliveries;
  }, `${count} queued`);

function fail(side, text, fault) {
  side.world.intercept((request) => (request.operation === "send" && request.text?.includes(text) ? fault : undefined));
  onTestFinished(() => side.world.intercept(undefined));
}

describe("a mistyped room name is corrected", () => {
  let second, third;

  test("its queue waits with the cause, and cannot be retried into a room that has not been found", async () => {
    const first = await nook.post("first draft");
    second = await nook.post("secnod");
    third = await nook.post("third");
    await nook.react(first, "👍");
    await nook.edit(first, "first");
    const rows = await queued(5, ([head]) => head.cure);
    expect(rows[0]).toMatchObject({
      kind: "post",
      to: { account: "team", room: "#slaes" },
      state: "waiting",
      reason: expect.stringMatching(/^the room is held: .*no channel/),
    });
    await daemon.api("queue/skip", { ids: [rows[1].id] });
    expect(await daemon.api("failures/retry", { ids: "all", to: "team:#slaes" })).toEqual({
      error: expect.stringContaining("has not been found"),
    });
  });

  test("failed retry --to brings it over in order, as it stands now", async () => {
    site.config.bridges.sales.rooms[1].room = sales.room;
    writeConfig(site.config, daemon.path);
    await queued(0);
    await nook.edit(second, "second");
    await nook.remove(third);
    await nook.post("meanwhile");
    await sales.copy("meanwhile");
    expect((await run("failed", "retry", "--all")).stderr).toContain("--to ACCOUNT:ROOM");
    const ids = idsOf(await failures());
    expect((await daemon.api("failures")).destinations).toMatchObject([{ to: sales.link, ids }]);
    // The file has the channel's id, so only Slack knows this name.
    expect(await run("failed", "retry", ...ids, "--to", "Team:#sales")).toMatchObject({ code: 0, stderr: "" });
    await queued(0);
    expect(await sales.transcript()).toEqual(
      ["meanwhile", "first", "second"].map((text) => expect.stringMatching(new RegExp(`^Nia: .*${text}`, "s"))),
    );
    expect((await sales.transcript()).join()).not.toContain("draft");
    expect(Object.keys((await sales.copy("first")).reactions)).toEqual(["👍"]);
    expect(await failures()).toEqual([]);
    expect(await lastAction()).toMatchObject({ action: "retry", detail: expect.stringContaining(address(sales)) });
  });
});

describe("queue", () => {
  test("list tells what a room is stuck on, and skip lets the rest go on", async () => {
    fail(team, "poison", { kind: "error", code: "internal_error" });
    for (const text of ["poison", "wholesome"]) await office.post(text);
    const [head, next] = await queued(2, (rows) => rows[1].to.account === "team" && /internal/.test(rows[0].reason));
    const [listed, table] = await Promise.all([json("queue", "list"), run("queue", "list", "--text")]);
    expect(listed).toMatchObject([
      { id: head.id, kind: "post", from: office.link, to: team.link },
      { id: next.id, state: "waiting", reason: `it is behind delivery ${head.id}` },
    ]);
    expect(JSON.stringify(listed)).not.toContain("poison");
    expect(table.stdout).toMatch(new RegExp(`^${head.id} .* Ana: poison$`, "m"));
    expect(await lastAction()).toMatchObject({ actor: "chatspan queue", action: "read" });

    expect(await run("queue", "skip", head.id, 7)).toMatchObject({
      code: 1,
      stderr: "Not in a queue: 7. Nothing has been changed.\n",
    });
    expect((await run("queue", "skip", head.id)).stdout).toMatch(/^1 delivery skipped.*\n.*may have arrived/);
    await team.copy("wholesome");
    expect(await failures()).toMatchObject([
      { id: head.id, reason: expect.stringContaining("skipped by the operator") },
    ]);
    expect(await lastAction()).toMatchObject({ actor: "chatspan queue", action: "skip" });
    await daemon.api("failures/drop", { ids: "all" });
  });

  test("a send in doubt that is skipped and retried is not doubled", async () => {
    let sent = false;
    // The copy's own echo would settle the doubt.
    team.world.interceptEvents(() => "drop");
    onTestFinished(() => team.world.interceptEvents(undefined));
    team.world.intercept(({ operation }) => {
      if (operation === "history" && sent) return { kind: "unavailable" };
      sent ||= operation === "send";
      return operation === "send" ? { kind: "fail-after" } : undefined;
    });
    await office.post("just once");
    const [{ id }] = await queued(1, ([it]) => sent && it.state === "in doubt");
    expect(await daemon.api("queue/skip", { room: address(team) })).toEqual({ done: [id], attempted: [id] });
    await office.post("a fence");
    await queued(1, ([it]) => it.state === "in doubt");
    team.world.intercept(undefined);
    await queued(0);
    expect(await daemon.api("failures/retry", { ids: [id], to: address(team) })).toMatchObject({ done: [id] });
    await queued(0);
    expect((await team.transcript()).filter((line) => line.includes("just once"))).toHaveLength(1);
  });

  test("a skip does not deadlock with a commit that takes the same rows in another order", async () => {
    fail(team, "locked", { kind: "unavailable" });
    for (const text of ["locked", "one", "two"]) await office.post(text);
    const [, older, newer] = idsOf(await queued(3, (rows) => rows.every(({ to }) => to.account === "team")));
    let skipping;
    await site.sql.begin(async (sql) => {
      await sql`select from deliveries where id = ${newer} for update`;
      skipping = daemon.api("queue/skip", { room: address(team) });
      await until(async () => idsOf(await failures()).includes(older));
      await sql`select from deliveries where id = ${older} for update nowait`;
    });
    expect((await skipping).done).toEqual([expect.any(Number), older, newer]);
    await daemon.api("failures/drop", { ids: "all" });
  });

  test.each([
    ["queue?limit=1001", undefined, /^limit: /],
    ["queue?room=team", undefined, /ACCOUNT:ROOM/],
    ["queue?room=taem:x", undefined, /no account "taem". Did you mean `team`/],
    ["queue/skip", { room: "team:#nowhere" }, /knows no room "#nowhere" on team/],
    ["queue/skip", {}, /either/],
    ["queue/skip", { ids: [1], room: "team:#general" }, /either/],
    ["failures/retry", { ids: "all", to: "archive/general:archive" }, /a hook or an archive/],
  ])("%s with %j is refused with its cause", async (route, body, cause) => {
    const response = await daemon.asAdmin(route, body);
    expect([response.status, (await response.json()).error]).toEqual([400, expect.stringMatching(cause)]);
  });

  test("wrong usage exits 2", async () => {
    const results = await Promise.all([run("queue", "skip"), run("queue", "skip", "--room", "team")]);
    expect(results).toMatchObject(Array(2).fill({ code: 2, stderr: expect.stringContaining("ACCOUNT:ROOM") }));
  });
});

describe("a retry into another room leaves", () => {
  const reasonsFor = async (to, ids?) =>
    (await daemon.api("failures/retry", { ids: ids ?? "all", to: address(to) })).left.map(({ reason }) => reason);
  const failed = async (count) => {
    await until(async () => (await failures()).length === count, `${count} failed`);
    onTestFinished(async () => void (await daemon.api("failures/drop", { ids: "all" })));
    return failures();
  };

  test("what is not linked there, and what is there already", async () => {
    onTestFinished(refuse(team, "awkward"));
    await office.post("awkward");
    const [{ id }] = await failed(1);
    await community.copy("awkward");
    await queued(0);
    for (const room of [sales, office]) expect(await reasonsFor(room)).toEqual([expect.stringMatching(/not linked/)]);
    expect(await run("failed", "retry", id, "--to", address(community))).toEqual({
      code: 1,
      stdout: "0 deliveries queued again.\n",
      stderr: `1 delivery left, as that room already has the message: ${id}\n`,
    });
    expect(await failures()).toMatchObject([{ id, to: team.link }]);
  });

  test("what is queued or undelivered for that room", async () => {
    onTestFinished(refuse(team, "twice"));
    fail(community, "twice", { kind: "unavailable" });
    await office.post("twice");
    const [{ id }] = await failed(1);
    expect(await reasonsFor(community)).toEqual([expect.stringMatching(/already queued/)]);
    const { done } = await daemon.api("queue/skip", { room: address(community) });
    expect(await reasonsFor(community, [id])).toEqual([expect.stringMatching(/already queued or undelivered/)]);
    community.world.intercept(undefined);
    expect(await daemon.api("failures/retry", { ids: "all", to: address(community) })).toMatchObject({ done });
    await queued(0);
    expect((await community.transcript()).filter((line) => line.includes("twice"))).toHaveLength(1);
  });

  test("what has reached that room, or may have, through another bot", async () => {
    const [{ id: formerId }] = await site.sql`
      insert into rooms (owner, native_id) select owner || 'former', native_id from rooms where native_id = ${team.room}
      returning id`;
    onTestFinished(refuse(team, "twin"));
    await office.post("twin");
    const [{ id, message }] = await failed(1);
    await community.copy("twin");
    await queued(0);
    await site.sql`update deliveries set room_id = ${formerId}, plan = '{"madeAt":0,"steps":[]}' where id = ${id}`;
    expect(await reasonsFor(team)).toEqual([expect.stringMatching(/may already have reached/)]);
    await site.sql`update copies set room_id = ${formerId} where message_id = ${message}`;
    expect(await reasonsFor(team)).toEqual([expect.stringMatching(/already has/)]);
    await site.sql`delete from rooms where id = ${formerId}`;
  });

  test("an edit of a copy in the old room", async () => {
    const original = await office.post("to be edited");
    await team.copy("to be edited");
    team.world.intercept(({ operation }) => (operation === "edit" ? { kind: "refuse" } : undefined));
    onTestFinished(() => team.world.intercept(undefined));
    await office.edit(original, "edited");
    await failed(1);
    expect(await reasonsFor(community)).toEqual([expect.stringMatching(/stays with its message/)]);
  });
});

describe("status and the metrics show", () => {
  const metric = async (name) =>
    Number(
      new RegExp(`^chatspan_${name}{account="team"} (\\d+)$`, "m").exec(await (await daemon.get("/metrics")).text())[1],
    );
  const room = async () =>
    (await daemon.api("status")).accounts.find(({ name }) => name === "team").rooms.find(({ id }) => id === team.room);

  async function reloadWith(delivery) {
    const reloads = () => daemon.logs.filter(({ msg }) => msg === "configuration reloaded").length;
    const before = reloads();
    writeConfig({ ...site.config, delivery: { ...site.config.delivery, ...delivery } }, daemon.path);
    daemon.child.kill("SIGHUP");
    await until(() => reloads() > before);
  }

  test("a room that is behind a rate limit, with the cause and the cure", async () => {
    await reloadWith({ alert_after: "50ms" });
    fail(team, "throttled", { kind: "rate-limit", retryAfterMs: 20 });
    await office.post("throttled");
    await until(async () => /limit/.test((await room()).problem.reason));
    const { behind, problem } = await room();
    expect([behind, problem.cure]).toEqual([true, expect.any(String)]);
    expect((await run("status")).stdout).toContain(`${team.room} is behind: ${problem.reason}\n  ${problem.cure}`);
    expect(await queued(1)).toMatchObject([problem]);
    expect(await metric("rooms_behind")).toBe(1);
    team.world.intercept(undefined);
    await queued(0);
    await until(async () => (await metric("rooms_behind")) === 0);
  });

  test("a delivery that has stepped aside, which a skip ends", async () => {
    await reloadWith({ step_aside_after: "50ms" });
    fail(team, "cursed", { kind: "error", code: "internal_error" });
    for (const text of ["cursed", "blessed"]) await office.post(text);
    const [{ id, reason }] = await queued(1, ([it]) => it.state === "aside");
    expect(reason).toContain("internal_error");
    expect((await run("status")).stdout).toContain("1 delivery has stepped aside");
    expect([(await room()).aside, await metric("deliveries_aside")]).toEqual([1, 1]);
    await daemon.api("queue/skip", { ids: [id] });
    expect([(await room()).aside, await metric("deliveries_aside")]).toEqual([0, 0]);
    expect(await failures()).toMatchObject([{ id, reason: expect.stringMatching(/^skipped .*internal_error/) }]);
    await daemon.api("failures/drop", { ids: "all" });
  });
});

test("with the daemon stopped, a long backlog hides no other room, and is skipped as a whole", async () => {
  for (const side of [team, community]) fail(side, "stuck", { kind: "rate-limit", retryAfterMs: 60_000 });
  await office.post("stuck");
  await queued(2, (rows) => rows.every(({ state, reason }) => state === "waiting" && /limit/.test(reason)));
  await daemon.stop();
  // Older than the other room's one delivery.
  await site.sql`
    insert into deliveries (id, accepted_at, room_id, kind, task)
    select n, 0, id, 'notice', '{"kind":"notice","text":"x"}' from generate_series(1, 4500) n, rooms
    where native_id = ${team.room}`;
  const { stdout, stderr } = await run("queue", "list", "--json");
  const listed = JSON.parse(stdout);
  expect(stderr).toContain("Listed 1000 of 4502");
  expect(listed).toHaveLength(1000);
  expect(listed.at(-1)).toMatchObject({ to: community.link, state: "in doubt", reason: "chatspan is not running" });
  expect((await run("queue", "skip", "--room", address(team))).stdout).toContain("4501 deliveries skipped");
  expect(await site.sql`select from deliveries where failed_at is null`).toHaveLength(1);
});
