import { createRequire } from "node:module";
import { EMOJI_TABLE } from "../adapters/slack/dialect/emoji-table.cjs";

/** An esbuild plugin that bundles the finished table. It goes under its library's name, so the inventory lists that. */
export const emojiTable = {
  name: "emoji-table",
  setup(build) {
    const path = createRequire(import.meta.url).resolve("emoji-datasource");
    const contents = `export const EMOJI_TABLE = ${JSON.stringify(EMOJI_TABLE)};`;
    build.onResolve({ filter: /\/emoji-table\.cjs$/ }, () => ({ path }));
    build.onLoad({ filter: /emoji-datasource.emoji\.json$/ }, () => ({ contents }));
  },
};
