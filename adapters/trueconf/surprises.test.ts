import { buffer } from "node:stream/consumers";
import { describe, expect, it } from "vitest";
import { unreadableBody } from "../../src/format/phrases.ts";
import { plain } from "../../src/format/tree.ts";
import { spooled } from "../../test/matrix/rig.ts";
import { testAction } from "../../test/support/adapter-harness.ts";
import { manualClock } from "../../test/support/manual-clock.ts";
import {
  connectedRig,
  history,
  listeningRig,
  postMany,
  signal,
  textPart,
  trueconfRig,
  words,
} from "../../test/support/trueconf-rig.ts";
import { until } from "../../test/support/until.ts";

const LOGIN = "/bridge/api/client/v1/oauth/token";
const FILES = "/bridge/api/client/v1/files";
const ALWAYS = Number.POSITIVE_INFINITY;
const error = (code) => ({ kind: "error", code });
const thrown = (promise) =>
  promise.then(
    () => expect.unreachable(),
    (failure) => failure,
  );
const doubt = { since: 0, claimed: async () => new Set() };

async function filePart({ adapter, room }) {
  const file = await spooled("a.txt", "text/plain", Buffer.from("abc"));
  return { kind: "file", file, upload: await adapter.files.upload(room, file, signal) };
}

async function postedFile({ server, room, ana, adapter }) {
  const file = { name: "a.png", mimeType: "image/png", bytes: Buffer.from("abc") };
  return (await adapter.fetchPost(room, await server.post(room, ana, { text: "", file }), signal)).files[0];
}

describe("a failure", () => {
  it("of a send has the narrowest scope that its answer allows", async () => {
    const rig = await connectedRig();
    for (const [fault, kind, outage] of [
      [error(300), "unknown"],
      [error(999), "unknown"],
      [error("BUSY"), "unknown"],
      [error(202), "retry"],
      [error(399), "refused"],
      [error(303), "room"],
      [{ kind: "proxy-page", status: 403 }, "unknown", "likely"],
      [undefined, "retry", "certain"],
    ]) {
      rig.fault("send", fault);
      expect(await thrown(rig.send(textPart("hi"))), JSON.stringify(fault)).toMatchObject({ kind, outage });
    }
  });

  it.each([302, 303, 305])("with code %i concerns only the file or the search that met it", async (code) => {
    const rig = await connectedRig();
    rig.fault("sendFile", error(code));
    expect(await thrown(rig.send(await filePart(rig)))).toMatchObject({ kind: "refused" });
    rig.fault("getChatHistory", error(code));
    const search = rig.adapter.findSent(textPart("hi"), {}, doubt, testAction(rig.room));
    expect(await thrown(search)).toMatchObject({ kind: "refused" });
  });

  it("about a disabled author costs only the name", async () => {
    const rig = await listeningRig();
    rig.fault("getUserDisplayName", error(202), ALWAYS);
    await postMany(rig, 2);
    expect((await rig.heard(2)).map(({ author }) => author.name)).toEqual(["ana", "ana"]);
    expect(await rig.send(textPart("still connected"))).toHaveProperty("id");
  });

  it("to describe a chat is shown by a check, and does not keep the chat closed", async () => {
    const { adapter, room, fault } = await connectedRig();
    fault("getChatByID", error(999), ALWAYS);
    expect(await thrown(adapter.openRoom(room, { dryRun: true }, signal))).toMatchObject({ kind: "retry" });
    expect(await adapter.openRoom(room, { writes: true }, signal)).toMatchObject({ id: room });
  });

  it("with an unknown code costs a reply its place only when it comes again", async () => {
    const rig = await connectedRig();
    const [[replyTo], action] = [await postMany(rig, 1), testAction(rig.room)];
    rig.fault("send", error(999), 2);
    expect(await thrown(rig.send(textPart("hi"), { replyTo }, action))).toMatchObject({ kind: "unknown" });
    await rig.send(textPart("hi"), { replyTo }, action);
    const [, ...copies] = await rig.server.messages(rig.room);
    expect(copies.map((copy) => [copy.text, copy.replyTo])).toEqual([["Bo: hi", undefined]]);
  });
});

describe("logging in", () => {
  it("tries a wrong password three times, and then once an hour", async () => {
    const clock = manualClock();
    const { connect, calls, adapter, server } = await trueconfRig({ host: { clock } });
    const { password } = server.bot;
    server.bot.password = "changed";
    for (let minute = 0; minute < 90; minute++) {
      expect(await thrown(connect())).toMatchObject({ kind: "account" });
      clock.advance(60_000);
    }
    expect([calls(LOGIN), adapter.pausesLogins()]).toEqual([4, true]);
    server.bot.password = password;
    clock.advance(3_600_000);
    expect((await connect()).user).toBe(server.bot.id);
  });

  it("gets a new token after any failed auth", async () => {
    const { connect, calls, fault } = await connectedRig();
    const faults = [error(200), error(300), error(302), error(999), { kind: "proxy-page", status: 403 }];
    for (const met of faults) {
      fault("auth", met);
      await connect();
    }
    expect(calls(LOGIN)).toBe(1 + faults.length);
  });

  it("keeps its token through an outage", async () => {
    const { connect, calls, server } = await connectedRig();
    await server.setDown(true);
    expect(await thrown(connect())).toMatchObject({ kind: "retry" });
    await server.setDown(false);
    await connect();
    expect(calls(LOGIN)).toBe(1);
  });
});

