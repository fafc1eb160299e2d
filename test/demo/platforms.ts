import { writeMatrix } from "../../adapters/matrix/dialect/write.ts";
import { writeRichText } from "../../adapters/slack/dialect/rich-text-write.ts";
import { writeTrueconf } from "../../adapters/trueconf/dialect.ts";
import type { RichText } from "../../src/format/tree.ts";
import { startMatrixSimulator } from "../simulators/matrix/simulator.ts";
import { startSlackSimulator } from "../simulators/slack/simulator.ts";
import { startTrueconfSimulator } from "../simulators/trueconf/simulator.ts";
import type { Draft, Simulator } from "../simulators/world.ts";
import { showBlocks } from "./blocks.ts";
import { type Html, showHtml } from "./html.ts";

/** What a platform's own app does with the messages that it sends and gets. */
export interface Platform {
  readonly title: string;
  /** Who writes in its pane. */
  readonly user: string;
  readonly roomTitle: string;
  readonly hasThreads: boolean;
  /** Slack has no reply but in a thread, which may also be sent to the channel. */
  readonly repliesInThreads: boolean;
  /** Whether a bot may post under another name. Matrix is drawn as by a client without per-message profiles. */
  readonly showsOverride: boolean;
  start(): Promise<Simulator>;
  write(tree: RichText): Pick<Draft, "text" | "markup">;
  /** `names` leads from a user's id to their name. */
  show(markup: unknown, names: ReadonlyMap<string, string>): Html;
}

const MATRIX_TAGS =
  "a b strong i em u s del code pre p br hr blockquote ul ol li h1 h2 h3 h4 h5 h6 table thead tbody tr th td";

export const PLATFORMS: readonly Platform[] = [
  {
    title: "TrueConf",
    user: "Ana",
    roomTitle: "Launch",
    hasThreads: false,
    repliesInThreads: false,
    showsOverride: false,
    start: startTrueconfSimulator,
    write: (tree) => ({ text: "", markup: tree.length > 0 ? writeTrueconf(tree) : undefined }),
    show: (markup) => showHtml(String(markup), "a b i s u br", "trueconf:"),
  },
  {
    title: "Slack",
    user: "Ben",
    roomTitle: "#launch",
    hasThreads: true,
    repliesInThreads: true,
    showsOverride: true,
    start: startSlackSimulator,
    write: (tree) => ({ text: "", markup: tree.length > 0 ? writeRichText(tree) : undefined }),
    show: showBlocks,
  },
  {
    title: "Matrix",
    user: "Chloé",
    roomTitle: "Launch",
    hasThreads: true,
    repliesInThreads: false,
    showsOverride: false,
    start: () => startMatrixSimulator({ serverName: "example.org" }),
    write(tree) {
      const { body, html, formatted } = writeMatrix(tree);
      return { text: body, markup: formatted ? html : undefined };
    },
    show: (markup) => showHtml(String(markup), MATRIX_TAGS, "https://matrix.to/#/@"),
  },
];
