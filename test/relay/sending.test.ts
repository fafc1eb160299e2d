import { describe, expect, test } from "vitest";
import { dropFailed, retryFailed } from "../../src/store/deliveries.ts";
import { openSide } from "../support/side.ts";
import { until } from "../support/until.ts";
import { inject, PLATFORMS, setStage, startStage } from "./stage.ts";

const SEND = { operation: "send" };

describe.each(PLATFORMS)("sending to %s", (platform) => {
  async function towards(options?) {
    const stage = await startStage(options);
    const target = stage[platform];
    const [source, bystander] = stage.others(target);
    const said = (...texts) => texts.map((text) => `${source.name}: ${text}`);
    return { stage, target, source, bystander, said };
  }

  test("every kind of passing failure leaves one copy, in order, and a repeated word is repeated", async () => {
    const { stage, target, source, said } = await towards();
    const faults = [
      { kind: "lose-response" },
      undefined,
      { kind: "unavailable" },
      { kind: "lose-response" },
      { kind: "fail-after" },
      { kind: "rate-limit", retryAfterMs: 20 },
    ];
    target.world.intercept((request) => (request.operation === "send" ? faults.shift() : undefined));
    const texts = ["ok", "ok", "ok", "ready", "done"];
    for (const text of texts) await source.post(text);
    await stage.flush(source, [target]);
    expect(faults).toEqual([]);
    expect(await target.transcript()).toEqual(said(...texts));
    expect(await stage.metric(/doubtful_sends_total.*result="found"/)).toBe(3);
  });

  test("a lost answer doubles neither a part of a long message nor a file", async () => {
    const { stage, target, source } = await towards();
    target.world.intercept((request) => (request.operation === "send" ? { kind: "lose-response" } : undefined));
    const words = Array.from({ length: platform === "matrix" ? 6000 : 2500 }, (_, index) => `w${index}`);
    const writer = platform === "slack" ? stage.matrix : stage.slack;
    await writer.post(words.join(" "));
    await target.copy(words.at(-1)!);
    await source.post({ text: "", file: { name: "a.txt", mimeType: "text/plain", bytes: Buffer.from("a") } });
    await stage.flush(source, [target]);
    const copies = await target.copies();
    expect(copies.filter((seen) => seen.text.includes(" w")).length).toBeGreaterThan(1);
    expect(copies.flatMap((seen) => seen.text.match(/\bw\d+/g) ?? [])).toEqual(words);
    expect(copies.filter((seen) => seen.file)).toHaveLength(1);
  });

  test("a send that was not recorded before the database went is found, not repeated", async () => {
    const { stage, target, source, said } = await towards();
    const { promise: stalled, resolve } = Promise.withResolvers<void>();
    const requests = inject(target, SEND, { kind: "stall", until: stalled });
    await source.post("once");
    await until(() => requests.length);
    const { store } = stage.relay;
    const stop = target.world.onChange(() => store.fail(new Error("the disk is full")));
    resolve();
    await until(() => stage.instance.relay && stage.instance.relay.store !== store);
    stop();
    await stage.flush(source, [target]);
    expect(await target.transcript()).toEqual(said("once"));
  });

  test("a slow room keeps its order and delays no other", async () => {
    const { stage, target, source, bystander, said } = await towards();
    const { promise: stalled, resolve } = Promise.withResolvers<void>();
    const [from, to] = [
      await openSide(source.world, source.link.account, "Dee", "b"),
      await openSide(target.world, target.link.account, "Eve", "b"),
    ];
    stage.config.bridges.second = { rooms: [from.link, to.link] };
    await stage.reload();
    inject(target, { ...SEND, room: target.room }, { kind: "stall", until: stalled });
    for (const text of ["1", "2", "3"]) await source.post(text);
    await bystander.copy("3");
    await from.post("next door");
    await to.copy("next door");
    expect(await target.transcript()).toEqual([]);
    resolve();
    await stage.flush(source, [target]);
    expect(await target.transcript()).toEqual(said("1", "2", "3"));
  });

  test("edits fold into a post that has not left, and a deleted one never does", async () => {
    const { stage, target, source, bystander, said } = await towards();
    await target.world.setDown(true);
    target.world.cutConnections();
    await stage.restart({ ready: false });
    const [edited, deleted] = [await source.post("v1"), await source.post("oops")];
    await bystander.copy("oops");
    await source.edit(edited, "v2");
    await source.edit(edited, "v3");
    await source.remove(deleted);
    await stage.flush(source, [bystander]);
    const requests = [];
    target.world.intercept(({ operation }) => void (/send|edit|delete/.test(operation) && requests.push(operation)));
    await target.world.setDown(false);
    await stage.drained();
    expect(await target.transcript()).toEqual(said("v3"));
    expect(requests).toEqual(["send"]);
  });

  test("a refused message is tried in a simpler form, then set aside, with one notice to its author", async () => {
    const { stage, target, source, bystander, said } = await towards();
    const tries = inject(target, { ...SEND, text: "unwelcome" }, { kind: "refuse" }, Infinity);
    const id = await source.post("unwelcome");
    await source.post("next");
    await target.copy("next");
    const notice = await source.copy("was not delivered");
    expect(notice.replyTo ?? notice.thread).toBe(id);
    expect(tries).toHaveLength(2);
    await source.edit(id, "polite");
    await stage.flush(source);
    expect(await stage.failed()).toMatchObject([{ kind: "post" }]);

    await retryFailed("all")(stage.db);
    await target.copy("polite");
    await stage.drained();
    expect(await target.transcript()).toEqual(said("next", "polite"));
    expect(await bystander.transcript()).toEqual(said("polite", "next"));
    expect(await source.copies()).toHaveLength(1);
    // The fence's delete may still bring a tally.
    expect(await stage.sql`select from deliveries where kind <> 'tally'`).toEqual([]);
  });
});

