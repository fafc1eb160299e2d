import { getEventListeners } from "node:events";
import { describe, expect, test } from "vitest";
import { unreadableBody } from "../../src/format/phrases.ts";
import { plain } from "../../src/format/tree.ts";
import { failure, numbered, related, run, scene, textPart, timeNow } from "../../test/matrix/rig.ts";
import { NEVER, simulate } from "../../test/matrix/simulate.ts";
import { testAction } from "../../test/support/adapter-harness.ts";
import { manualClock } from "../../test/support/manual-clock.ts";
import { until } from "../../test/support/until.ts";

describe("syncing", () => {
  test.each([
    ["a 503", { kind: "unavailable" }],
    ["silence", NEVER],
    ["a lost answer", { kind: "lose-response" }],
  ])("%s ends the connection, and the next one resumes", async (_, fault) => {
    const world = await simulate();
    const { room, since, host, say, restart } = await scene(world, { listen: false });
    const first = await run(world, [room], { since, values: host.values, account: { sync_timeout: 0.1 } });
    await first.listen();
    world.breaking(/sync/, fault);
    for (const text of numbered(3)) await say(text);
    expect(await first.ended).toMatchObject({ kind: "retry" });

    world.intercept(undefined);
    await say("m3");
    const second = await restart();
    await second.listen();
    await second.heard("m3");
    expect([...first.texts(), ...second.texts()]).toEqual(numbered(4));
  });

  test("disconnecting ends the listening", async () => {
    const self = await scene(await simulate());
    await self.adapter.disconnect();
    expect(await self.ended).toMatchObject({ kind: "retry" });
  });

  test("the next sync waits for the commit", async () => {
    const world = await simulate();
    const { sink, say, heard, news } = await scene(world);
    await news();
    const { promise, resolve } = Promise.withResolvers();
    const syncsAtCommit = [];
    sink.commit = () => syncsAtCommit.push(world.asked(/sync/).length) && promise;
    await say("held");
    await until(() => syncsAtCommit.length > 0);
    await fetch(`${world.url}/_matrix/client/versions`);
    expect(world.asked(/sync/)).toHaveLength(syncsAtCommit[0]);
    resolve();
    await heard("held");
  });

  test("empty syncs are stored only now and then", async () => {
    const [world, clock] = [await simulate(), manualClock()];
    const { sink, send, news } = await scene(world, { clock });
    await news();
    let commits = 0;
    sink.commit = async () => void commits++;
    for (const text of numbered(3)) await send(textPart(text));
    await news();
    expect(commits).toBe(1);
    clock.advance(61_000);
    await send(textPart("later"));
    await until(() => commits === 2);
  });

  test("a plain post in costs no request but the sync, and a burst out none but the sends", async () => {
    const world = await simulate();
    const { room, send, news, texts, heard } = await scene(world, { clock: manualClock() });
    const stop = new AbortController();
    await send(textPart("first"));
    await news();
    world.requests.length = 0;
    await world.post(room, await world.addPerson("Newcomer"), { text: "hello" });
    for (const text of numbered(20)) await send(textPart(text), {}, { ...testAction(room), signal: stop.signal });
    await heard("hello");
    expect(texts()).toEqual(["hello"]);
    expect(world.requests.filter(({ method }) => !method.endsWith("/sync"))).toHaveLength(20);
    expect(getEventListeners(stop.signal, "abort")).toEqual([]);
    expect(world.openConnections()).toBeLessThan(5);
  });

  test("a sync that has gone silent is not trusted about encryption", async () => {
    const [world, clock] = [await simulate(), manualClock()];
    const { room, send, say, news } = await scene(world, { clock });
    await send(textPart("first"));
    await news();
    world.requests.length = 0;
    world.breaking(/sync/, NEVER);
    await until(async () => (await say("wake")) && world.asked(/sync/).length > 0);
    clock.advance(2000);
    await world.encrypt(room);
    expect(await failure(send(textPart("secret")))).toMatchObject({ kind: "room" });
    expect(world.asked(/send/)).toEqual([]);
  });

  test("an unlinked room causes no request, and leaves no trace", async () => {
    const world = await simulate();
    const { ana, host, news } = await scene(world);
    const other = await world.createRoom("Private");
    await world.bot.call("POST", `/join/${other}`, {});
    await world.post(other, ana, { text: "secret", replyTo: "$unknown" });
    world.inject(other, { type: "m.room.message", sender: "nobody", content: {} });
    expect(await news()).toEqual([]);
    expect(JSON.stringify([world.requests, host.logged, [...host.values]])).not.toContain(other.slice(1));
  });

  test("a quiet room is not read back beyond one small page", async () => {
    const world = await simulate();
    const [room, ana] = [await world.createRoom("Archive"), await world.addPerson("Ana")];
    await world.bot.call("POST", `/join/${room}`, {});
    for (const text of numbered(300)) await world.post(room, ana, { text });
    const { listen, inStep, texts } = await run(world, [room], { since: Date.now() + 60_000 });
    await listen();
    await inStep(room);
    expect([texts(), world.asked(/messages/).length]).toEqual([[], 1]);
  });

  test("a name that changed just before the link is the one shown", async () => {
    const world = await simulate();
    const { room, ana, client, sink, say, listen, heard, ofKind } = await scene(world, { listen: false });
    for (const text of numbered(10)) await say(text);
    await client.setState(room, "m.room.member", { membership: "join", displayname: "Anna" }, ana);
    const since = await timeNow(world, room);
    sink.linkedSince = () => since;
    await say("hello");
    await listen();
    await heard("hello");
    expect(ofKind("post")).toMatchObject([{ author: { name: "Anna" } }]);
  });

  test("one event with a wrong clock does not end the walk back", async () => {
    const world = await simulate();
    const { room, ana, say, listen, heard, texts } = await scene(world, { listen: false });
    await say("early");
    const content = { msgtype: "m.text", body: "from 1970" };
    const { origin_server_ts: now } = (await world.events(room)).at(-1);
    world.inject(room, { type: "m.room.message", sender: ana, content, origin_server_ts: 1 });
    for (const body of numbered(9)) {
      world.inject(room, { type: "m.room.message", sender: ana, content: { ...content, body }, origin_server_ts: now });
    }
    await listen();
    await heard("m8");
    expect(texts()).toEqual(["early", "from 1970", ...numbered(9)]);
  });

  test("malformed events are skipped without their content being logged, and odd ones are made the best of", async () => {
    const world = await simulate();
    const { room, ana, host, news } = await scene(world);
    const inject = (content, more = {}) =>
      world.inject(room, { type: "m.room.message", sender: ana, content, ...more });
    inject({ msgtype: "m.text", body: "secret" }, { sender: 7 });
    inject({ msgtype: "m.text", body: { secret: 1 } });
    inject({ msgtype: "m.text", body: "secret".repeat(200_000) });
    inject({ pinned: "secret" }, { type: "m.room.pinned_events", state_key: "" });
    inject(related("m.annotation", "$a", { key: 5 }), { type: "m.reaction" });
    inject({ body: "odd", msgtype: 5, formatted_body: [], "m.mentions": null, "m.relates_to": { "m.in_reply_to": 1 } });
    inject({ msgtype: "m.image", body: "a.png", info: { size: "big", w: -1 }, file: {} });
    const line = { body: unreadableBody("m.text") };
    expect(await news()).toMatchObject([line, line, { body: plain("odd") }, { files: [{ name: "a.png" }] }]);
    expect([...new Set(host.logged.map(({ message }) => message))]).toEqual([
      "skipped malformed Matrix events",
      "cannot read a Matrix message",
    ]);
    expect(JSON.stringify(host.logged)).not.toContain("secret");
  });

  test("an event that comes twice has the same id both times", async () => {
    const world = await simulate();
    const { say, news } = await scene(world);
    world.interceptEvents(() => "duplicate");
    const id = await say("twice");
    expect(await news()).toMatchObject([{ id }, { id }]);
  });
});

