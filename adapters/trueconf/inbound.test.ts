import { describe, expect, it } from "vitest";
import { paragraph, plain, text } from "../../src/format/tree.ts";
import { testAction } from "../../test/support/adapter-harness.ts";
import {
  connectedRig,
  history,
  listeningRig,
  manualClock,
  postMany,
  SERVERS,
  signal,
  textPart,
  trueconfRig,
  words,
} from "../../test/support/trueconf-rig.ts";
import { until } from "../../test/support/until.ts";

const NAME = "getUserDisplayName";

describe.each(SERVERS)("listening to %s", (_name, options) => {
  it("hands in posts, replies, edits and deletes in order, at the cost of one name", async () => {
    const { server, room, ana, heard, requests } = await listeningRig(options);
    const before = { time: Date.now(), requests: requests.length };
    const id = await server.post(room, ana, { text: "a <b\nR&D" });
    await server.post(room, ana, { text: "", markup: "**so**", parseMode: "markdown", replyTo: id });
    await server.edit(room, ana, id, "room 5");
    await server.remove(room, ana, id);
    const author = { id: ana, name: "Ana Lind" };
    const at = expect.toSatisfy((time) => time >= before.time && time < Date.now() + 60_000);
    expect(await heard(4)).toEqual([
      { kind: "post", room, at, id, author, body: plain("a <b\nR&D") },
      { kind: "post", room, at, id: expect.any(String), author, body: plain("so", { bold: true }), replyTo: id },
      { kind: "edit", room, at, target: id, author, body: plain("room 5") },
      { kind: "delete", room, at: expect.any(Number), target: id, by: ana },
    ]);
    expect(requests.slice(before.requests)).toMatchObject([{ method: NAME }]);
  });

  it("finds the author and chat of an edit after a restart", async () => {
    const { server, room, ana, heard, connect, listen, fault } = await listeningRig(options);
    const id = await server.post(room, ana, { text: "room 4" });
    server.backdate(room, id, Date.now() - 60_000);
    const [post] = await heard(1);
    await connect();
    listen();
    fault("getMessageById", { kind: "unavailable" }, 2);
    await server.edit(room, ana, id, "room 5");
    await server.edit(room, ana, id, "room 6");
    const [, ...edits] = await heard(3);
    expect(words(edits)).toEqual(["room 5", "room 6"]);
    expect(edits[0]).toMatchObject({ room, target: id, author: post.author });
    expect(edits[0].at).toBeGreaterThan(post.at - 30_000);
  });

  it("acknowledges a chat that is not linked, and neither asks nor logs anything about it", async () => {
    const { server, ana, heard, requests, host, sink } = await listeningRig(options);
    const before = requests.length;
    const other = await server.createRoom("Private");
    const id = await server.post(other, ana, { text: "secret" });
    await server.edit(other, ana, id, "more secret");
    await server.remove(other, ana, id);
    server.notify("sendMessage", { chatId: other, messageId: 5 });
    server.notify("somethingNew", { chatId: other });
    server.removeRoom(other);
    expect([await heard(0), requests.slice(before), host.logged, sink.lost]).toEqual([[], [], [], []]);
  });

  it("drops its own posts and edits, but not another's delete of them, nor another bot's post", async () => {
    const { server, room, ana, heard, send, adapter } = await listeningRig(options);
    const copy = await send(textPart("ping"));
    await adapter.edit(copy, textPart("pong"), testAction(room));
    await server.remove(room, ana, copy.id);
    await server.post(room, `${server.addAccount().username}@video.example.org`, { text: "beep" });
    expect(await heard(2)).toMatchObject([{ kind: "delete", target: copy.id, by: ana }, { body: plain("beep") }]);
  });

  it("reads every kind of message, the same live, in history and by id", async () => {
    const rig = await listeningRig(options);
    const { server, room, ana, heard, adapter } = rig;
    const [cy, elsewhere] = [await server.addPerson("Cy"), await server.createRoom("Elsewhere")];
    const file = (name, mimeType) => ({ name, mimeType, bytes: Buffer.from("abc") });
    const forward = server.forward(room, ana, await server.post(elsewhere, cy, { text: "deploy at noon" }));
    server.forward(room, ana, forward);
    server.forward(room, ana, await server.post(elsewhere, cy, { text: "", file: file("a.txt", "text/plain") }));
    server.postLocation(room, ana, { latitude: 59.4, longitude: 24.7, title: "Office" });
    server.postSurvey(room, ana, "Lunch <now>?");
    server.postVoice(room, ana, Buffer.from("abc"), 1500);
    await server.post(room, ana, { text: "", file: file("cat.webp", "sticker/webp") });
    await server.post(room, ana, { text: "", file: file("cy.vcf", "text/vcard") });
    await server.post(room, ana, { text: "", markup: `<a href="trueconf:${cy.toUpperCase()}&do=profile">Cy</a>` });
    await server.post(room, ana, { text: "minutes attached", file: file("схема.qxz", "") });

    const events = await heard(11);
    const link = "https://video.example.org/webtools/survey?id=7&error=autologin_not_supported";
    expect(events).toMatchObject([
      { author: { id: ana }, forwardedFrom: "Cy", body: plain("deploy at noon") },
      { forwardedFrom: "Cy", body: plain("deploy at noon") },
      { forwardedFrom: "Cy", files: [{ name: "a.txt", size: 3 }] },
      { body: [], location: { latitude: 59.4, longitude: 24.7, title: "Office" } },
      { body: [paragraph(text("📊 "), text("Lunch <now>?", { link }))] },
      { files: [{ name: "voice.m4a", mimeType: "audio/mp4", role: "voice", durationMs: 1500 }] },
      { files: [{ name: "cat.webp", mimeType: "image/webp", role: "sticker" }] },
      { files: [{ name: "cy.vcf", mimeType: "text/vcard" }] },
      { body: [paragraph({ type: "user", id: cy, name: "Cy" })] },
      { body: plain("minutes attached") },
      { body: [], files: [{ name: "схема.qxz" }] },
    ]);
    expect(JSON.stringify(events)).not.toContain("PRIVATE");
    expect(await history(rig)).toEqual(events);
    expect(await Promise.all(events.map(({ id }) => adapter.fetchPost(room, id, signal)))).toEqual(events);
  });

  it("tells of joins, leaves and titles once, under the ids that history has, and of no clearing", async () => {
    const rig = await listeningRig(options);
    const { server, room, ana, heard, host } = rig;
    server.addMember(room, ana);
    server.setRole(room, ana, "admin");
    server.renameRoom(room, ana, "Ops <2>");
    server.removeMember(room, ana);
    const author = { id: ana, name: "Ana Lind" };
    expect(await heard(3)).toMatchObject([
      { kind: "membership", author, joined: true },
      { kind: "topic", author, field: "title", text: "Ops <2>" },
      { kind: "membership", author, joined: false },
    ]);
    expect(rig.sink.titles.at(-1)).toEqual({ room, title: "Ops <2>" });
    expect(await history(rig)).toEqual(await heard(3));
    server.clearHistory(room);
    expect(await heard(3)).toHaveLength(3);
    expect(host.logged).toEqual([]);
  });

  it("reports the loss of a chat, and a gap when the bot is back", async () => {
    const { server, room, heard, sink } = await listeningRig(options);
    server.removeMember(room, server.bot.id);
    server.addMember(room, server.bot.id);
    server.removeRoom(room);
    await heard(0);
    expect(sink.lost.map((it) => it.reason)).toEqual(["the bot was removed from this chat", "the chat was deleted"]);
    expect(sink.gaps).toEqual([room]);
  });

  it("gets what was posted while it was away, and acknowledges nothing before it listens", async () => {
    const rig = await trueconfRig(options);
    await postMany(rig, 2);
    await rig.connect();
    await rig.server.post(rig.room, rig.ana, { text: "between" });
    const waiting = rig.server.unacknowledged();
    await rig.adapter.listRooms(signal);
    expect(waiting).toBeGreaterThanOrEqual(3);
    expect(rig.server.unacknowledged()).toBe(waiting);
    rig.listen();
    expect(words(await rig.heard(3))).toEqual(["0", "1", "between"]);
    expect(rig.sink.isReady).toBe(true);
  });
});

