import { type Case, reacted, say, small } from "./case.ts";

const QUEUED = [
  "Ben: first",
  "↩0 Ben: a reply",
  "Ben: its final form",
  "Ben: a caption",
  "[e.bin a177]",
  /^Ben: .*Plans$/,
];

export const QUEUES: Record<string, Case> = {
  "a long message is half sent": {
    bridges: [["office", "community"]],
    async stalls({ office, community, hold }) {
      const held = hold([office], { only: ({ text }) => text?.includes("the tail") });
      await community.post(`the head ${"and so on ".repeat(500)}the tail`);
      await held;
    },
    shows: { office: [/^cleo: the head[and so]+$/, /^cleo: [and so]+the tail$/], community: [/^cleo: the head/] },
  },

  "every kind of task waits in a queue": {
    settings: () => ({ mirror: { topics: true } }),
    async begins(scene) {
      for (const text of ["to edit", "to delete"]) await say(scene, text, scene.team, scene.office, scene.community);
    },
    async stalls({ office, team, community, notes, hold }) {
      const held = hold([office, community]);
      await team.post("first");
      await held;
      await team.edit(notes["to edit"], "edited");
      await team.remove(notes["to delete"]);
      await team.react(notes["to edit"], "🎉");
      await team.world.pin(team.room, team.person, notes["to edit"], true);
      await team.post({ text: "a reply", thread: notes["to edit"] });
      await team.edit(await team.post("a draft"), "its final form");
      await team.remove(await team.post("never to be seen"));
      await team.post({ text: "a caption", file: small("e.bin") });
      team.world.postRaw(team.room, { subtype: "channel_topic", user: team.person, topic: "Plans", text: "Plans" });
    },
    shows: { all: ["Ben: edited +🎉 📌", ...QUEUED], office: ["Ben: edited +🎉", ...QUEUED] },
  },

  "an edit is under way": {
    begins: (scene) => say(scene, "draft", scene.office, scene.team, scene.community),
    stalls: ({ office, team, community, notes, hold }) =>
      Promise.all([hold([team, community]), office.edit(notes.draft, "final")]),
    shows: { all: ["Ana: final"] },
  },

  "a delete is under way": {
    begins: (scene) => say(scene, "a slip", scene.community, scene.office, scene.team),
    stalls: ({ office, team, community, notes, hold }) =>
      Promise.all([hold([office, team]), community.remove(notes["a slip"])]),
    shows: { all: [] },
  },

  "a reaction and its tally are under way": {
    begins: (scene) => say(scene, "news", scene.team, scene.office, scene.community),
    stalls: ({ office, team, community, notes, hold }) =>
      Promise.all([hold([office, community]), team.react(notes.news, "🎉")]),
    shows: { all: ["Ben: news +🎉"] },
  },

  "a reaction is being taken back": {
    async begins(scene) {
      const { office, team, community, notes } = scene;
      await say(scene, "news", office, team, community);
      notes.copy = (await community.copy("news")).id;
      await community.react(notes.copy, "👀");
      await Promise.all([office.copy("👀 1"), reacted(team, "👀")]);
    },
    stalls: ({ office, team, community, notes, hold }) =>
      Promise.all([hold([office, team]), community.react(notes.copy, "👀", false)]),
    shows: { all: ["Ana: news"] },
  },

  "a pin is under way": {
    bridges: [["team", "community"]],
    begins: (scene) => say(scene, "rules", scene.team, scene.community),
    stalls: ({ team, community, notes, hold }) =>
      Promise.all([hold([community]), team.world.pin(team.room, team.person, notes.rules, true)]),
    shows: { all: ["Ben: rules 📌"] },
  },

  "a location is under way": {
    stalls: ({ office, team, community, hold }) =>
      Promise.all([
        hold([team, community]),
        office.world.postLocation(office.room, office.person, { latitude: 52.5, longitude: 13.4, title: "Berlin" }),
      ]),
    shows: { all: [/^Ana: .*Berlin/], office: ["Ana:"] },
  },

  "a file has not been fetched yet": {
    bridges: [["team", "community"]],
    stalls: ({ team, hold }) =>
      Promise.all([
        // A download names no room. The other cases have made theirs by now.
        hold([{ world: team.world }], { only: ({ operation }) => operation === "download" }),
        team.post({ text: "", file: small("f.bin") }),
      ]),
    shows: { all: ["[f.bin 7cfa]"] },
  },

  "a post and an edit have failed, and a notice of that is under way": {
    bridges: [["office", "team"]],
    begins: (scene) => say(scene, "draft", scene.office, scene.team),
    async stalls({ office, team, notes, hold, refuse }) {
      refuse(team);
      const held = hold([office]);
      await office.post("refused at first");
      await held;
      await office.edit(notes.draft, "final");
    },
    shows: {
      office: [
        "Ana: final",
        "Ana: refused at first",
        /^↩1 ⚠️ This message was not delivered to Slack/,
        /^↩0 ⚠️ An edit of this message was not delivered to Slack/,
      ],
      team: ["Ana: final", "Ana: refused at first"],
    },
  },
};
