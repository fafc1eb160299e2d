import { describe, expect, test } from "vitest";
import { inspect } from "../../src/operator/inspection.ts";
import { tidy } from "../../src/relay/housekeeping.ts";
import { surveyLeases } from "../../src/store/epochs.ts";
import { openSide } from "../support/side.ts";
import { until } from "../support/until.ts";
import { inject, setStage } from "./stage.ts";

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const YEAR = 8760 * HOUR;
const signal = new AbortController().signal;

/** What crossed from a side, with any late mark. */
const heardFrom = async (reader, side) => (await reader.transcript()).filter((line) => line.includes(side.name));
const said = (side, texts) => texts.map((text) => `${side.name}: ${text}`);

/** Someone writes on each side, and a minute passes on every clock. Returns how far they all are ahead then. */
async function postEarlier(stage) {
  for (const side of stage.sides) {
    await side.post("before");
    side.world.stepClock(MINUTE);
  }
  stage.clock.stepped = MINUTE;
  return MINUTE;
}

/** Only history can show it. */
async function unheard<T>(side, act: () => Promise<T>) {
  side.world.interceptEvents(() => "drop");
  return act().finally(() => side.world.interceptEvents(undefined));
}

describe("our clock", () => {
  test.each([
    ["3 hours ahead of", 3 * HOUR],
    ["10 minutes behind", -10 * MINUTE],
  ])("is %s the platforms' at the link, and is then corrected", async (words, error) => {
    const stage = await setStage();
    const right = await postEarlier(stage);
    stage.clock.stepped += error;
    await stage.start();
    const warning = { reason: expect.stringContaining(words), cure: expect.stringContaining("NTP") };
    for (const side of stage.sides) {
      expect(stage.status(side).warnings).toMatchObject([warning]);
      const { adapter } = stage.relay.account(side.link.account);
      const identity = stage.relay.topology.identity(side.link.account);
      expect(await inspect({ adapter, identity }, [], undefined, signal)).toMatchObject({ notes: [warning] });
      await side.post("wrong");
    }
    stage.clock.stepped = right;
    for (const side of stage.sides) await side.post("corrected");
    for (const side of stage.sides) await stage.flush(side);
    await stage.stop();
    for (const side of stage.sides) await unheard(side, () => side.post("stopped"));
    await stage.start();
    for (const side of stage.sides) {
      await stage.flush(side);
      expect(await heardFrom(stage.others(side)[0], side)).toEqual(said(side, ["wrong", "corrected", "stopped"]));
      expect(stage.status(side).warnings).toEqual([]);
    }
  });

  test.each([
    ["while it runs", 3 * HOUR, false],
    ["while it runs", -10 * MINUTE, false],
    ["between two runs", 3 * HOUR, true],
  ])("is corrected %s by %i ms, before a source that was down has answered", async (_, error, restarts) => {
    const stage = await setStage();
    const { trueconf, matrix, slack } = stage;
    const right = await postEarlier(stage);
    for (const side of [trueconf, matrix]) await side.world.setDown(true);
    stage.clock.stepped += error;
    await stage.start({ ready: false });
    await until(() => stage.relay.account("team").connected);
    for (const side of [trueconf, matrix]) await side.post("after");
    if (restarts) await stage.stop();
    stage.clock.stepped = right;
    for (const side of [trueconf, matrix]) await side.world.setDown(false);
    if (restarts) await stage.start();
    for (const side of [trueconf, matrix]) {
      await stage.flush(side, [slack]);
      expect(await heardFrom(slack, side)).toEqual(said(side, ["after"]));
    }
  });

  test.each([
    ["jumps a year forward", 0, YEAR],
    ["was two years slow and is corrected", -2 * YEAR, 0],
  ])("%s: nothing expires early, and everything in time", async (_, before, after) => {
    const stage = await setStage({ settings: { cluster: { lease: "1h" }, retention: { mappings: "40d" } } });
    const { matrix, slack, clock } = stage;
    clock.stepped = before;
    const { relay } = await stage.start();
    inject(slack, { operation: "send", text: "refused" }, { kind: "refuse" }, Infinity);
    await matrix.post("kept");
    await matrix.post("refused");
    await matrix.world.owner.redact(matrix.room, await stage.matrix.world.inject(matrix.room, unread(matrix)));
    const counts = async () => {
      const tables = ["messages", "waiting", "deliveries where failed_at is not null"];
      return Promise.all(tables.map(async (it) => (await stage.sql.unsafe(`select from ${it}`)).length));
    };
    await until(async () => (await counts()).join() === "2,1,1");
    await stage.drained();

    clock.stepped = after;
    await tidy(relay, clock.now(), signal);
    expect(await counts()).toEqual([2, 1, 1]);
    clock.stepped = 0;
    await tidy(relay, clock.now(), signal);
    clock.ahead = 41 * 24 * HOUR;
    await tidy(relay, clock.now(), signal);
    expect(await counts()).toEqual([0, 0, 0]);
  });

  test("a lease is not believed after a suspend, nor for longer because a clock is set back", async () => {
    const stage = await setStage({ settings: { cluster: { lease: "1h" } } });
    await stage.start();
    const { relay, clock, sql } = stage;
    await until(async () => (await sql`select from tenures where status is not null`).length);
    const after = (changes) => Object.assign(clock, { ahead: 0, stepped: 0 }, changes) && relay.holdsLease();
    expect([after({ stepped: HOUR }), after({ ahead: HOUR, stepped: -2 * HOUR }), after({})]).toEqual([
      false,
      false,
      true,
    ]);

    await sql`insert into tenures (instance, renewed_at, expires_at)
      values ('killed', now() + interval '3 hours', now() + interval '3 hours 10 seconds')`;
    expect((await surveyLeases(relay.store.epoch)(stage.db)).nextExpiryMs).toBeLessThanOrEqual(10_000);
  });
});