test("notices are rate-limited, never loop, and reach the alerts room, even after its upgrade", async () => {
  const stage = await setStage();
  const { trueconf, slack, matrix } = stage;
  const first = await matrix.world.createRoom("alerts", { public: true });
  stage.config.alerts = { account: "community", room: first };
  await stage.start();
  const room = await matrix.world.upgrade(first);
  const alerts = async () => (await matrix.world.messages(room)).map(({ text }) => text);
  inject(trueconf, SEND, { kind: "refuse" }, Infinity);
  inject(slack, SEND, { kind: "refuse" }, Infinity);
  for (let count = 0; count < 6; count++) await slack.post(`number ${count}`);
  await until(async () => (await stage.failed()).filter((row) => row.kind === "post").length === 6);
  await until(async () => (await alerts()).length > 0);
  await stage.drained();
  expect((await stage.failed()).filter((row) => row.kind === "notice")).toHaveLength(3);
  expect(await alerts()).toEqual([expect.stringContaining("was set aside")]);
  expect(await dropFailed("all")(stage.db)).toHaveLength(9);
});

test("Retry-After is obeyed and counted, and `pacing` spaces a room's messages", async () => {
  const stage = await setStage();
  const { slack, matrix } = stage;
  const waits = [];
  const { sleep } = stage.clock;
  stage.clock.sleep = (ms, signal) => sleep(waits.push(ms) && ms === 42_000 ? 0 : ms, signal);
  stage.config.accounts.office = { ...stage.config.accounts.office, pacing: 2 };
  await stage.start();
  inject(matrix, { ...SEND, text: "third" }, { kind: "rate-limit", retryAfterMs: 42_000 });
  const texts = ["first", "second", "third"];
  const frozen = Math.ceil(stage.clock.monotonic());
  stage.clock.monotonic = () => frozen;
  for (const text of texts) await slack.post(text);
  for (const side of stage.others(slack)) await side.copy("third");
  expect(await matrix.transcript()).toEqual(texts.map((text) => `Ben: ${text}`));
  expect(waits).toEqual(expect.arrayContaining([42_000, 500]));
  expect(await stage.metric(/rate_limit_wait.*community/)).toBe(42);
});

test("a revoked token or a lost room holds the queue, says what to fix, and mends by itself", async () => {
  const stage = await startStage();
  const { slack, matrix } = stage;
  slack.world.revokeToken();
  await matrix.post("one");
  await until(() => stage.status(slack).problem?.cure);
  slack.world.restoreToken();
  await slack.copy("one");

  slack.world.kickBot(slack.room);
  await matrix.post("two");
  const trouble = await until(() => stage.status(slack).troubledRooms[0]);
  expect(trouble).toMatchObject({ held: true, cure: expect.stringMatching(/invite/i) });
  await stage.flush(matrix, [stage.trueconf]);
  slack.world.inviteBot(slack.room);
  await stage.flush(matrix);
  expect(await slack.transcript()).toEqual(["Chloé: one", "Chloé: two"]);
  expect(stage.status(slack).troubledRooms).toEqual([]);
});

test("a queue longer than its window in memory arrives whole and in order", async () => {
  const stage = await startStage({ bridge: {} });
  const { promise: stalled, resolve } = Promise.withResolvers<void>();
  inject(stage.trueconf, SEND, { kind: "stall", until: stalled });
  stage.config.bridges.general.rooms.pop();
  await stage.reload();
  const texts = Array.from({ length: 450 }, (_, index) => `m${index}`);
  for (const text of texts.slice(0, 420)) await stage.slack.post(text);
  await until(async () => (await stage.queued()) === 420);
  resolve();
  for (const text of texts.slice(420)) await stage.slack.post(text);
  await stage.trueconf.copy("m449");
  expect(await stage.trueconf.transcript()).toEqual(texts.map((text) => `Ben: ${text}`));
});

test("a loop through another bridge trips the breaker", async () => {
  const stage = await startStage();
  const { slack, matrix } = stage;
  const echo = await slack.world.addPerson("Other bridge", { bot: true });
  const echoed = new Set();
  matrix.world.onChange(async () => {
    for (const { id, text } of await matrix.copies())
      if (!echoed.has(id) && echoed.add(id)) await slack.post(text, echo);
  });
  await slack.post("round and round");
  await until(async () => (await stage.failed()).length === 2);
  await stage.drained();
  expect((await stage.failed())[0].reason).toContain("loop");
  expect(await matrix.copies()).toHaveLength(3);
});
