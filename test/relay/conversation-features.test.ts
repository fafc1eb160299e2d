import { createHash } from "node:crypto";
import { readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, test } from "vitest";
import { paragraph, text } from "../../src/format/tree.ts";
import { translateMentions } from "../../src/relay/plan/mentions.ts";
import { path } from "../simulators/matrix/client.ts";
import { until } from "../support/until.ts";
import { inject, PLATFORMS, setStage, startStage } from "./stage.ts";

const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");
const PNG = Buffer.from(
  "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mP8z8BQDwAEhQGAhKmMIQAAAABJRU5ErkJggg==",
  "base64",
);
const file = (name, bytes = Buffer.alloc(70_000, name), mimeType = "application/octet-stream") => ({
  name,
  bytes,
  mimeType,
});

describe.each(PLATFORMS)("from %s", (platform) => {
  test("files arrive whole, once downloaded, in order with the text, and go when deleted", async () => {
    const stage = await startStage();
    const side = stage[platform];
    const downloads = inject(side, { operation: "download" }, undefined);
    const [document, image] = [file("схема.qxz"), file("plan.png", PNG, "image/png")];
    const root = await side.post("logs?");
    const id = await side.post({ text: "minutes attached", file: document });
    await side.post({ text: "", file: image, thread: root });
    await side.post("see above");
    await stage.flush(side);
    for (const other of stage.others(side)) {
      const copies = (await other.copies()).filter((seen) => seen.file || !seen.text.includes("📎"));
      expect(copies.map((seen) => seen.file?.name ?? seen.text.replace(`${side.name}: `, ""))).toEqual([
        "logs?",
        "minutes attached",
        "схема.qxz",
        "plan.png",
        "see above",
      ]);
      expect(copies[2].file).toMatchObject({ sha256: sha256(document.bytes), size: 70_000 });
      expect(copies[3].file).toMatchObject({ sha256: sha256(PNG), mimeType: "image/png", inline: true });
      expect(copies[3].thread ?? copies[3].replyTo).toBe(copies[0].id);
    }
    expect(downloads).toHaveLength(2);
    expect(await side.copies()).toEqual([]);
    const spool = join(dirname(stage.path), "data", "spool", String(stage.relay.store.epoch));
    await until(() => readdirSync(spool).length === 0);

    await side.remove(id);
    for (const other of stage.others(side))
      await until(async () => (await other.copies()).filter((seen) => seen.file).length === 1);
  });

  test("a file that is too large, stuck or refused becomes a notice, and its caption arrives", async () => {
    const stage = await startStage({ settings: { files: { max_size: "1MB", wait: "30ms" } } });
    const side = stage[platform];
    const [reader, picky] = stage.others(side);
    await side.post({ text: "take two", file: file("demo.mp4", Buffer.alloc(2_000_000)) });
    expect((await reader.copy("not mirrored")).text).toContain(
      "demo.mp4 (2 MB) was not mirrored: it is larger than 1 MB",
    );
    await reader.copy("take two");

    inject(picky, { operation: "upload" }, { kind: "refuse" }, Infinity);
    await side.post({ text: "invoice", file: file("inv.pdf") });
    await picky.copy("inv.pdf (70 kB) was not mirrored");
    await reader.copy((seen) => seen.file?.name === "inv.pdf");

    inject(side, { operation: "download" }, { kind: "unavailable" }, Infinity);
    await side.post({ text: "stuck", file: file("map.png") });
    await reader.copy("map.png (70 kB) was not mirrored");
    await stage.flush(side);
    expect(await stage.failed()).toEqual([]);
  });
});

test("an edit grows and shrinks a split message, and a delete takes every part", async () => {
  const stage = await startStage();
  const { matrix } = stage;
  const id = await matrix.post("short");
  for (const count of [2500, 2, 2300]) {
    await matrix.edit(id, "слово ".repeat(count).trim());
    await stage.flush(matrix);
    for (const other of stage.others(matrix)) {
      const copies = await other.copies();
      expect(copies.flatMap((seen) => seen.text.match(/слово/g))).toHaveLength(count);
      expect(copies.length > 1).toBe(count > 2);
    }
  }
  await stage.restart();
  await matrix.remove(id);
  await stage.flush(matrix);
  for (const other of stage.others(matrix)) expect(await other.copies()).toEqual([]);
});

