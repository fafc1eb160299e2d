import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import * as fc from "fast-check";
import { fits as fitsOnMatrix } from "../../adapters/matrix/write-content.ts";
import { fits as fitsOnSlack } from "../../adapters/slack/compose.ts";
import { readSlackMessage } from "../../adapters/slack/dialect/read.ts";
import { readTrueconf } from "../../adapters/trueconf/dialect.ts";
import { fits as fitsOnTrueconf } from "../../adapters/trueconf/text.ts";
import { decodeBody } from "../../adapters/webhook/body.ts";
import { Rejection } from "../../adapters/webhook/rejection.ts";
import { github } from "../../adapters/webhook/services/github.ts";
import { jira } from "../../adapters/webhook/services/jira.ts";
import { telegram } from "../../adapters/webhook/services/telegram.ts";
import { readMessage } from "../../adapters/webhook/shapes/message.ts";
import { drawRows, readRows } from "../../adapters/webhook/shapes/widget.ts";
import { parseDotenv } from "../../src/config/dotenv.ts";
import { ConfigError } from "../../src/config/errors.ts";
import { loadConfig } from "../../src/config/load.ts";
import { InputTooLarge } from "../../src/format/limits.ts";
import { writeMarkdownQuickly } from "../../src/format/markdown-write.ts";
import { readRanges } from "../../src/format/ranges-read.ts";
import { writeText } from "../../src/format/text.ts";
import { contentHash } from "../../src/lib/hash.ts";
import { splitToFit } from "../../src/relay/plan/parts.ts";
import { stringReaders } from "../format/dialects.ts";
import { scratchFolder } from "../support/scratch.ts";
import * as inputs from "./inputs.ts";

export const TARGETS = {
  matrix: { fits: fitsOnMatrix, abilities: { authorship: "prefix" } },
  slack: { fits: fitsOnSlack, abilities: { authorship: "native" } },
  trueconf: { fits: fitsOnTrueconf, abilities: { authorship: "prefix" } },
};

export const partsFor = (target, body, maxParts = 12) =>
  splitToFit(target, { kind: "text", author: { label: "Ana", name: "Ana", id: "U1", realm: "" }, body }, maxParts);

/** All that the relay does with a body, each step in a turn of its own as there. */
export async function carry(body) {
  const steps = [
    () => [contentHash({ body }), writeText(body), JSON.parse(JSON.stringify(body))],
    () => writeMarkdownQuickly(body),
    ...Object.entries(TARGETS).map(([name, target]) => () => {
      const parts = partsFor(target, body);
      if (parts.length > 12) throw new Error(`${parts.length} parts for ${name}`);
    }),
  ];
  for (const step of steps) {
    await nextTurn();
    step();
  }
}

/**
 * `recipes` generates what `grow` makes an input of, and `run` takes that as the daemon would.
 * It may throw only `refusal`. `largest` is the size that the limits allow.
 */
const reader = (recipes, grow, read, refusal = InputTooLarge, largest = 1_000_000) => ({
  recipes,
  grow,
  refusal,
  largest,
  run: async (input) => carry((await read(input)) ?? []),
});

const texts = inputs.textRecipe(inputs.TEXT_MARKS);
const json = (shape, read) => reader(inputs.jsonRecipe(shape), inputs.growJson, read);
const asBytes = (recipe, size) => Buffer.from(JSON.stringify(inputs.growJson(recipe, size)));

async function decoded(bytes, contentType?) {
  const body = await decodeBody(bytes, contentType);
  await nextTurn();
  return body;
}

const hook = (shape, read, largest?) =>
  reader(inputs.jsonRecipe(shape), asBytes, async (bytes) => read(await decoded(bytes)), Rejection, largest);
const dialects = { slack: readSlackMessage, trueconf: readTrueconf };
const readPost = (body) => readMessage(body, { dialects, asSlack: false, mayNotifyAll: true }).body;

const WIRE_MARKS = [
  ...'%+&=\\"{}[],: \r\n',
  "%41",
  "\\\\",
  "\\u001b[",
  "\x1b[m",
  "--b\r\n",
  "--",
  "я",
  "a",
  "payload=",
];
const PART = '--b\r\nContent-Disposition: form-data; name="text"\r\n\r\n';
const ENCODINGS = [
  ["application/json", '{"text":"a","b":"', '"}'],
  ["application/json; charset=koi8-r", "", ""],
  ["application/x-www-form-urlencoded", "text=", ""],
  ["multipart/form-data; boundary=b", PART, "\r\n--b--\r\n"],
  ["multipart/form-data; boundary=b", "--b\r\n", ""],
];

const OPENINGS = ["", "accounts:\n  a:\n    platform: slack\n    bot_token: ", "accounts: {}\nbridges:\n  ", "a: [\n"];
let folder: string | undefined;

export const SUBJECTS = {
  ...Object.fromEntries(
    Object.entries(stringReaders).map(([name, read]) => [name, reader(texts, inputs.growText, read)]),
  ),
  "slack blocks": json(inputs.slackMessage, readSlackMessage),
  ranges: json(inputs.ranges, readRanges),
  "hook post": hook(inputs.hookPost, readPost),
  "hook encodings": reader(
    fc.tuple(fc.constantFrom(...ENCODINGS), inputs.textRecipe(WIRE_MARKS)),
    ([[type, open, close], recipe], size) => [Buffer.from(open + inputs.growText(recipe, size) + close), type],
    async ([bytes, type]) => readPost(await decoded(bytes, type)),
    Rejection,
    24_000_000,
  ),
  github: hook(inputs.github, ({ json }) =>
    ["push", "issues", "issue_comment"].flatMap((event) => github.read(json, () => event)?.body ?? []),
  ),
  jira: hook(inputs.jira, ({ json }) => jira.read(json, () => undefined)?.body),
  telegram: hook(inputs.telegram, ({ json }) => telegram.read(json, () => undefined)?.body, 30_000),
  widget: hook(inputs.widget, ({ json }) => drawRows(readRows(json)), 30_000),
  yaml: {
    recipes: fc.tuple(fc.constantFrom(...OPENINGS), inputs.textRecipe(inputs.YAML_MARKS)),
    grow: ([opening, recipe], size) => opening + inputs.growText(recipe, size),
    refusal: ConfigError,
    largest: 990_000,
    // It is the operator's own, and 10,000 rooms do take seconds.
    mayBlock: true,
    async run(text) {
      folder ??= scratchFolder();
      writeFileSync(join(folder, "fuzz.yaml"), text);
      parseDotenv(text);
      await loadConfig(join(folder, "fuzz.yaml"), {});
    },
  },
};
