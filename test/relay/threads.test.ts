import { expect, test } from "vitest";
import { until } from "../support/until.ts";
import { inject, setStage, startStage } from "./stage.ts";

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

test("a reply that comes before its parent, whose event was lost, arrives with a quote", async () => {
  const stage = await startStage();
  const { trueconf, slack } = stage;
  await stage.flush(slack);
  slack.world.interceptEvents(() => "drop");
  const thread = await slack.post("unheard");
  slack.world.interceptEvents(undefined);
  await slack.post({ text: "answer", thread });
  expect((await trueconf.copy("answer")).text).toMatch(/^Ben: \(reply\)\s+│ Ben wrote “unheard”\s+answer$/);
});
