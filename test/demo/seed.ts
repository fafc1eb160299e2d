import { readFileSync } from "node:fs";
import { until } from "../support/until.ts";
import type { Pane, Post } from "./pane.ts";

const PATIENCE_MS = 60_000;

/** The opening conversation. It crosses the real bridge, like everything after it. */
export async function seed(panes: readonly Pane[]): Promise<void> {
  const [trueconf, slack, matrix] = panes;

  const arrival = (pane: Pane, words: string) =>
    until(
      async () => (await pane.messages()).find((seen) => `${seen.text} ${seen.file?.name}`.includes(words)),
      `"${words}" to reach ${pane.platform.title}`,
      PATIENCE_MS,
    );

  /** Returns the message's id in each pane, once it is in all of them. */
  async function say(pane: Pane, words: string, post: Post) {
    await pane.post(post);
    return new Map(await Promise.all(panes.map(async (it) => [it, (await arrival(it, words)).id] as const)));
  }

  await say(trueconf, "Morning", { markdown: "Morning! Is **version 2.4** ready to go out?" });
  const list = await say(slack, "Nearly", {
    markdown: "Nearly. What is left:\n- run `npm test` once more\n- ~~fix the login page~~ _done_",
  });
  const green = await say(matrix, "All green", { markdown: "All green. Your call, @Ana", thread: list.get(matrix) });
  await say(trueconf, "Ship it", { markdown: "Ship it 🚀", replyTo: green.get(trueconf) });
  const bytes = readFileSync(new URL("banner.png", import.meta.url));
  const banner = await say(matrix, "banner.png", {
    markdown: "",
    file: { name: "banner.png", mimeType: "image/png", bytes },
  });

  await slack.toggleReaction(list.get(slack)!, "👍");
  await matrix.toggleReaction(list.get(matrix)!, "👍");
  await matrix.toggleReaction(list.get(matrix)!, "🎉");
  await slack.toggleReaction(banner.get(slack)!, "❤️");
  for (const tally of ["👍 2", "🎉 1", "❤"]) await arrival(trueconf, tally);
}
