import { describe, expect, it } from "vitest";
import { FOOTER_LENGTH } from "../../src/envelope/adapter.ts";
import { split } from "../../src/format/split.ts";
import { paragraph, plain, text } from "../../src/format/tree.ts";
import { testAction } from "../../test/support/adapter-harness.ts";
import { by, connectedRig, manualClock, postMany, SERVERS, signal, textPart } from "../../test/support/trueconf-rig.ts";
import { until } from "../../test/support/until.ts";

const AWKWARD = 'it\'s  <b>R&D</b>\n  https://example.org/a_b?x=1&y=2\u200b\n\n@all "ok"';
const shown = async ({ server, room }) => (await server.messages(room)).map((message) => message.text);

function findSent({ adapter, room }, part, claimed = [], since = Date.now() - 60_000) {
  const doubt = { since, claimed: async (ids) => new Set(ids.filter((id) => claimed.includes(id))) };
  return adapter.findSent(part, { writtenAt: 0 }, doubt, testAction(room));
}

describe.each(SERVERS)("writing to %s", (_name, options) => {
  it("sends, replies, edits and deletes, with one request each", async () => {
    const { server, room, send, adapter, requests } = await connectedRig(options);
    const before = requests.length;
    const first = await send(textPart("one"));
    const second = await send(textPart("two", { author: undefined }), { replyTo: first.id });
    await adapter.edit(first, textPart("1"), testAction(room));
    expect(await server.messages(room)).toMatchObject([
      { id: first.id, markup: "<b>Bo</b>: 1", edited: true, fromBridge: true },
      { id: second.id, markup: "two", replyTo: first.id },
    ]);
    await adapter.remove(first, testAction(room));
    expect(await server.messages(room)).toMatchObject([{ id: second.id }]);
    expect(requests.length - before).toBe(4);
  });

  it("keeps text and names literal, and notifies only those who are meant", async () => {
    const { server, room, send, ana } = await connectedRig(options);
    await send(textPart("use <b or List<int>\0 \ud83d", { author: by("<i>@all</i> \udc00\0") }));
    await send(
      textPart("", { body: [paragraph({ type: "user", id: ana, name: "Ana" }, text("x", { link: "ftp://x" }))] }),
    );
    const [literal, mention] = await server.messages(room);
    expect(literal.text.replace("\u2060", "")).toBe("<i>@all</i> \ufffd: use <b or List<int> \ufffd");
    expect([literal.notifies, mention.notifies]).toEqual([[], [ana]]);
  });

  it("sends a reply whose parent is gone as a plain message, once", async () => {
    const rig = await connectedRig(options);
    const [parent] = await postMany(rig, 1);
    await rig.server.remove(rig.room, rig.ana, parent);
    await rig.send(textPart("agreed"), { replyTo: parent });
    expect(await shown(rig)).toEqual(["Bo: agreed"]);
  });

  it("tells a message that is gone from a chat that is lost", async () => {
    const { server, room, ana, send, adapter } = await connectedRig(options);
    const [deleted, standing] = [await send(textPart("one")), await send(textPart("two"))];
    const kindOf = (change) => change.then(() => "done").catch((error) => error.kind);
    const changes = (target) => [
      kindOf(adapter.edit(target, textPart("x"), testAction(room))),
      kindOf(adapter.footers.set(target, "👍 1", testAction(room))),
      kindOf(adapter.remove(target, testAction(room))),
    ];
    await server.remove(room, ana, deleted.id);
    expect(await Promise.all(changes(deleted))).toEqual(["gone", "gone", "done"]);
    const anothers = { id: await server.post(room, ana, { text: "mine" }) };
    expect(await Promise.all(changes(anothers))).toEqual(["refused", "refused", "refused"]);
    server.removeMember(room, server.bot.id);
    expect(await Promise.all([...changes(standing), kindOf(send(textPart("x")))])).toEqual(Array(4).fill("room"));
  });

  it("loses no word of a long text, and leaves room for a footer", async () => {
    const { server, room, send, adapter } = await connectedRig(options);
    const long = "слово & ".repeat(900).trim();
    const bodies = split(plain(long), (body) => adapter.fits(textPart("", { body })));
    const footer = "👍".repeat(FOOTER_LENGTH / 2);
    for (const body of bodies) await send(textPart("", { body, footer }));
    const parts = (await server.messages(room)).map((message) => message.text.split("\n"));
    expect(parts.map(([line]) => line.slice("Bo: ".length).trim()).join(" ")).toBe(long);
    expect(parts.map(([, line]) => line)).toEqual(Array(3).fill(`⤷ ${footer}`));
  });

  it("finds a send whose answer was lost, however the server respelt it and however much followed", async () => {
    const rig = await connectedRig(options);
    const part = textPart(AWKWARD, { footer: "👍 1" });
    rig.fault("send", { kind: "lose-response" });
    await expect(rig.send(part)).rejects.toMatchObject({ kind: "unknown" });
    await postMany(rig, 50);
    await rig.connect();
    const [{ id }] = await rig.server.messages(rig.room);
    expect(await findSent(rig, part)).toEqual({ id });
  });

  it("takes no claimed, older or foreign message for the one in doubt", async () => {
    const rig = await connectedRig(options);
    const { server, room, ana, send } = rig;
    const part = textPart("ok");
    server.backdate(room, (await send(part)).id, Date.now() - 3_600_000);
    const first = await send(part);
    await server.post(room, ana, { text: "Bo: ok" });
    await send(textPart("ok", { author: by("Cy") }));
    expect(await findSent(rig, part, [first.id])).toBe("absent");
    const second = await send(part);
    expect(await findSent(rig, part, [first.id])).toEqual(second);
  });

  it("sets, replaces and removes a footer, and keeps the rest byte for byte", async () => {
    const { server, room, send, adapter, calls } = await connectedRig(options);
    const body = [paragraph(text(AWKWARD), text("\nlast line", { italic: true }))];
    const target = await send(textPart("", { body }));
    const current = async () => (await server.messages(room))[0];
    const original = await current();
    for (const footer of ["👍 1", "👍 2 <b>@all\nhttps://example.org", "🎉 1", "🎉 1"]) {
      await adapter.footers.set(target, footer, testAction(room));
      const { text: now, notifies } = await current();
      expect(now.replace("@\u2060all h", "@all h")).toBe(`${original.text}\n⤷ ${footer.replace("\n", " ")}`);
      expect(notifies).toEqual([]);
    }
    await adapter.footers.set(target, undefined, testAction(room));
    expect((await current()).markup).toBe(original.markup);
    expect(calls("editMessage")).toBe(4);
  });

  it.each([
    ["a tally", plain("votes\n👍 2")],
    ["the mark", plain("votes\n⤷ 👍 2")],
    ["the mark twice, hidden and before a blank", plain("a\n⤷ b\n \u200b⤷ c\n\u200b")],
    ["the mark in bold", [paragraph(text("a\n"), text("⤷ b", { bold: true }))]],
    ["the mark as an entity", plain("a\n&#10551; b")],
    ["nothing but the mark", plain("⤷ b")],
  ])("never takes a person's last line with %s for the footer", async (_what, body) => {
    const rig = await connectedRig(options);
    const target = await rig.send({ kind: "text", body });
    const [original] = await shown(rig);
    await rig.adapter.footers.set(target, "🎉 1", testAction(rig.room));
    expect(await shown(rig)).toEqual([`${original}\n⤷ 🎉 1`]);
    for (const _ of [1, 2]) await rig.adapter.footers.set(target, undefined, testAction(rig.room));
    expect(await shown(rig)).toEqual([original]);
  });
});

