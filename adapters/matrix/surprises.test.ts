import { buffer } from "node:stream/consumers";
import { describe, expect, test } from "vitest";
import { unreadableBody } from "../../src/format/phrases.ts";
import { plain } from "../../src/format/tree.ts";
import { adapterFor, failure, related, scene, signal, spooled, textPart } from "../../test/matrix/rig.ts";
import { simulate } from "../../test/matrix/simulate.ts";
import { PASSWORD } from "../../test/simulators/matrix/people.ts";
import { testAction } from "../../test/support/adapter-harness.ts";
import { manualClock } from "../../test/support/manual-clock.ts";
import { until } from "../../test/support/until.ts";
import { Api } from "./api.ts";
import { createGhosts } from "./appservice/ghosts.ts";
import { contentSchema } from "./schemas.ts";

const ALWAYS = Number.POSITIVE_INFINITY;
const error = (code, status?) => ({ kind: "error", code, status });
const page = (status) => ({ kind: "proxy-page", status });
const upload = async ({ adapter, room }) =>
  adapter.files.upload(room, await spooled("a.txt", "text/plain", Buffer.from("abc")), signal);

describe("a failure", () => {
  test("has the narrowest scope that its answer allows", async () => {
    const world = await simulate();
    const self = await scene(world, { listen: false });
    const { adapter, room, send } = self;
    const [target, source] = [await send(textPart("one")), await upload(self)];
    const requests = {
      text: [/send/, () => send(textPart("hi"))],
      reaction: [/send/, () => adapter.reactions.add(target.id, "👍", testAction(room))],
      pin: [/^PUT.*pinned/, () => adapter.pin(target.id, true, testAction(room))],
      delete: [/redact/, () => adapter.remove(target, testAction(room))],
      state: [/\/state/, () => send(textPart("hi"))],
      upload: [/upload/, () => upload(self)],
      download: [/download/, () => adapter.files.open({ source }, signal)],
    };
    for (const [name, fault, kind, outage] of [
      ["text", error("M_UNKNOWN"), "unknown"],
      ["text", error("ORG_NEW", 403), "unknown"],
      ["text", error("M_UNRECOGNIZED"), "retry"],
      ["text", error("M_USER_SUSPENDED"), "account"],
      ["text", error("M_UNKNOWN", 502), "unknown", "certain"],
      ["text", error("M_LIMIT_EXCEEDED"), "retry", "certain"],
      ["text", page(413), "refused"],
      ...[200, 302, 401, 403, 404, 500].map((status) => ["text", page(status), "unknown", "likely"]),
      ["reaction", error("M_USER_SUSPENDED"), "retry"],
      ["pin", error("M_FORBIDDEN"), "refused"],
      ["delete", error("ORG_NEW", 404), "unknown"],
      ["state", error("M_TOO_LARGE"), "retry"],
      ["state", error("ORG_NEW", 404), "retry"],
      ["upload", error("M_UNKNOWN"), "retry"],
      ["upload", error("M_RESOURCE_LIMIT_EXCEEDED", 400), "refused"],
      ["upload", error("M_UNRECOGNIZED"), "retry"],
      ["upload", page(403), "retry", "likely"],
      ["download", error("M_MISSING_TOKEN"), "retry"],
      ["download", error("M_UNKNOWN", 502), "retry"],
    ]) {
      const [pattern, request] = requests[name];
      world.breaking(pattern, fault, ALWAYS);
      expect(await failure(request()), `${name} ${JSON.stringify(fault)}`).toMatchObject({ kind, outage });
    }
  });

  test("of a request that can be done without costs nothing", async () => {
    const world = await simulate();
    const self = await scene(world, { listen: false });
    for (const fault of [error("M_UNRECOGNIZED"), error("M_UNKNOWN"), error("ORG_NEW", 404)]) {
      world.breaking(/m\.room\.encryption|media\/config/, fault, ALWAYS);
      await self.send(textPart("hi"));
      expect(await upload(self)).toHaveProperty("url");
    }
    world.breaking(/relations/, error("M_UNRECOGNIZED"), ALWAYS);
    await self.adapter.remove(await self.send(textPart("deleted")), testAction(self.room));
    expect(await world.messages(self.room)).toHaveLength(3);
  });

  test.each([
    [error("M_USER_LIMIT_EXCEEDED"), ["bot"]],
    [error("M_INVALID_PARAM"), ["bot"]],
    [error("M_UNKNOWN"), ["retry", "retry", "bot"]],
    [page(403), ["retry", "retry", "retry", "retry"]],
  ])("of a ghost, %j, has the bot speak for it unless it is an outage", async (fault, expected) => {
    const world = await simulate();
    const { host } = adapterFor(world.account);
    const api = new Api(world.url, host.network, 60_000);
    const register = (_user, stop) => api.post("/v3/register", contentSchema, { body: {}, signal: stop });
    const ghosts = createGhosts({ api, register }, { server: "x.org" }, api, host);
    world.breaking(/register/, fault, ALWAYS);
    const outcomes = [];
    for (const _ of expected) {
      const acting = ghosts.actAs(textPart("").author, testAction("!room"), async () => "ghost");
      outcomes.push((await acting.catch(({ kind }) => kind)) ?? "bot");
    }
    expect(outcomes).toEqual(expected);
  });
});