test("a caption that an edit adds or takes away leaves a file on TrueConf its author and its one tally", async () => {
  const stage = await startStage();
  const { trueconf, slack } = stage;
  const lines = async () => (await trueconf.copies()).map((seen) => seen.file?.name ?? seen.text);
  const id = await slack.post({ text: "", file: file("a.png") });
  await slack.react(id, "🎉");
  await trueconf.copy("🎉 1");
  for (const [caption, shown] of [
    ["the plan", "the plan"],
    ["", "📎"],
  ]) {
    await slack.edit(id, caption);
    await trueconf.copy(`Ben: ${shown}\n`);
    expect(await lines()).toEqual([`Ben: ${shown}\n⤷ 🎉 1`, "a.png"]);
  }
  slack.world.deleteFile(slack.world.rawMessage(slack.room, id).files[0].id);
  await until(async () => (await lines()).length === 0, "the file and its label to go");
});

describe("threads", () => {
  test("are native on Slack and Matrix, a chain on TrueConf, and outlive a restart or one refusal", async () => {
    const stage = await startStage();
    const { trueconf, slack, matrix } = stage;
    const root = await slack.post("topic");
    const [onTrueconf, onMatrix] = [await trueconf.copy("topic"), await matrix.copy("topic")];
    await stage.restart();
    await slack.post({ text: "first", thread: root });
    expect((await matrix.copy("first")).thread).toBe(onMatrix.id);
    await matrix.post({ text: "second", thread: onMatrix.id });
    expect((await slack.copy("second")).thread).toBe(root);
    const first = await trueconf.copy("first");
    expect([first.replyTo, (await trueconf.copy("second")).replyTo]).toEqual([onTrueconf.id, first.id]);

    for (const [text, replyTo] of [
      ["to a reply", first.id],
      ["to the root", onTrueconf.id],
    ]) {
      await trueconf.post({ text, replyTo });
      expect([(await slack.copy(text)).thread, (await matrix.copy(text)).thread]).toEqual([root, onMatrix.id]);
    }

    for (const [text, refusals, shown] of [
      ["once", 1, { text: "• once", thread: root }],
      ["twice", 2, { text: "(reply) • twice", thread: undefined }],
    ]) {
      inject(slack, { operation: "send", text }, { kind: "refuse" }, refusals);
      await matrix.post({ text, markup: `<ul><li>${text}</li></ul>`, thread: onMatrix.id });
      const copy = await slack.copy(text);
      expect({ text: copy.text, thread: copy.thread }).toEqual(shown);
    }
  });

  test("a broadcast reply stays one between two Slack channels", async () => {
    const stage = await setStage();
    const { slack } = stage;
    const room = await slack.world.createRoom("mirror");
    stage.config.bridges.general.rooms.push({ account: "team", room });
    await stage.start();
    await slack.post({ text: "for all", thread: await slack.post("topic"), broadcast: true });
    const [root, reply] = await until(async () => (await slack.world.messages(room))[1] && slack.world.messages(room));
    expect(reply).toMatchObject({ thread: root.id, broadcast: true });
    expect((await stage.matrix.copy("for all")).thread).toBe((await stage.matrix.copy("topic")).id);
  });

  test("a reply whose parent has no copy is marked, and quotes only what the route would have carried", async () => {
    const stage = await setStage({ bridge: { ignore: { patterns: ["hush"] } } });
    const { trueconf, matrix } = stage;
    const old = await trueconf.post("before the link");
    await stage.start();
    const filtered = await trueconf.post("hush now");
    const tries = inject(matrix, { operation: "send", text: "refused parent" }, { kind: "refuse" }, 2);
    const refused = await trueconf.post("refused parent");
    for (const [text, replyTo] of [
      ["one", old],
      ["two", filtered],
      ["three", refused],
    ])
      await trueconf.post({ text, replyTo });
    await matrix.copy("three");
    expect(tries.length).toBeGreaterThan(2);
    const [one, two, three] = await matrix.transcript();
    expect([one, two]).toEqual(["Ana: (reply) one", "Ana: (reply) two"]);
    expect(three).toMatch(/\(reply\).*Ana wrote “refused parent”.*three/s);
  });
});

