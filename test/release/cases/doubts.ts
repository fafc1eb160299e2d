import { sha256 } from "../../support/samples.ts";
import { type Case, small } from "./case.ts";

const AUTHORS = { office: "Ana", team: "Ben", community: "cleo" };

/** A text or a file whose request is on its way to each room when the release dies. */
function inDoubt(account: keyof typeof AUTHORS, arrives: boolean, fileName?: string): Case {
  const file = fileName && small(fileName);
  const author = AUTHORS[account];
  return {
    async stalls(scene) {
      const others = scene.sides.filter((side) => side !== scene[account]);
      const held = scene.hold(others, { arrives, only: ({ text }) => !text?.includes("📎") });
      scene.notes.doubtful = await scene[account].post(file ? { text: "", file } : "in doubt");
      await held;
      await scene[account].post("behind it");
    },
    goesOn: async (scene) => file ?? scene[account].edit(scene.notes.doubtful, "settled"),
    shows: {
      all: [file ? `[${fileName} ${sha256(file.bytes).slice(0, 4)}]` : `${author}: settled`, `${author}: behind it`],
    },
  };
}

export const DOUBTS: Record<string, Case> = {
  "a text in doubt had arrived from TrueConf": inDoubt("office", true),
  "a text in doubt had arrived from Slack": inDoubt("team", true),
  "a text in doubt had not arrived from TrueConf": inDoubt("office", false),
  "a text in doubt had not arrived from Matrix": inDoubt("community", false),
  "a file in doubt had arrived from TrueConf": inDoubt("office", true, "a.bin"),
  "a file in doubt had arrived from Matrix": inDoubt("community", true, "b.bin"),
  "a file in doubt had not arrived from Slack": inDoubt("team", false, "c.bin"),
  "a file in doubt had not arrived from Matrix": inDoubt("community", false, "d.bin"),
};