describe("what never ends", () => {
  it("is cut off: a login, an upload and a download that trickle", async () => {
    const timedOut = { kind: "retry", outage: "likely", reason: expect.stringContaining("TIMEOUT") };
    const hasty = await trueconfRig({ tuning: { request: 100 } });
    hasty.fault(LOGIN, { kind: "trickle" });
    expect(await thrown(hasty.connect())).toMatchObject(timedOut);
    const rig = await connectedRig({ tuning: { stall: 100 } });
    rig.fault(FILES, { kind: "trickle" });
    expect(await thrown(filePart(rig))).toMatchObject(timedOut);
    const file = { name: "a.bin", mimeType: "", bytes: Buffer.alloc(100_000) };
    const post = await rig.adapter.fetchPost(
      rig.room,
      await rig.server.post(rig.room, rig.ana, { text: "", file }),
      signal,
    );
    rig.fault("download", { kind: "trickle" });
    expect(await thrown(rig.adapter.files.open(post.files[0], signal).then(buffer))).toMatchObject(timedOut);
  });

  it("is read only so far, and the operator is told: a history", async () => {
    const rig = await listeningRig({ tuning: { pages: 4 }, quirks: { endlessHistory: true } });
    await postMany(rig, 1);
    expect(await thrown(history(rig))).toMatchObject({ kind: "refused", retryAfterMs: 600_000 });
    expect(rig.calls("getChatHistory")).toBe(4);
    expect(rig.sink.warnings.get(`history ${rig.room}`).reason).toContain("more than 4 pages");
    rig.server.settings.quirks.endlessHistory = false;
    expect([words(await history(rig)), rig.sink.warnings.size]).toEqual([["0"], 0]);
  });

  it("lets its caller go, and is not declared absent while it may still land: a send", async () => {
    const hasty = await connectedRig({ tuning: { request: 500 } });
    const [gate, action] = [Promise.withResolvers(), testAction(hasty.room)];
    const find = () => hasty.adapter.findSent(textPart("slow"), {}, doubt, action);
    hasty.fault("send", { kind: "stall", until: gate.promise });
    expect(await thrown(hasty.send(textPart("slow"), {}, action))).toMatchObject({ kind: "unknown" });
    expect(await thrown(find())).toMatchObject({ kind: "retry" });
    gate.resolve();
    expect(await until(() => find().catch(() => false))).toEqual({
      id: (await hasty.server.messages(hasty.room))[0].id,
    });
  });
});

it("takes a file's stated size for a hint", async () => {
  const rig = await connectedRig({ quirks: { statesFileSize: 309_514 } });
  expect(String(await buffer(await rig.adapter.files.open(await postedFile(rig), signal)))).toBe("abc");
});

it("does not take the same words, sent beside a message in doubt, for that message", async () => {
  const rig = await connectedRig();
  const gate = Promise.withResolvers();
  rig.fault("getChatHistory", { kind: "stall", until: gate.promise });
  const search = rig.adapter.findSent(textPart("ok"), {}, doubt, testAction(rig.room));
  await rig.send(textPart("ok"));
  gate.resolve();
  expect(await search).toBe("absent");
});

describe("every event's fate", () => {
  it("is a named reason where nothing is handed in", async () => {
    const { server, room, ana, send, adapter, sink, heard } = await listeningRig({ quirks: { echo: "before" } });
    const copy = await send(textPart("one"));
    await adapter.edit(copy, textPart("two"), testAction(room));
    server.postEnvelope(room, ana, 200, { text: "" });
    server.postEnvelope(room, ana, 22, { avatarUrl: null });
    server.postEnvelope(room, ana, 21, { title: 5 });
    server.notify("clearHistory", { chatId: room });
    server.notify("somethingNew", { chatId: room });
    server.notify("sendMessage", { chatId: room, messageId: "a\0b" });
    await until(() => sink.ignored.length === 8);
    expect(await heard(0)).toEqual([]);
    expect(sink.ignored[0]).toEqual({ reason: "own", room, id: copy.id });
    expect(sink.ignored.map(({ reason }) => reason).join(" ")).toBe(
      "own own empty unsupported malformed unsupported malformed malformed",
    );
  });

  it("is a line where a person's message cannot be read, the same live, in history and by id", async () => {
    const rig = await listeningRig();
    const { server, room, ana, adapter } = rig;
    server.postEnvelope(room, ana, 299, { game: "chess" });
    server.postEnvelope(room, ana, 202, { name: "no id" });
    server.postEnvelope(room, ana, 200, { text: 5 });
    const events = await rig.heard(3);
    expect(events.map(({ body }) => body)).toEqual(["type-299", "type-202", undefined].map(unreadableBody));
    expect(await history(rig)).toEqual(events);
    expect(await adapter.fetchPost(room, events[0].id, signal)).toEqual(events[0]);
  });

  it("is to cross where only the envelope is odd", async () => {
    const { server, room, ana, heard } = await listeningRig();
    const content = { text: "hi", parseMode: "text" };
    server.notify("sendMessage", {
      chatId: room,
      messageId: "a",
      timestamp: "noon",
      author: ana,
      type: "200",
      content,
    });
    server.notify("sendMessage", { chatId: room, messageId: "b", timestamp: 1e30, content });
    const at = expect.closeTo(Date.now(), -6);
    expect(await heard(2)).toMatchObject([
      { at, author: { id: ana }, body: plain("hi") },
      { at, author: { name: "unknown" }, body: plain("hi") },
    ]);
  });
});