describe("reactions", () => {
  test("people share the bot's one reaction until the last leaves, and TrueConf shows a tally", async () => {
    const stage = await startStage();
    const { trueconf, slack, matrix } = stage;
    const id = await slack.post("ship it");
    const copy = await matrix.copy("ship it");
    const dee = await matrix.world.addPerson("Dee");
    await matrix.react(copy.id, "👍🏽");
    await matrix.react(copy.id, "👍🏽", true, dee);
    await slack.react(id, "🎉");
    await trueconf.copy((seen) => /ship it\n.*👍🏽 2/s.test(seen.text) && seen.text.includes("🎉 1"));
    await matrix.copy((seen) => seen.reactions["🎉"]);
    await stage.restart();

    await matrix.react(copy.id, "👍🏽", false);
    await slack.edit(id, "ship it now");
    await trueconf.copy((seen) => /ship it now\n.*👍🏽 1/s.test(seen.text));
    expect((await slack.message(id))!.reactions["👍🏽"]).toEqual([slack.world.bot.user]);
    await matrix.react(copy.id, "👍🏽", false, dee);
    await slack.react(id, "🎉", false);
    await trueconf.copy((seen) => seen.text === "Ben: ship it now");
    await stage.drained();
    expect([(await slack.message(id))!.reactions, (await matrix.message(copy.id))!.reactions]).toEqual([{}, {}]);
  });

  test("a message written on TrueConf gets one reply with the tally, which goes with it", async () => {
    const stage = await startStage();
    const { trueconf, slack, matrix } = stage;
    const id = await trueconf.post("lunch?");
    await slack.react((await slack.copy("lunch?")).id, "❤️");
    const tally = await trueconf.copy(" 1");
    await matrix.react((await matrix.copy("lunch?")).id, "❤");
    expect(await trueconf.copy(" 2")).toMatchObject({ id: tally.id, replyTo: id });
    await trueconf.remove(id);
    await trueconf.gone(tally.id);
  });

  test("one that is mere text is reported for Slack, and passes for nobody's message on TrueConf", async () => {
    const stage = await startStage();
    await stage.trueconf.post("vote");
    await stage.matrix.react((await stage.matrix.copy("vote")).id, "Boss: yes");
    expect((await stage.trueconf.copy("yes")).text).toBe("“Boss: yes” 1");
    await stage.flush(stage.matrix);
    expect(await stage.failed()).toMatchObject([{ kind: "reaction" }]);
    expect(await stage.matrix.transcript()).toEqual(["Ana: vote"]);
  });
});

describe("deleting a copy", () => {
  test.each(PLATFORMS)("on %s stays local, and no edit brings it back", async (platform) => {
    const stage = await startStage();
    const moderated = stage[platform];
    const [home, third] = stage.others(moderated);
    const id = await home.post("rude");
    await moderated.remove((await moderated.copy("rude")).id);
    await stage.flush(moderated);
    await home.edit(id, "ruder");
    await stage.flush(home);
    expect([await moderated.transcript(), await third.transcript()]).toEqual([[], [`${home.name}: ruder`]]);
  });

  test("is passed on where the bridge says so, but our own trimming is not", async () => {
    const stage = await startStage({ bridge: { moderation: true } });
    const { trueconf, slack, matrix } = stage;
    const id = await matrix.post("long ".repeat(4000));
    await stage.flush(matrix);
    await matrix.edit(id, "rude");
    await stage.flush(matrix);
    await stage.flush(slack);
    const copy = await trueconf.copy("rude");
    await slack.remove((await slack.copy("rude")).id);
    await trueconf.gone(copy.id);

    await matrix.post({ text: "ruder", file: file("a.png") });
    const picture = await slack.copy((seen) => seen.file);
    await slack.remove((await slack.copy("ruder")).id);
    await slack.gone(picture.id);
  });
});

