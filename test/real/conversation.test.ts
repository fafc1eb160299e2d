import { onTestFinished, test } from "vitest";
import { threeWayConversation } from "../e2e/conversation.ts";
import { startSlackSimulator } from "../simulators/slack/simulator.ts";
import { startTrueconfSimulator } from "../simulators/trueconf/simulator.ts";
import { startSynapse } from "./synapse.ts";

test("the three-way conversation passes with Synapse as its Matrix side", { timeout: 600_000 }, async () => {
  const worlds = await Promise.all([startTrueconfSimulator(), startSlackSimulator(), startSynapse()]);
  onTestFinished(async () => void (await Promise.all(worlds.map((world) => world.close()))));
  await threeWayConversation(...worlds);
});