describe("logging in", () => {
  const account = (world, password) => ({ platform: "matrix", url: world.url, username: "bridge", password });

  test("tries a wrong password three times, and then once an hour", async () => {
    const [world, clock] = [await simulate(), manualClock()];
    const { adapter } = adapterFor(account(world, "wrong"), { clock });
    for (let minute = 0; minute < 90; minute++) {
      expect(await failure(adapter.connect(signal))).toMatchObject({ kind: "account" });
      clock.advance(60_000);
    }
    expect([world.asked(/login/).length, adapter.pausesLogins()]).toEqual([4, true]);
  });

  test("replaces a kept token that is refused under another code", async () => {
    const world = await simulate();
    const { adapter } = adapterFor(account(world, PASSWORD));
    await adapter.connect(signal);
    world.breaking(/whoami/, error("M_UNAUTHORIZED"));
    await adapter.connect(signal);
    expect(world.asked(/login/)).toHaveLength(2);
  });
});

describe("what never ends", () => {
  test("is cut off: an upload and a download that trickle, whatever size was stated", async () => {
    const world = await simulate();
    const self = await scene(world, { listen: false, timing: { stall: 100 } });
    const timedOut = { kind: "retry", outage: "likely", reason: expect.stringContaining("TIMEOUT") };
    world.breaking(/upload|download/, { kind: "trickle" }, ALWAYS);
    expect(await failure(upload(self))).toMatchObject(timedOut);
    const file = { size: 90_000_000, source: { url: "mxc://a/b" } };
    expect(await failure(self.adapter.files.open(file, signal).then(buffer))).toMatchObject(timedOut);
  });

  test("is read only so far, the operator is told, and the room goes on: a history", async () => {
    const world = await simulate({ timelineCap: 2 });
    const { room, sink, say, heard } = await scene(world, { timing: { pages: 6 } });
    world.quirks.endlessPages = true;
    await say("in the gap", { replyTo: "$unknown" });
    await until(() => sink.warnings.get(`history ${room}`));
    await say("afterwards");
    await heard("afterwards");
    expect(world.asked(/messages/).length).toBeLessThan(20);
  });
});

test("a room that the server cannot put into a sync wedges neither itself nor the sync", async () => {
  const world = await simulate();
  const first = await scene(world);
  world.quirks.chokesSyncOn = "poison";
  for (const text of ["poison", "next"]) await first.say(text);
  expect(await first.ended).toMatchObject({ kind: "retry" });
  const second = await first.restart();
  await second.listen();
  await first.say("live");
  await second.heard("live");
  expect(second.texts()).toEqual(["poison", "next", "live"]);
});