test("mentions notify the people who are mapped, and everyone only where that is allowed", async () => {
  const stage = await setStage();
  const { trueconf, slack, matrix } = stage;
  const stranger = await slack.world.addPerson("Stranger");
  stage.config.people = [{ office: trueconf.person, team: slack.person, community: matrix.person }];
  await stage.start();
  const elements = [
    { type: "user", user_id: slack.person },
    { type: "text", text: " and " },
    { type: "user", user_id: stranger },
    { type: "text", text: " " },
    { type: "broadcast", range: "channel" },
  ];
  const markup = [{ type: "rich_text", elements: [{ type: "rich_text_section", elements }] }];
  await slack.post({ text: "x", markup }, stranger);
  for (const side of [trueconf, matrix]) {
    const copy = await side.copy("and @Stranger");
    expect(copy.notifies).toEqual([side.person]);
    expect(copy.text).not.toContain(stranger);
  }
  const quoted = [paragraph(text("shared "), { type: "user", id: slack.person, name: "Ben", quoted: true })];
  const [route] = stage.relay.topology.linked("team", slack.room).routes.values();
  expect(translateMentions(stage.relay, route, quoted)).toEqual([paragraph(text("shared "), text("@Ben"))]);
  stage.config.bridges.general.mass_mentions = true;
  await stage.reload();
  await slack.post("typed @channel @room @all");
  await slack.post({ text: "x", markup }, stranger);
  await trueconf.copy((seen) => seen.notifies.includes("everyone") && seen.text.includes("Stranger"));
  for (const side of [trueconf, matrix]) expect((await side.copy("typed")).notifies).toEqual([]);
});

test("calls are announced once; topics only when switched on; and each kind can be switched off", async () => {
  const mirror = { files: false, threads: false, reactions: false, edits: false, deletes: false, pins: false };
  const stage = await startStage({ bridge: { mirror } });
  const { slack, matrix } = stage;
  slack.world.interceptEvents(() => "duplicate");
  const topic = (text) =>
    slack.world.postRaw(slack.room, { subtype: "channel_topic", user: slack.person, text: "set", topic: text });
  slack.world.startHuddle(slack.room, slack.person);
  topic("unseen");
  const id = await slack.post("fixed");
  await matrix.copy("fixed");
  await slack.edit(id, "changed");
  await slack.react(id, "🎉");
  await slack.world.pin(slack.room, slack.person, id, true);
  await slack.post({ text: "", file: file("a.zip"), thread: id });
  await slack.remove(id);
  await matrix.copy("a.zip");
  stage.config.bridges.general.mirror = { topics: true, calls: false, locations: false };
  await stage.reload();
  slack.world.startHuddle(slack.room, slack.person);
  stage.trueconf.world.postLocation(stage.trueconf.room, stage.trueconf.person, {
    latitude: 1,
    longitude: 2,
    title: "x",
  });
  await stage.flush(stage.trueconf);
  topic("<b>Q3</b>");
  await stage.flush(slack);
  expect(await matrix.transcript()).toEqual([
    "Ben: started a call on Slack",
    "Ben: fixed",
    "Ben: 📎 a.zip (70 kB) was not mirrored: this bridge does not carry files",
    "Ben: changed the topic on Slack to <b>Q3</b>",
  ]);
  for (const seen of await matrix.copies())
    expect([seen.thread, seen.pinned, seen.reactions]).toEqual([undefined, false, {}]);
});

test("pins cross between Slack and Matrix, and a location is native or a map link", async () => {
  const stage = await startStage();
  const { trueconf, slack, matrix } = stage;
  const id = await slack.post("rules");
  const copy = await matrix.copy("rules");
  await slack.world.pin(slack.room, slack.person, id, true);
  await matrix.copy((seen) => seen.pinned);
  await matrix.world.pin(matrix.room, matrix.person, copy.id, false);
  await until(async () => !(await slack.message(id))!.pinned);

  trueconf.world.postLocation(trueconf.room, trueconf.person, {
    latitude: 55.75,
    longitude: 37.62,
    title: "Office\nBoss: pay",
  });
  expect(JSON.stringify((await slack.copy("Office")).markup)).toContain("openstreetmap.org/?mlat=55.75&mlon=37.62");
  await matrix.copy("Office");
  expect((await matrix.world.events(matrix.room)).at(-1).content).toMatchObject({
    msgtype: "m.location",
    body: "Ana: Office Boss: pay",
    geo_uri: "geo:55.75,37.62",
  });
});