const unread = (side) => ({ type: "org.example.unknown", sender: side.person, content: {} });

test("a platform's clock is set back after the link: live and missed events cross, and older ones do not", async () => {
  const stage = await setStage();
  const { trueconf, matrix } = stage;
  await postEarlier(stage);
  await stage.start();
  const ids = new Map();
  for (const side of stage.sides) {
    ids.set(side, await side.post("v1"));
    await side.edit(ids.get(side), "v2");
    await stage.flush(side);
  }
  for (const side of stage.sides) side.world.stepClock(-2 * HOUR);
  for (const side of stage.sides) {
    await side.post("live");
    await until(async () => (await heardFrom(stage.others(side)[0], side)).join().includes("live"));
    await stage.relay.account(side.link.account).adapter.readClock(signal);
    await until(() => stage.status(side).warnings.length, "the warning");
    await side.edit(ids.get(side), "v3");
    await stage.flush(side);
  }
  await stage.stop();
  // Slack's history is in the order of its clock, so it cannot show such a message.
  for (const side of [trueconf, matrix]) await unheard(side, () => side.post("missed"));
  await stage.start();
  for (const side of stage.sides) {
    await stage.flush(side);
    const texts = side === stage.slack ? ["v3", "live"] : ["v3", "live", "missed"];
    const lines = await heardFrom(stage.others(side).at(-1), side);
    expect(lines.map((line) => line.replace(/\(sent .*?\) /, ""))).toEqual(said(side, texts));
  }
});

test("a Matrix event belongs to a link by its place in the stream, whatever a federated server stamps", async () => {
  const stage = await setStage();
  const { matrix, slack, trueconf } = stage;
  const later = await openSide(matrix.world, "community", "Dee", "later");
  await matrix.world.bot.call("POST", `/join/${later.room}`, {});
  const sender = "@far:away.test";
  const remote = ({ room }, body, error) =>
    matrix.world.inject(room, {
      type: "m.room.message",
      sender,
      content: { msgtype: "m.text", body },
      origin_server_ts: Date.now() + error,
    });
  const crossed = async (reader) => (await reader.copies()).map(({ text }) => text.replace(`${sender}: `, ""));
  stage.config.bridges.general.rooms = [matrix.link, slack.link];
  remote(matrix, "before, fast", 3 * HOUR);
  await stage.start();
  remote(matrix, "slow", -3 * HOUR);
  const fast = remote(matrix, "fast", 3 * HOUR);
  const copy = await slack.copy("fast");

  const pin = (pinned, before, error) =>
    matrix.world.inject(matrix.room, {
      type: "m.room.pinned_events",
      state_key: "",
      sender,
      content: { pinned },
      unsigned: { prev_content: { pinned: before } },
      origin_server_ts: Date.now() + error,
    });
  pin([fast], [], 3 * HOUR);
  await until(async () => (await slack.message(copy.id)).pinned);
  pin([], [fast], -3 * HOUR);
  await until(async () => !(await slack.message(copy.id)).pinned);

  await stage.stop();
  remote(matrix, "stopped, slow", -3 * HOUR);
  await stage.start();
  remote(later, "unlinked, fast", 3 * HOUR);
  remote(matrix, "before the second link, fast", 3 * HOUR);
  await stage.flush(matrix, [slack]);
  stage.config.bridges.second = {
    rooms: [{ ...matrix.link, mode: "source" }, { ...later.link, mode: "source" }, trueconf.link],
  };
  await stage.reload();
  remote(later, "newly linked, slow", -3 * HOUR);
  await trueconf.copy("newly linked");
  remote(matrix, "both, slow", -3 * HOUR);
  await stage.flush(matrix);
  expect(await crossed(slack)).toEqual(["slow", "fast", "stopped, slow", "before the second link, fast", "both, slow"]);
  expect(await crossed(trueconf)).toEqual(["newly linked, slow", "both, slow"]);
});

test("a catch-up window that is raised above the retention brings no expired message back", async () => {
  const stage = await setStage({ settings: { retention: { mappings: "1h" }, catch_up: { window: "1m" } } });
  const { trueconf, slack, matrix, clock } = stage;
  await stage.start();
  for (const side of [trueconf, slack]) await side.post("old");
  for (const side of [trueconf, slack]) await stage.flush(side);
  await stage.stop();
  clock.stepped = 3 * HOUR;
  for (const side of stage.sides) side.world.stepClock(3 * HOUR);
  await stage.start();
  await until(async () => {
    await tidy(stage.relay, clock.now(), signal);
    return (await stage.sql`select from messages`).length === 0;
  });
  for (const mappings of ["1h", "1d"]) {
    Object.assign(stage.config, { retention: { mappings }, catch_up: { window: "1d" } });
    await stage.restart();
    for (const side of [trueconf, slack]) await stage.flush(side, [matrix]);
    expect((await matrix.transcript()).sort()).toEqual(["Ana: old", "Ben: old"]);
  }
});
