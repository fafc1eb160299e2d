import { createHash, randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { paragraph, text } from "../../src/format/tree.ts";
import { testAction } from "../support/adapter-harness.ts";
import { BORIS, failure, numbered, run, scene, signal, spooled, textPart } from "./rig.ts";

const PROFILE = "com.beeper.per_message_profile";

export function outboundContract(world, uploadLimit): void {
  const quiet = (options = {}) => scene(world, { listen: false, ...options });
  const mention = (id) => ({ type: "user", id, name: "Someone" });

  test("a copy names its author by profile and prefix, in literal text, and notifies nobody", async () => {
    const { send, eventOf } = await quiet();
    const { id } = await send(textPart("Ana said <b", { author: { ...BORIS, label: "<i>Bo & Co" } }));
    expect((await eventOf(id)).content).toEqual({
      msgtype: "m.text",
      body: "<i>Bo & Co: Ana said <b",
      format: "org.matrix.custom.html",
      formatted_body: "<strong data-mx-profile-fallback>&lt;i&gt;Bo &amp; Co: </strong>Ana said &lt;b",
      "m.mentions": {},
      [PROFILE]: { id: expect.any(String), displayname: "<i>Bo & Co", has_fallback: true },
      "chatspan.key": expect.any(String),
    });
  });

  test("the prefix goes into the first paragraph, and the bridge's own words have none", async () => {
    const { send, eventOf } = await quiet();
    const contentOf = async (part) => (await eventOf((await send(part)).id)).content;
    const twoParagraphs = await contentOf(textPart("", { body: [paragraph(text("a")), paragraph(text("b"))] }));
    expect(twoParagraphs.formatted_body).toBe("<p><strong data-mx-profile-fallback>Boris: </strong>a</p><p>b</p>");
    expect(await contentOf(textPart("waves", { tone: "action" }))).toMatchObject({ msgtype: "m.emote" });
    expect(await contentOf(textPart("Held", { author: undefined }))).toEqual({
      msgtype: "m.notice",
      body: "Held",
      "m.mentions": {},
      "chatspan.key": expect.any(String),
    });
  });

  test("half a surrogate or a NUL, in a name or a text, does not stop a send", async () => {
    const { room, send } = await quiet();
    await send(textPart("a\0b", { author: { ...BORIS, label: "Bo\ud83e", id: "\udc00" } }));
    expect(await world.messages(room)).toMatchObject([{ text: "Bo\ufffd: ab" }]);
  });

  test("replies and threads are native, and a thread that cannot start becomes a reply", async () => {
    const { room, say, send, eventOf } = await quiet();
    const root = await say("root");
    const latest = await say("latest", { thread: root });
    await send(textPart("reply"), { replyTo: root });
    const { id } = await send(textPart("in thread"), { thread: { root, latest } });
    await send(textPart("answer"), { thread: { root, latest }, replyTo: latest });
    await send(textPart("nested"), { thread: { root: latest, latest } });
    expect((await world.messages(room)).slice(2).map(({ replyTo, thread }) => [replyTo, thread])).toEqual([
      [root, undefined],
      [undefined, root],
      [latest, root],
      [latest, undefined],
    ]);
    expect((await eventOf(id)).content["m.relates_to"]["m.in_reply_to"]).toEqual({ event_id: latest });
  });

  test("a send that is repeated makes one message, but the same words twice make two", async () => {
    const { room, send } = await quiet();
    const action = testAction(room);
    expect(await send(textPart("ok"), {}, action)).toEqual(await send(textPart("ok"), {}, action));
    await send(textPart("ok"));
    expect(await world.messages(room)).toHaveLength(2);
  });

  test("a doubtful send is found by its marker, even once redacted, and nobody else's counts", async () => {
    const { adapter, room, since, send, message } = await quiet();
    const findSent = (action) => adapter.findSent(textPart("ok"), {}, { since }, action);
    const [made, unmade] = [testAction(room), testAction(room)];
    const sent = await send(textPart("ok"), {}, made);
    await message({ "chatspan.key": unmade.key });
    for (const filler of numbered(12)) await send(textPart(filler));
    expect(await findSent(made)).toEqual(sent);
    expect(await findSent(unmade)).toBe("absent");
    await world.owner.redact(room, sent.id);
    expect(await findSent(made)).toEqual(sent);
  });

  test("an edit keeps the author and the thread, and notifies only those who are new to it", async () => {
    const { adapter, room, ana, say, send } = await quiet();
    const root = await say("root");
    const naming = (...ids) => textPart("", { body: [paragraph(...ids.map(mention))] });
    const sent = await send(naming(ana), { thread: { root, latest: root } });
    await adapter.edit(sent, naming(ana, world.owner.id), testAction(room));
    await adapter.edit(sent, naming(world.owner.id, ana), testAction(room));
    const notified = (await world.events(room)).slice(-3).map((event) => event.content["m.mentions"]);
    expect(notified).toEqual([{ user_ids: [ana] }, { user_ids: [world.owner.id] }, {}]);
    expect((await world.messages(room))[1]).toMatchObject({ shownName: "Boris", thread: root, edited: true });
  });

  test.each(["слово ", '"&<', "🦔"])("the longest run of %s that fits can be sent and edited", async (unit) => {
    const { adapter, room, say, send } = await quiet();
    let [low, high] = [1, 65_536];
    while (high - low > 1) {
      const middle = (low + high) >> 1;
      if (adapter.fits(textPart(unit.repeat(middle)))) low = middle;
      else high = middle;
    }
    const [part, root] = [textPart(unit.repeat(low)), await say("root")];
    await adapter.edit(await send(part, { thread: { root, latest: root } }), part, testAction(room));
    expect((await world.messages(room))[1]).toMatchObject({ edited: true });
    expect(await failure(send(textPart(unit.repeat(low * 2))))).toMatchObject({ kind: "refused" });
  });

  test("a delete leaves no edit's text behind, can be repeated, and is final", async () => {
    const { adapter, room, send } = await quiet();
    const sent = await send(textPart("secret 1"));
    for (const version of ["secret 2", "secret 3"]) await adapter.edit(sent, textPart(version), testAction(room));
    await adapter.remove(sent, testAction(room));
    await adapter.remove(sent, testAction(room));
    for (const target of [sent, { id: "$unknown" }]) {
      expect(await failure(adapter.edit(target, textPart("secret 4"), testAction(room)))).toMatchObject({
        kind: "gone",
      });
    }
    expect(JSON.stringify(await world.events(room))).not.toContain("secret");
  });

  test("without the power, a pin or another's delete fails alone", async () => {
    const { adapter, room, say } = await quiet({ room: { botLevel: 0 } });
    const id = await say("mine");
    expect(await failure(adapter.pin(id, true, testAction(room)))).toMatchObject({ kind: "refused" });
    expect(await failure(adapter.remove({ id }, testAction(room)))).toMatchObject({ kind: "refused" });
    await adapter.remove({ id: "$unknown" }, testAction(room));
  });

  /** A copy that the first bot has edited and reacted to, and the adapter of a bot that takes its place. */
  async function replaced({ level = 50, history = "shared" }) {
    const { adapter: first, room, send } = await quiet();
    await world.owner.setState(room, "m.room.history_visibility", { history_visibility: history });
    const copy = { ...(await send(textPart("secret 1"))), sender: world.bot.id };
    await first.edit(copy, textPart("secret 2"), testAction(room));
    const reaction = await first.reactions.add(copy.id, "👍", testAction(room));
    const bot = await world.addUser(`successor${randomBytes(4).toString("hex")}`);
    await world.invite(room, bot.id);
    if (level > 0) await world.makeAdmin(room, bot.id);
    const { adapter, open } = await run(world, [room], { account: { access_token: bot.token } });
    await open(room);
    return { adapter, room, copy, reaction };
  }

  test("an earlier bot's copy is corrected in one reply, and deleted with its edits and that reply", async () => {
    const { adapter, room, copy, reaction } = await replaced({});
    for (const version of ["secret 3", "secret 4"]) await adapter.edit(copy, textPart(version), testAction(room));
    await adapter.reactions.remove(copy.id, "👍", reaction, testAction(room));
    expect((await world.messages(room)).map(({ text, replyTo, reactions }) => [text, replyTo, reactions])).toEqual([
      ["Boris: secret 2", undefined, {}],
      ["Boris: (edited) secret 4", copy.id, {}],
    ]);
    await adapter.remove(copy, testAction(room));
    expect(JSON.stringify(await world.events(room))).not.toContain("secret");
  });

  test("without the power, an earlier bot's copy and its reaction stay, with a refusal", async () => {
    const { adapter, room, copy, reaction } = await replaced({ level: 0 });
    const refusal = { kind: "refused", cure: expect.stringContaining("power level") };
    expect(await failure(adapter.remove(copy, testAction(room)))).toMatchObject(refusal);
    expect(await failure(adapter.reactions.remove(copy.id, "👍", reaction, testAction(room)))).toMatchObject(refusal);
  });

  test("an earlier bot's copy that the room hides does not pass for deleted, and can be deleted", async () => {
    const { adapter, room, copy } = await replaced({ history: "joined" });
    expect(await failure(adapter.edit(copy, textPart("3"), testAction(room)))).toMatchObject({ kind: "refused" });
    await adapter.remove(copy, testAction(room));
    expect(await world.messages(room)).toEqual([]);
  });

  test("pins leave other people's in place", async () => {
    const { adapter, room, ana, say } = await quiet();
    const [theirs, ours] = [await say("theirs"), await say("ours")];
    await world.pin(room, ana, theirs, true);
    for (const pinned of [true, true, false, false]) {
      await adapter.pin(ours, pinned, testAction(room));
      expect(await world.owner.state(room, "m.room.pinned_events")).toEqual({
        pinned: pinned ? [theirs, ours] : [theirs],
      });
    }
  });

  test("a reaction is made once, and taken back with or without its id", async () => {
    const { adapter, room, ana, say } = await quiet();
    const { add, remove } = adapter.reactions;
    const target = await say("hi");
    await world.react(room, ana, target, "❤️", true);
    const id = await add(target, "👍", testAction(room));
    expect(await add(target, "👍", testAction(room))).toBe(id);
    await add(target, "❤️", testAction(room));
    expect((await world.messages(room))[0].reactions).toEqual({ "👍": [world.bot.id], "❤️": [ana, world.bot.id] });
    await remove(target, "👍", id, testAction(room));
    await remove(target, "❤", undefined, testAction(room));
    await remove(target, "❤", undefined, testAction(room));
    expect((await world.messages(room))[0].reactions).toEqual({ "❤️": [ana] });
  });

  test.each([
    ["plan.png", "image/png", "m.image"],
    ["logo.svg", "image/svg+xml", "m.file"],
    ["demo.mp4", "video/mp4", "m.video"],
    ["схема & ../?.qxz", undefined, "m.file"],
  ])("%s is uploaded, and sent with its name and its author", async (name, mimeType, msgtype) => {
    const { adapter, room, send, eventOf } = await quiet();
    const bytes = randomBytes(100_000);
    const file = await spooled(name, mimeType, bytes);
    const upload = await adapter.files.upload(room, file, signal);
    const { id } = await send({
      kind: "file",
      author: BORIS,
      file: { ...file, width: 10.5, durationMs: Number.NaN },
      upload,
    });
    const sha256 = createHash("sha256").update(bytes).digest("hex");
    expect(await world.messages(room)).toMatchObject([{ text: `Boris: ${name}`, file: { name, sha256 } }]);
    expect((await eventOf(id)).content).toMatchObject({ msgtype, info: { w: 11, size: bytes.length } });
  });

  test("a file that is too large is objected to, and never sent up", async () => {
    const { adapter, room } = await quiet();
    expect(await adapter.files.objection({ name: "a", size: uploadLimit }, signal)).toBeUndefined();
    expect(await adapter.files.objection({ name: "a", size: uploadLimit + 1 }, signal)).toContain("up to 1 MB");
    const file = await spooled("a", undefined, Buffer.alloc(14 * uploadLimit));
    expect(await failure(adapter.files.upload(room, file, signal))).toMatchObject({ kind: "refused" });
  });

  test("voice messages and locations are native", async () => {
    const { send, eventOf } = await quiet();
    const file = { name: "v.ogg", mimeType: "audio/ogg", size: 1, role: "voice", durationMs: 1500.4 };
    const voice = await send({ kind: "file", file, upload: { url: "mxc://a/b" } });
    const place = await send({
      kind: "location",
      author: BORIS,
      location: { latitude: 55.75, longitude: 1e-7, title: "Office" },
    });
    expect((await eventOf(voice.id)).content).toMatchObject({
      body: "v.ogg",
      "org.matrix.msc3245.voice": {},
      info: { duration: 1500 },
    });
    expect((await eventOf(place.id)).content).toMatchObject({
      msgtype: "m.location",
      body: "Boris: Office",
      geo_uri: "geo:55.75,0",
    });
  });
}