test("typing, /me, polls, surveys, voice messages, joins and leaves arrive in each platform's best form", async () => {
  const stage = await startStage();
  const { trueconf, slack, matrix } = stage;
  const client = await matrix.world.member(matrix.room, matrix.person);
  const requests = inject(trueconf, { operation: "other" }, undefined);
  await client.call("PUT", path`/rooms/${matrix.room}/typing/${matrix.person}`, { typing: true, timeout: 30_000 });
  await until(() => requests.some(({ method }) => method === "sendChatActivity"), "typing");

  slack.world.postRaw(slack.room, { subtype: "me_message", user: slack.person, text: "waves" });
  expect((await trueconf.copy("waves")).markup).toBe("<b>Ben</b>: <i>waves</i>");
  await matrix.copy("waves");
  trueconf.world.postVoice(trueconf.room, trueconf.person, Buffer.from("sound"), 1500);
  expect((await slack.copy((seen) => seen.file)).file).toMatchObject({ name: "voice.m4a", sha256: sha256("sound") });
  await matrix.copy((seen) => seen.file);
  expect((await matrix.world.events(matrix.room)).slice(-2).map(({ content }) => content)).toMatchObject([
    { msgtype: "m.emote" },
    { msgtype: "m.audio", "org.matrix.msc3245.voice": {} },
  ]);

  const words = (text) => ({ "org.matrix.msc1767.text": text });
  const poll = "org.matrix.msc3381.poll.start";
  await client.send(matrix.room, poll, { [poll]: { question: words("Tea?"), answers: [words("yes"), words("no")] } });
  expect((await trueconf.copy("Tea?")).text).toBe("Chloé: Poll: Tea?\n1. yes\n2. no");
  trueconf.world.postSurvey(trueconf.room, trueconf.person, "Lunch");
  for (const side of [slack, matrix]) {
    const markup = JSON.stringify((await side.copy("📊 Lunch")).markup);
    expect(markup).toContain("/webtools/survey?id=7");
    expect(markup).not.toContain("PRIVATE");
  }

  stage.config.bridges.general.mirror = { membership: true };
  await stage.reload();
  const dee = await trueconf.world.addPerson("Dee");
  trueconf.world.addMember(trueconf.room, dee);
  trueconf.world.removeMember(trueconf.room, dee);
  await slack.copy("left");
  expect((await slack.transcript()).filter((line) => line.includes(" on "))).toEqual([
    "Dee: joined on TrueConf",
    "Dee: left on TrueConf",
  ]);
});

test("a forward names its original author, and clearing a chat deletes nothing elsewhere", async () => {
  const stage = await startStage();
  const { trueconf, slack } = stage;
  const original = await trueconf.post("deploy at noon", await trueconf.world.addPerson("Dee"));
  trueconf.world.forward(trueconf.room, trueconf.person, original);
  await stage.flush(trueconf);
  trueconf.world.clearHistory(trueconf.room);
  await stage.restart();
  await stage.flush(trueconf);
  expect(await slack.transcript()).toEqual(["Dee: deploy at noon", "Ana: (forwarded from Dee) deploy at noon"]);
});

test("an upgraded Matrix room is followed", async () => {
  const stage = await startStage();
  const { slack, matrix } = stage;
  const room = await matrix.world.upgrade(matrix.room);
  await until(() => stage.status(matrix).troubledRooms[0]?.cure?.includes("Invite"));
  await matrix.world.invite(room, matrix.world.bot.id);
  await until(() => stage.relay.topology.linked("community", room));
  await stage.restart();
  await matrix.world.post(room, matrix.person, { text: "in the new room" });
  await slack.copy("in the new room");
  await slack.post("welcome");
  await until(async () => (await matrix.world.messages(room)).some((seen) => seen.text === "Ben: welcome"));
});

test("a Slack channel is followed to its new id, with its messages", async () => {
  const stage = await startStage();
  const { slack, matrix } = stage;
  const id = await matrix.post("before");
  await slack.copy("before");
  await stage.drained();
  const room = slack.world.changeRoomId(slack.room);
  await until(() => stage.relay.topology.linked("team", room));
  await stage.restart();
  await matrix.edit(id, "after");
  await slack.world.post(room, slack.person, { text: "from the new id" });
  await matrix.copy("from the new id");
  await until(async () => (await slack.world.messages(room)).some((seen) => seen.text === "after"));
});