describe("writing", () => {
  it.each([
    ["unavailable", "unknown", 0],
    ["fail-after", "unknown", 1],
    ["lose-response", "unknown", 1],
    ["refuse", "refused", 0],
  ])("meets %s with a failure of kind %s, and never sends again by itself", async (kind, expected, posted) => {
    const rig = await connectedRig();
    rig.fault("send", { kind });
    await expect(rig.send(textPart("ready"))).rejects.toMatchObject({ kind: expected });
    expect([rig.calls("sendMessage"), (await shown(rig)).length]).toEqual([1, posted]);
  });

  it("does not know the outcome of a send that timed out or was cancelled on its way", async () => {
    const { send, fault, room, calls } = await connectedRig({ tuning: { write: 5 } });
    fault("send", { kind: "stall", until: new Promise(() => {}) }, 2);
    await expect(send(textPart("a"))).rejects.toMatchObject({ kind: "unknown" });
    const stop = new AbortController();
    const action = { room, key: "k", signal: stop.signal };
    const sending = send(textPart("b"), {}, action);
    stop.abort();
    await expect(sending).rejects.toMatchObject({ kind: "unknown" });
    await expect(send(textPart("c"), {}, action)).rejects.toMatchObject({ kind: "retry" });
    await until(() => calls("sendMessage") === 2);
  });

  it("gives a send that the server is still working on time to show", async () => {
    const clock = manualClock();
    const rig = await connectedRig({ host: { clock }, account: () => ({ settle_time: 2 }) });
    const gate = Promise.withResolvers();
    rig.fault("send", { kind: "stall", until: gate.promise });
    const sending = rig.send(textPart("ready")).catch((error) => error.kind);
    await until(() => rig.calls("sendMessage"));
    rig.server.cutConnections();
    expect(await sending).toBe("unknown");
    await rig.connect();
    const finding = findSent(rig, textPart("ready"));
    await until(() => clock.sleepers.size === 2);
    gate.resolve();
    clock.advance(2000);
    expect(await finding).toEqual({ id: (await rig.server.messages(rig.room))[0].id });
  });

  it("may repeat an edit whose answer was lost, and is refused an old one", async () => {
    const { send, fault, adapter, room, server } = await connectedRig({ quirks: { refusesOldEdits: true } });
    const target = await send(textPart("one"));
    fault("edit", { kind: "fail-after" });
    await expect(adapter.edit(target, textPart("two"), testAction(room))).rejects.toMatchObject({ kind: "retry" });
    server.backdate(room, target.id, Date.now() - 49 * 3_600_000);
    await expect(adapter.edit(target, textPart("two"), testAction(room))).rejects.toMatchObject({ kind: "refused" });
  });

  it("corrects an earlier bot's copy in one reply, and can delete only that reply", async () => {
    const rig = await connectedRig();
    const { server, adapter, room, send } = rig;
    const sender = await server.addPerson("Earlier Bot");
    const copy = { id: await server.post(room, sender, { text: "one" }), sender };
    const refusal = { kind: "refused" };
    const author = { label: "Boris", name: "Boris", id: "boris", realm: "elsewhere" };
    await send(textPart("an answer"), { replyTo: copy.id });
    await expect(adapter.footers.set(copy, "👍 1", testAction(room))).rejects.toMatchObject(refusal);
    for (const version of ["two", "three"])
      await adapter.edit(copy, { ...textPart(version), author }, testAction(room));
    await adapter.footers.set(copy, "👍 1", testAction(room));
    expect(await shown(rig)).toEqual(["one", "Bo: an answer", "Boris: (edited) three\n⤷ 👍 1"]);
    expect((await server.messages(room)).at(-1).replyTo).toBe(copy.id);
    await expect(adapter.remove(copy, testAction(room))).rejects.toMatchObject(refusal);
    expect(await shown(rig)).toEqual(["one", "Bo: an answer"]);
    await server.remove(room, sender, copy.id);
    await expect(adapter.edit(copy, textPart("four"), testAction(room))).rejects.toMatchObject({ kind: "gone" });
    await adapter.remove(copy, testAction(room));
  });

  it("holds a channel where the bot may not post", async () => {
    const { send, server } = await connectedRig();
    const sending = send(textPart("hi"), {}, testAction(await server.createRoom("News", { channel: true })));
    await expect(sending).rejects.toMatchObject({ kind: "room", cure: expect.stringContaining("mode: source") });
  });

  it("shortens a footer that grows when escaped, and refuses a text that the server would cut", async () => {
    const rig = await connectedRig();
    const long = "x".repeat(3950);
    await rig.adapter.footers.set(await rig.send(textPart(long)), "&".repeat(FOOTER_LENGTH), testAction(rig.room));
    await expect(rig.send(textPart(long + long))).rejects.toMatchObject({ kind: "refused" });
    expect(await shown(rig)).toEqual([expect.stringMatching(/^Bo: x{3950}\n⤷ &+…$/)]);
  });

  it.each([
    [{ quirks: { activityWaitUnit: "s" } }, [1, 1, 2]],
    [{ quirks: { activityWaitUnit: "ms" } }, [1, 1, 2]],
    [{ version: "5.5.3" }, [1, 1, 1]],
  ])("shows typing no more often than the server asks, with %j", async (options, expected) => {
    const clock = manualClock();
    const { adapter, room, calls } = await connectedRig({ ...options, host: { clock } });
    const counts = [];
    for (const pause of [0, 3000, 1000]) {
      clock.advance(pause);
      await adapter.showTyping(room, signal);
      counts.push(calls("sendChatActivity"));
    }
    expect(counts).toEqual(expected);
  });
});
