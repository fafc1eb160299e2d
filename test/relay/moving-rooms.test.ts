import { test } from "vitest";
import { until } from "../support/until.ts";
import { startStage } from "./stage.ts";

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
