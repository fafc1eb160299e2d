import { onTestFinished, test } from "vitest";
import { startMatrixSimulator } from "../simulators/matrix/simulator.ts";
import { startSlackSimulator } from "../simulators/slack/simulator.ts";
import { startTrueconfSimulator } from "../simulators/trueconf/simulator.ts";
import { threeWayConversation } from "./conversation.ts";

test("posts, replies, edits and deletes cross in all six directions, across a restart", async () => {
  const worlds = await Promise.all([startTrueconfSimulator(), startSlackSimulator(), startMatrixSimulator()]);
  onTestFinished(async () => void (await Promise.all(worlds.map((world) => world.close()))));
  await threeWayConversation(...worlds);
});
