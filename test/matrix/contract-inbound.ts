import { randomBytes } from "node:crypto";
import { buffer } from "node:stream/consumers";
import { expect, test } from "vitest";
import { writeText } from "../../src/format/text.ts";
import { inlinesOf, paragraph, plain, text } from "../../src/format/tree.ts";
import { path } from "../simulators/matrix/client.ts";
import { testAction } from "../support/adapter-harness.ts";
import { until } from "../support/until.ts";
import { failure, related, scene, signal, textPart } from "./rig.ts";

const editOf = (id, body) => ({ ...related("m.replace", id), "m.new_content": { msgtype: "m.text", body } });
const wording = (words) => ({ "org.matrix.msc1767.text": words });

export function inboundContract(world): void {
  test("a post comes with its author, its time and its formatting", async () => {
    const { room, ana, say, news, eventOf } = await scene(world);
    const id = await say("2*3*4 <b");
    await say("bold", { markup: "<b>bold</b>" });
    const [first, second] = await news();
    const at = (await eventOf(id)).origin_server_ts;
    expect(first).toEqual({ kind: "post", room, at, id, author: { id: ana, name: "Ana" }, body: plain("2*3*4 <b") });
    expect(second.body).toEqual([paragraph(text("bold", { bold: true }))]);
  });

  test("names are those of the room, and someone who takes another's is shown with their id", async () => {
    const { room, ana, client, say, news } = await scene(world);
    const twin = await world.addPerson("Ana");
    await world.post(room, twin, { text: "it is me" });
    await client.setState(room, "m.room.member", { membership: "join", displayname: "Ёжик 🦔" }, ana);
    await say("привет");
    expect((await news()).map(({ kind, author }) => [kind, author.name])).toEqual([
      ["membership", `Ana (${twin})`],
      ["post", `Ana (${twin})`],
      ["post", "Ёжик 🦔"],
    ]);
  });

  test("replies and threads keep their place, and a thread's fallback is no reply", async () => {
    const { ana, say, news } = await scene(world);
    const root = await say("root");
    await say(`> <${ana}> root\n\nreply`, { replyTo: root });
    const inThread = await say("in thread", { thread: root });
    await say("answer", { thread: root, replyTo: inThread });
    expect((await news()).map(({ body, replyTo, thread }) => [writeText(body), replyTo, thread])).toEqual([
      ["root", undefined, undefined],
      ["reply", root, undefined],
      ["in thread", undefined, root],
      ["answer", inThread, root],
    ]);
  });

  test("@room counts only when it is declared by someone who may notify the room", async () => {
    const { room, say, message, news } = await scene(world);
    const everyone = async () => (await news()).map(({ body }) => inlinesOf(body).some((it) => it.type === "everyone"));
    await message({ body: "@room hi", "m.mentions": { room: true } });
    await say("@room hi");
    expect(await everyone()).toEqual([true, false]);
    const levels = await world.owner.state(room, "m.room.power_levels");
    await world.owner.setState(room, "m.room.power_levels", { ...levels, notifications: { room: 50 } });
    await message({ body: "@room hi", "m.mentions": { room: true } });
    expect(await everyone()).toEqual([false]);
  });

  test("an edit names its real sender, and an invalid one is dropped", async () => {
    const { room, ana, client, say, message, news } = await scene(world);
    const id = await say("v1");
    const edit = await message(editOf(id, "v2"));
    await message(editOf(edit, "an edit of an edit"));
    await message(related("m.replace", id));
    await client.send(room, "m.sticker", { body: "another type", ...editOf(id, "another type") });
    await world.edit(room, world.owner.id, id, "forged");
    expect((await news()).slice(1)).toMatchObject([
      { kind: "edit", target: id, author: { id: ana }, body: plain("v2") },
      { kind: "edit", target: id, author: { id: world.owner.id } },
    ]);
  });

  test("redacting an edit brings back the version before", async () => {
    const { room, ana, client, say, message, news } = await scene(world);
    const id = await say("v1");
    await message(editOf(id, "v2"));
    const slip = await message(editOf(id, "a password"));
    await news();
    await client.redact(room, slip);
    expect(await news()).toMatchObject([{ kind: "edit", target: id, author: { id: ana }, body: plain("v2") }]);
  });

  test("a reply or a reaction to an edit means its original, also after a restart", async () => {
    const first = await scene(world);
    const id = await first.say("v1");
    const edit = await first.message(editOf(id, "v2"));
    await first.news();
    await first.stop();
    const second = await first.restart();
    await second.listen();
    await first.say("reply", { replyTo: edit });
    await world.react(first.room, first.ana, edit, "👍", true);
    expect(await first.news(second)).toMatchObject([{ replyTo: id }, { kind: "reaction", target: id }]);
  });

  test.each(["10", "12"])("in version %s, reactions, pins and redactions reach our copies", async (version) => {
    const { room, ana, client, send, news } = await scene(world, { room: { version } });
    const { id: target } = await send(textPart("copy"));
    await world.react(room, ana, target, "👍🏽", true);
    const [reaction] = await news();
    expect(reaction).toMatchObject({ kind: "reaction", target, by: ana, emoji: "👍🏽", added: true });
    const picture = { rel_type: "m.annotation", event_id: target, key: "mxc://example.org/abc" };
    await client.send(room, "m.reaction", { "m.relates_to": picture, shortcode: "parrot" });
    expect(await news()).toMatchObject([{ emoji: ":parrot:" }]);
    await world.react(room, ana, target, "👍🏽", false);
    await world.pin(room, ana, target, true);
    await world.pin(room, ana, target, false);
    await world.remove(room, ana, target);
    expect(await news()).toMatchObject([
      { kind: "delete", target: reaction.id, by: ana },
      { kind: "pin", target, by: ana, pinned: true },
      { kind: "pin", target, by: ana, pinned: false },
      { kind: "delete", target, by: world.owner.id },
    ]);
  });

  test("nothing that the bot does comes back, but another bot's notice does", async () => {
    const { adapter, room, send, news } = await scene(world);
    const sent = await send(textPart("ping"));
    await adapter.edit(sent, textPart("pong"), testAction(room));
    await adapter.reactions.add(sent.id, "👍", testAction(room));
    await adapter.pin(sent.id, true, testAction(room));
    await adapter.remove(sent, testAction(room));
    await world.post(room, await world.addPerson("CI", { bot: true }), { text: "passed" });
    expect(await news()).toMatchObject([{ kind: "membership" }, { tone: "notice", author: { name: "CI", bot: true } }]);
  });

  test("a file keeps its name, caption and thread, and its bytes can be fetched", async () => {
    const { adapter, say, news } = await scene(world);
    const bytes = randomBytes(200_000);
    const root = await say("logs?");
    await say("", { thread: root, file: { name: "схема.qxz", mimeType: "application/octet-stream", bytes } });
    await say("minutes attached", { file: { name: "notes.html", mimeType: "text/html", bytes: Buffer.from("<p>") } });
    const [, bare, captioned] = await news();
    expect(bare).toMatchObject({ body: [], thread: root, files: [{ name: "схема.qxz", size: bytes.length }] });
    expect(captioned).toMatchObject({ body: plain("minutes attached"), files: [{ name: "notes.html" }] });
    expect((await buffer(await adapter.files.open(bare.files[0], signal))).equals(bytes)).toBe(true);
    expect(String(await buffer(await adapter.files.open(captioned.files[0], signal)))).toBe("<p>");
    const missing = { source: { url: bare.files[0].source.url.replace(/[^/]+$/, "missing") } };
    expect(await failure(adapter.files.open(missing, signal))).toMatchObject({ kind: "gone" });
  });

  test("emotes, stickers, voice messages, locations and polls are understood", async () => {
    const { room, client, message, news } = await scene(world);
    await message({ msgtype: "m.emote", body: "waves" });
    await client.send(room, "m.sticker", {
      body: "A cat",
      url: "mxc://a/b",
      info: { mimetype: "image/webp", w: 2, h: 3 },
    });
    await message({
      msgtype: "m.audio",
      body: "v.ogg",
      url: "mxc://a/c",
      info: { duration: 1500 },
      "org.matrix.msc3245.voice": {},
    });
    await message({ msgtype: "m.location", body: "Office", geo_uri: "geo:55.75,-37.6;u=20" });
    await message({ msgtype: "m.location", body: "Nowhere", geo_uri: "geo:91,0" });
    await message({ msgtype: "org.example.new", body: "fallback" });
    const start = "org.matrix.msc3381.poll.start";
    const poll = await client.send(room, start, {
      [start]: { question: wording("Lunch?"), answers: [wording("Yes"), wording("No")] },
    });
    await client.send(room, "org.matrix.msc3381.poll.response", related("m.reference", poll));
    await client.send(room, "org.matrix.msc3381.poll.end", {
      ...related("m.reference", poll),
      ...wording("Top answer: Yes"),
    });

    const events = await news();
    expect(events).toMatchObject([
      { tone: "action", body: plain("waves") },
      { body: [], files: [{ name: "A cat.webp", role: "sticker", width: 2, height: 3 }] },
      { body: [], files: [{ name: "v.ogg", role: "voice", durationMs: 1500 }] },
      { body: [], location: { latitude: 55.75, longitude: -37.6, title: "Office" } },
      { body: plain("Nowhere") },
      { body: plain("fallback") },
      { id: poll },
      { replyTo: poll, body: plain("Top answer: Yes") },
    ]);
    expect(writeText(events[6].body)).toMatch(/^Poll: Lunch\?\s+1\. Yes\n2\. No$/);
  });

  test("each call is announced once, however many join it", async () => {
    const { room, client, news } = await scene(world);
    const attend = (device, content) => world.owner.setState(room, "org.matrix.msc3401.call.member", content, device);
    const present = { application: "m.call", call_id: "", expires: 3_600_000 };
    const first = await attend("_a", present);
    await client.send(room, "org.matrix.msc4075.rtc.notification", { notification_type: "notification" });
    await attend("_b", present);
    await attend("_a", {});
    await attend("_b", { ...present, created_ts: Date.now(), expires: 7_200_000 });
    await attend("_b", {});
    const second = await attend("_b", present);
    const widget = await world.owner.setState(room, "im.vector.modular.widgets", { type: "jitsi" }, "w");
    await world.owner.setState(room, "im.vector.modular.widgets", { type: "jitsi", name: "Renamed" }, "w");
    await client.send(room, "m.call.invite", { call_id: "c1" });
    await client.send(room, "m.call.hangup", { call_id: "c1" });
    expect(await news()).toMatchObject([first, second, widget, "call:c1"].map((id) => ({ kind: "call", id })));
  });

  test("joins, leaves, topics, titles and typing are told", async () => {
    const { room, ana, client, sink, news } = await scene(world);
    const guest = await world.member(room, await world.addPerson("Guest"));
    await guest.call("POST", path`/rooms/${room}/leave`, {});
    await world.owner.setState(room, "m.room.topic", { topic: "<b>Plans" });
    await world.owner.setState(room, "m.room.name", { name: "Renamed" });
    expect(await news()).toMatchObject([
      { kind: "membership", joined: true, author: { id: guest.id, name: "Guest" } },
      { kind: "membership", joined: false, author: { id: guest.id, name: "Guest" } },
      { kind: "topic", field: "topic", text: "<b>Plans", author: { name: "Owner" } },
      { kind: "topic", field: "title", text: "Renamed" },
    ]);
    await client.call("PUT", path`/rooms/${room}/typing/${ana}`, { typing: true, timeout: 30_000 });
    await until(() => sink.typings.includes(room));
  });

  test("a post can be fetched as it stands", async () => {
    const { adapter, room, ana, say, message } = await scene(world, { listen: false });
    const fetchPost = (id) => adapter.fetchPost(room, id, signal);
    const id = await say("v1", { thread: await say("root") });
    const original = await fetchPost(id);
    expect(original).toMatchObject({ id, author: { name: "Ana" }, body: plain("v1") });
    const edit = await message(editOf(id, "v2"));
    await world.edit(room, world.owner.id, id, "forged");
    expect(await fetchPost(id)).toEqual({ ...original, body: plain("v2"), edited: true });
    await world.remove(room, ana, id);
    for (const absent of [id, edit, "$unknown"]) expect(await fetchPost(absent)).toBeUndefined();
  });
}
