import { type Case, copies, reacted, say } from "./case.ts";

export const MAPPINGS: Record<string, Case> = {
  "old messages are edited, deleted and answered": {
    async begins(scene) {
      for (const [index, side] of scene.sides.entries()) {
        const others = scene.sides.filter((it) => it !== side);
        for (const text of [`kept ${index}`, `doomed ${index}`]) await say(scene, text, side, ...others);
      }
    },
    async goesOn({ sides, notes }) {
      for (const [index, side] of sides.entries()) {
        const next = sides[(index + 1) % sides.length];
        await side.edit(notes[`kept ${index}`], `edited ${index}`);
        await side.remove(notes[`doomed ${index}`]);
        await next.post({ text: `answer ${index}`, replyTo: (await next.copy(`edited ${index}`)).id });
        await copies(
          sides.filter((it) => it !== next),
          `answer ${index}`,
        );
      }
    },
    shows: {
      all: [
        "Ana: edited 0",
        "Ben: edited 1",
        "cleo: edited 2",
        "↩0 Ben: answer 0",
        "↩1 cleo: answer 1",
        "↩2 Ana: answer 2",
      ],
    },
  },

  "old reactions are taken back, and joined by new ones": {
    async begins(scene) {
      const { office, team, community, notes } = scene;
      await say(scene, "news", team, office, community);
      await team.react(notes.news, "🎉");
      await office.copy("🎉 1");
      await community.react((await community.copy("news")).id, "👀");
      await Promise.all([office.copy("👀 1"), reacted(team, "👀"), reacted(community, "🎉")]);
    },
    async goesOn({ team, community, notes }) {
      await community.react((await community.copy("news")).id, "👀", false);
      await team.react(notes.news, "🎉", false);
      await team.react(notes.news, "🚀");
    },
    shows: { all: ["Ben: news +🚀"] },
  },

  "events came out of order, and while nothing ran": {
    lostInRestore: true,
    bridges: [
      ["team", "community"],
      ["office", "community"],
    ],
    begins: (scene) => say(scene, "before", scene.office, scene.community),
    async stalls({ team }) {
      team.world.interceptEvents(() => "drop");
      const posted = team.post("unannounced");
      team.world.interceptEvents(undefined);
      await team.edit(await posted, "edited ahead of itself");
    },
    async meanwhile({ office, community, notes }) {
      await office.edit(notes.before, "edited meanwhile");
      await community.post("written meanwhile");
    },
    shows: {
      team: ["Ben: edited ahead of itself", "cleo: written meanwhile"],
      community: ["Ana: edited meanwhile", "cleo: written meanwhile", "Ben: edited ahead of itself"],
      office: ["Ana: edited meanwhile", "cleo: written meanwhile"],
    },
  },

  "two accounts reach one room": {
    bridges: [
      ["team", "office"],
      ["annex", "community"],
    ],
    async begins(scene) {
      await say(scene, "to both", scene.team, scene.office, scene.community);
      await say(scene, "through the annex", scene.community, scene.team);
    },
    async stalls({ office, team, community, hold }) {
      await Promise.all([hold([office, community]), team.post("queued twice")]);
    },
    async goesOn({ office, team, community, notes }) {
      await team.edit(notes["to both"], "edited for both");
      await community.edit(notes["through the annex"], "edited by the annex");
      await office.post("through the team");
      await team.copy("through the team");
    },
    shows: {
      team: ["Ben: edited for both", "cleo: edited by the annex", "Ben: queued twice", "Ana: through the team"],
      office: ["Ben: edited for both", "Ben: queued twice", "Ana: through the team"],
      community: ["Ben: edited for both", "cleo: edited by the annex", "Ben: queued twice"],
    },
  },
};