describe("one room's trouble", () => {
  async function twoRooms(quirks, timing = {}) {
    const world = await simulate(quirks);
    const self = await scene(world, { timing });
    const other = await world.createRoom("Other");
    await world.member(other, self.ana);
    self.sink.linked.add(other);
    await self.open(other);
    await self.inStep(other);
    return Object.assign(self, { world, elsewhere: (text) => world.post(other, self.ana, { text }) });
  }

  test("a slow look-up keeps its own room in order, and holds no other", async () => {
    const { world, say, elsewhere, heard, texts } = await twoRooms({}, { lookUps: 60_000 });
    const { promise, resolve } = Promise.withResolvers();
    world.breaking(/event/, { kind: "stall", until: promise });
    await say("reply", { replyTo: "$old" });
    await until(() => world.asked(/event/).length > 0);
    await say("after");
    await elsewhere("elsewhere");
    await heard("elsewhere");
    resolve();
    await heard("after");
    expect(texts()).toEqual(["elsewhere", "reply", "after"]);
  });

  test("a look-up that never ends costs only the name", async () => {
    const { world, room, heard, ofKind } = await twoRooms({ sendsMembers: false }, { lookUps: 20 });
    world.breaking(/m\.room\.member/, NEVER);
    world.inject(room, {
      type: "m.room.message",
      sender: "@far:away.test",
      content: { msgtype: "m.text", body: "hi" },
    });
    await heard("hi");
    expect(ofKind("post")[0].author).toEqual({ id: "@far:away.test", name: "@far:away.test" });
  });

  test("a gap that cannot be read is reported, holds no other room, and is filled in the end", async () => {
    const { world, sink, host, say, elsewhere, heard, texts } = await twoRooms({});
    world.breaking(/messages/, { kind: "rate-limit", retryAfterMs: 1 }, Number.POSITIVE_INFINITY);
    world.quirks.retryAfterIn = "body";
    for (const text of numbered(120)) await say(text);
    await until(() => sink.warnings.size === 1);
    await elsewhere("elsewhere");
    await heard("elsewhere");
    world.intercept(undefined);
    await until(() => sink.warnings.size === 0);
    expect(texts()).toEqual(["elsewhere", ...numbered(120)]);
    expect(host.throttles[0]).toBe(1);
  });

  test("a catch-up that is cut short goes on from its last commit", async () => {
    const world = await simulate({ pageCap: 10, timelineCap: 5 });
    const first = await scene(world);
    first.sink.commit = async () => {
      if (first.texts().length === 20) throw new Error("killed");
    };
    for (const text of numbered(35)) await first.say(text);
    expect((await first.ended).message).toBe("killed");
    const second = await first.restart();
    await second.listen();
    await second.heard("m34");
    expect([...first.texts(), ...second.texts()]).toEqual(numbered(35));
  });
});