test("two pins at once both stay", async () => {
  const world = await simulate();
  const { adapter, room, say } = await scene(world, { listen: false });
  await world.makeAdmin(room, world.bot.id);
  await Promise.all([await say("one"), await say("two")].map((id) => adapter.pin(id, true, testAction(room))));
  expect(await world.messages(room)).toMatchObject([{ pinned: true }, { pinned: true }]);
});

describe("every event's fate", () => {
  test("is a named reason where nothing is handed in", async () => {
    const world = await simulate();
    const { room, ana, sink, send, news } = await scene(world);
    await news();
    sink.ignored.length = 0;
    const copy = await send(textPart("mine"));
    const inject = (type, content, more = {}) => world.inject(room, { type, sender: ana, content, ...more });
    inject("m.room.message", { msgtype: "m.text", body: " " });
    inject("m.room.message", {});
    inject("org.example.move", { to: "e4" });
    inject("m.room.avatar", {}, { state_key: "" });
    inject("m.reaction", {});
    inject("m.room.message", { body: "* x", ...related("m.replace", copy.id) });
    inject("m.room.message", { body: "x" }, { sender: "@a\0:b" });
    expect(await news()).toEqual([]);
    expect(sink.ignored).toContainEqual({ reason: "own", room, id: copy.id });
    expect(
      sink.ignored
        .map(({ reason }) => reason)
        .sort()
        .join(" "),
    ).toBe("empty empty malformed malformed malformed own unsupported unsupported");
  });

  test("is a line where a person's message cannot be read, the same live and by id", async () => {
    const world = await simulate();
    const { adapter, room, ana, news } = await scene(world);
    const inject = (type, content, more = {}) => world.inject(room, { type, sender: ana, content, ...more });
    inject("m.room.message", { msgtype: "org.example.game", body: "" });
    inject("m.room.message", { msgtype: "m.image", url: "mxc://a/b" });
    inject("m.sticker", { url: 5 });
    inject("m.poll.start", { "m.poll": {} });
    inject("org.example.card", { "m.text": [{ body: "card" }] });
    const events = await news();
    const kinds = ["org.example.game", "m.image", "m.sticker", "m.poll.start", "org.example.card"];
    expect(events.map(({ body }) => body)).toEqual(kinds.map(unreadableBody));
    expect(await adapter.fetchPost(room, events[0].id, signal)).toEqual(events[0]);
    inject("m.room.message", { msgtype: "m.text", body: "timeless" }, { origin_server_ts: "noon" });
    expect(await news()).toMatchObject([{ body: plain("timeless") }]);
  });
});

describe("a trail", () => {
  const trail = Array.from({ length: 8 }, (_, index) => `${index}`.repeat(12));

  test("is written into the marker of a file, and of the longest text that fits", async () => {
    const world = await simulate();
    const self = await scene(world, { listen: false });
    let length = 22_000;
    while (!self.adapter.fits(textPart("x".repeat(length)))) length -= 20;
    const file = { kind: "file", file: { name: "a.txt", size: 3 }, upload: await upload(self) };
    for (const part of [file, textPart("x".repeat(length))]) {
      const { content } = await self.eventOf((await self.send(part, { trail })).id);
      expect(content).toMatchObject({ "chatspan.key": expect.any(String), "chatspan.trail": trail });
      expect(JSON.stringify(content).length).toBeLessThanOrEqual(44_000);
    }
  });

  test("is read from another installation's copy, and is empty if that has none or a bad one", async () => {
    const { message, news } = await scene(await simulate());
    for (const given of [trail, undefined, [...trail, "9"], ["NO!"], "abc"])
      await message({ "chatspan.key": "k", "chatspan.trail": given });
    await message({ "chatspan.trail": trail });
    expect((await news()).map((post) => post.trail)).toEqual([trail, [], [], [], [], undefined]);
  });
});