describe("listening", () => {
  it("acknowledges after the commit, and lets commits be shared", async () => {
    const rig = await listeningRig();
    await rig.heard(0);
    const commits = [];
    rig.sink.commit = () => new Promise((resolve) => commits.push(resolve));
    await postMany(rig, 3);
    await until(() => commits.length === 3);
    await rig.adapter.listRooms(signal);
    expect(rig.server.unacknowledged()).toBe(3);
    for (const commit of commits) commit();
    expect(words(await rig.heard(3))).toEqual(["0", "1", "2"]);
  });

  it("gives up the connection when a commit fails, and hears the message on the next", async () => {
    const rig = await listeningRig();
    rig.sink.commit = () => Promise.reject(new Error("disk full"));
    await postMany(rig, 1);
    expect(await rig.ended).toMatchObject({ kind: "retry", reason: expect.stringMatching(/could not be stored$/) });
    rig.sink.commit = async () => {};
    await rig.connect();
    rig.listen();
    expect(words(await rig.heard(1))).toEqual(["0"]);
  });

  it("holds a room for a slow name, and no other room", async () => {
    const { server, room, ana, sink, fault, heard } = await listeningRig();
    const [cy, other] = [await server.addPerson("Cy"), await server.createRoom("Other")];
    const gate = Promise.withResolvers();
    sink.linked.add(other);
    fault(NAME, { kind: "stall", until: gate.promise });
    await server.post(room, ana, { text: "first" });
    await server.post(room, cy, { text: "second" });
    await server.post(other, cy, { text: "elsewhere" });
    await until(() => sink.events.length > 0);
    gate.resolve();
    expect(words(await heard(3))).toEqual(["elsewhere", "first", "second"]);
  });

  it.each([
    ["is late", (gate) => ({ kind: "stall", until: gate }), { name: 1 }, 1],
    ["keeps failing", () => ({ kind: "unavailable" }), {}, 3],
  ])("uses the login while a name %s, and the name afterwards", async (_how, trouble, tuning, times) => {
    const rig = await listeningRig({ tuning });
    const gate = Promise.withResolvers();
    rig.fault(NAME, trouble(gate.promise), times);
    await postMany(rig, 1);
    await rig.heard(1);
    gate.resolve();
    await rig.adapter.listRooms(signal);
    await postMany(rig, 1);
    expect((await rig.heard(2)).map((post) => post.author.name)).toEqual(["ana", "Ana Lind"]);
  });

  it.each([true, false])("names a stranger by login, and asks once", async (namesStrangers) => {
    const { server, room, heard, calls } = await listeningRig({ quirks: { namesStrangers } });
    for (const count of [1, 2]) {
      await server.post(room, "guest@far.example.org", { text: "hi" });
      expect((await heard(count)).at(-1).author).toEqual({ id: "guest@far.example.org", name: "guest" });
    }
    expect(calls(NAME)).toBe(1);
  });

  it("follows a change of name in time", async () => {
    const clock = manualClock();
    const rig = await listeningRig({ host: { clock }, account: () => ({ ping_timeout: 1e9 }) });
    await postMany(rig, 1);
    await rig.heard(1);
    rig.server.renamePerson(rig.ana, "Ёжик 🦔");
    clock.advance(3_600_000);
    await postMany(rig, 1);
    expect((await rig.heard(2))[1].author.name).toBe("Ёжик 🦔");
  });

  it("has history read when an edit's author cannot be found out", async () => {
    const { server, room, ana, sink, fault, heard } = await listeningRig();
    server.interceptEvents(() => "drop");
    const id = await server.post(room, ana, { text: "room 4" });
    server.interceptEvents(undefined);
    fault("getMessageById", { kind: "unavailable" }, Number.POSITIVE_INFINITY);
    await server.edit(room, ana, id, "room 5");
    expect([await heard(0), sink.gaps]).toEqual([[], [room]]);
  });

  it("logs, acknowledges and accounts for what it does not understand, without its content", async () => {
    const { server, room, ana, heard, host, sink } = await listeningRig();
    for (const frame of ["CONTENT{", "null", '{"type":0,"id":1}', '{"type":2,"id":999}']) server.sendRaw(frame);
    server.notify("somethingNew", { text: "CONTENT" });
    server.notify("sendMessage");
    server.notify("editMessage", { chatId: room, content: "CONTENT" });
    server.postEnvelope(room, ana, 299, { game: "CONTENT" });
    await server.post(room, ana, { text: "CONTENT".repeat(200_000) });
    await server.post(room, ana, { text: "still here" });
    const line = "sent a message that the bridge cannot read";
    expect(words(await heard(3))).toEqual([`${line} (type-299)`, line, "still here"]);
    expect(sink.ignored.map(({ reason }) => reason)).toEqual(Array(6).fill("malformed"));
    expect(host.logged).toHaveLength(8);
    expect(JSON.stringify(host.logged)).not.toContain("CONTENT");
  });

  it("reads times in seconds, and content that is not nested", async () => {
    const { server, room, ana, heard } = await listeningRig();
    const post = { chatId: room, messageId: "m", timestamp: "1795000000", author: { id: ana }, type: 200 };
    server.notify("sendMessage", { ...post, text: "<b>", parseMode: "text" });
    expect(await heard(1)).toMatchObject([{ at: 1_795_000_000_000, body: plain("<b>") }]);
  });

  it("holds only so much, then finishes that and starts over", async () => {
    const { server, room, ana, adapter, listen, sink } = await connectedRig({ tuning: { backlog: 5 } });
    for (let index = 0; index < 5; index++) server.notify("command");
    await server.post(room, ana, { text: "too much" });
    await adapter.listRooms(signal);
    expect(await listen().ended).toMatchObject({ kind: "retry" });
    expect(sink.events).toEqual([]);
    await adapter.connect(signal);
    listen();
    expect(words(await until(() => sink.events.length && sink.events))).toEqual(["too much"]);
  });
});
