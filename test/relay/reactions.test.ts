import { expect, test } from "vitest";
import { startStage } from "./stage.ts";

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
