import assert from "node:assert/strict";
import { stored } from "../../real/encryption-rig.ts";
import { until } from "../../support/until.ts";
import { type Case, reacted } from "./case.ts";

export const MATRIX: Record<string, Case> = {
  "ghosts edit their copies": {
    bridges: [["team", "ghosts"]],
    async begins(scene) {
      const { team, ghosts, notes } = scene;
      for (const text of ["draft", "a slip"]) notes[text] = await team.post(text);
      await until(async () => (await ghosts.world.messages(ghosts.room)).length === 2, "the ghost's copies");
      await team.react(notes.draft, "🎉");
      await reacted(ghosts, "🎉");
    },
    stalls: ({ team, ghosts, notes, hold }) => Promise.all([hold([ghosts]), team.react(notes.draft, "👀")]),
    async goesOn({ team, ghosts, notes }) {
      await team.edit(notes.draft, "final");
      await team.react(notes.draft, "🎉", false);
      await team.remove(notes["a slip"]);
      await team.post("the same ghost");
      await until(async () => (await ghosts.world.messages(ghosts.room)).some(({ text }) => text.includes("same")));
      const senders = (await ghosts.world.messages(ghosts.room)).map(({ sender }) => sender);
      assert.match([...new Set(senders)].join(" "), /^@_chatspan_slack\S+$/);
    },
    shows: { all: ["Ben: final +👀", "Ben: the same ghost"] },
  },

  "the keys decrypt": {
    lostInRestore: true,
    encrypted: true,
    bridges: [["team", "community"]],
    async begins(scene) {
      const { team, community, notes } = scene;
      const { world, room } = community;
      await world.member(room, community.person);
      await world.encrypt(room);
      const client = await scene.client();
      await client.meets(room, world.bot.id);
      await client.say(room, "hush, before");
      await team.copy("hush, before");
      notes.draft = await team.post("hush, a draft");
      notes.copy = (await client.sees(room, world.bot.id, "hush, a draft")).id;
    },
    stalls: ({ team, community, hold }) => Promise.all([hold([community]), team.post("hush, queued")]),
    async meanwhile({ community: { room }, client }) {
      await (await client()).say(room, "hush, under the old room key");
      await (await client()).ask("rotate", room);
      await (await client()).say(room, "hush, under a key sent through the old session");
    },
    async goesOn({ team, community: { world, room }, notes, client }) {
      // The person's old keys are not kept, so this is a new device of hers.
      const device = await client();
      await team.copy("old session");
      await device.meets(room, world.bot.id);
      assert.deepEqual(await device.ask("devicesOf", world.bot.id), [true], "one device, cross-signed");
      await device.say(room, "hush, from a new device");
      await team.copy("new device");
      await team.edit(notes.draft, "hush, final");
      assert.equal((await device.sees(room, world.bot.id, "hush, final"))["m.relates_to"].event_id, notes.copy);
      assert.equal((await device.reads(room, world.bot.id)).length, 3, "the draft, the queued post and the edit");
      assert.doesNotMatch(JSON.stringify(await stored(world, room)), /hush,/);
    },
    shows: {
      team: [
        "cleo: hush, before",
        "Ben: hush, final",
        "Ben: hush, queued",
        "cleo: hush, under the old room key",
        "cleo: hush, under a key sent through the old session",
        "cleo: hush, from a new device",
      ],
      community: [],
    },
  },
};
