import { expect, test } from "vitest";
import { paragraph, text } from "../../src/format/tree.ts";
import { translateMentions } from "../../src/relay/plan/mentions.ts";
import { path } from "../simulators/matrix/client.ts";
import { file, sha256 } from "../support/samples.ts";
import { until } from "../support/until.ts";
import { inject, setStage, startStage } from "./stage.ts";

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

test("a contact arrives as its card or its name, and typing can be switched off", async () => {
  const stage = await startStage({ bridge: { mirror: { typing: false } } });
  const { trueconf, slack, matrix } = stage;
  const card = file("dee.vcf", Buffer.from("BEGIN:VCARD\nFN:Dee\nEND:VCARD\n"), "text/vcard");
  const dee = await trueconf.world.addPerson("Dee");
  await trueconf.post({ text: "", file: card });
  await trueconf.post({ text: "Dee", markup: `<a href="trueconf:${dee}&do=profile">Dee</a>` });
  for (const side of [slack, matrix]) {
    expect((await side.copy((seen) => seen.file)).file).toMatchObject({ name: "dee.vcf", sha256: sha256(card.bytes) });
    expect(await side.copy("@Dee")).toMatchObject({ notifies: [] });
  }

  const requests = inject(trueconf, { operation: "other" }, undefined);
  const client = await matrix.world.member(matrix.room, matrix.person);
  await client.call("PUT", path`/rooms/${matrix.room}/typing/${matrix.person}`, { typing: true, timeout: 30_000 });
  await stage.flush(matrix);
  expect(requests.map(({ method }) => method)).not.toContain("sendChatActivity");
});
