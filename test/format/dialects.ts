import { readMatrix } from "../../adapters/matrix/dialect/read.ts";
import { writeMatrix } from "../../adapters/matrix/dialect/write.ts";
import { readMrkdwn } from "../../adapters/slack/dialect/mrkdwn-read.ts";
import { writeMrkdwn } from "../../adapters/slack/dialect/mrkdwn-write.ts";
import { readSlackMessage } from "../../adapters/slack/dialect/read.ts";
import { writeSlackMessage } from "../../adapters/slack/dialect/write.ts";
import { readTrueconf, writeTrueconf } from "../../adapters/trueconf/dialect.ts";
import { readMarkdown } from "../../src/format/markdown-read.ts";
import { writeMarkdown } from "../../src/format/markdown-write.ts";
import { readRanges } from "../../src/format/ranges-read.ts";
import { writeRanges } from "../../src/format/ranges-write.ts";
import { readText, writeText } from "../../src/format/text.ts";

export const readMatrixHtml = (html) => readMatrix({ body: "", html, isReply: false, mentionsRoom: false });

/** Every dialect, as a pair of functions over its wire form. */
export const dialects = {
  text: { read: readText, write: writeText },
  markdown: { read: readMarkdown, write: writeMarkdown },
  trueconf: { read: (html) => readTrueconf(html, "html"), write: writeTrueconf },
  matrix: { read: readMatrixHtml, write: (tree) => writeMatrix(tree).html },
  mrkdwn: { read: readMrkdwn, write: writeMrkdwn },
  blocks: { read: (blocks) => readSlackMessage({ blocks }), write: (tree) => writeSlackMessage(tree).blocks },
  ranges: { read: readRanges, write: writeRanges },
};

/** Every reader that takes a string. */
export const stringReaders = {
  text: readText,
  markdown: readMarkdown,
  trueconf: dialects.trueconf.read,
  "trueconf markdown": (source) => readTrueconf(source, "markdown"),
  matrix: (html) => readMatrix({ body: html, html, isReply: true, mentionsRoom: true }),
  mrkdwn: readMrkdwn,
};

/** Fragments that mean something in some dialect. */
export const MARKS = [
  ..."*_~`[]()<>|&#-+=:!@$\\/.\"' \n\t",
  ...[
    "**",
    "__",
    "~~",
    "||",
    "```",
    "$`",
    "`$",
    "> ",
    "- ",
    "1. ",
    "# ",
    "\n\n",
    "  ",
    "---",
    "|-|",
    "![",
    "](",
    "[a]: ",
  ],
  ...[
    "<b>",
    "</b>",
    "<br>",
    "<ul><li>",
    "<table><tr><td>",
    "<blockquote>",
    "<pre>",
    "<script>",
    "<a href=",
    "<!--",
    "-->",
  ],
  ...[
    "&amp;",
    "&lt;",
    "&gt;",
    "&#0;",
    "<!channel>",
    "<@U1>",
    "@all",
    "@room",
    ":tada:",
    "https://x.org/",
    "www.",
    "a@b.c",
  ],
  ...["a", "я", "1", "🦔", "👩‍👩‍👧"],
];
