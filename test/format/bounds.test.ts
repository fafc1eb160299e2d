import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { readMatrix } from "../../adapters/matrix/dialect/read.ts";
import { readSlackMessage } from "../../adapters/slack/dialect/read.ts";
import { readTrueconf } from "../../adapters/trueconf/dialect.ts";
import { decodeBody } from "../../adapters/webhook/body.ts";
import { readMessage } from "../../adapters/webhook/shapes/message.ts";
import { AMPLE, asOneMessage } from "../../src/format/limits.ts";
import { readMarkdown } from "../../src/format/markdown-read.ts";
import { textOf } from "../../src/format/mentions.ts";
import { writeText } from "../../src/format/text.ts";
import { plain, runsOf } from "../../src/format/tree.ts";
import { divide } from "../../src/format/weight.ts";
import { whenFree } from "../../src/lib/event-loop.ts";
import { matchesAny } from "../../src/lib/patterns.ts";
import { withinMaxParts } from "../../src/relay/plan/overflow.ts";
import { measure } from "../fuzz/measure.ts";
import { partsFor, TARGETS } from "../fuzz/subjects.ts";
import { trees } from "./trees.ts";

const LINK = `https://x.org/${"l".repeat(2000)}`;
const numbered = (count, make) => Array.from({ length: count }, (_, index) => make(`Q${index}`, index));
const wordsIn = (text) => text.match(/Q\d+/g).join();
const allWords = (count) => numbered(count, (word) => word).join();

test("a tree is divided at any weight without the loss of a character", async () => {
  const characters = (tree) => runsOf(tree).flat().map(textOf).join("");
  const property = fc.property(
    trees({ depth: 2 }),
    fc.nat(40),
    fc.constantFrom("all", "nodes"),
    (tree, most, counting) => {
      const { head, tail } = divide(tree, most, counting);
      expect(characters(head) + characters(tail)).toBe(characters(tree));
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 60 });
});

describe("beyond its allowance, a post keeps its words and addresses", () => {
  const COUNT = 13_000;
  const joined = (make) => numbered(COUNT, make).join("");
  const url = (index) => `https://x.org/${index}`;
  const dialects = { slack: readSlackMessage, trueconf: readTrueconf };

  test.each([
    ["Markdown", { content: joined((word, at) => `- [${word}](${url(at)})\n`) }],
    ["inline Markdown", { text: joined((word, at) => `[${word}](${url(at)}) `), parse_mode: "markdown" }],
    ["HTML", { text: joined((word, at) => `<p><a href="${url(at)}">${word}</a>&amp;`), parse_mode: "html" }],
    ["pictures", { text: joined((word, at) => `<img alt="${word}" src='${url(at)}'>`), parse_mode: "html" }],
    ["mrkdwn", { text: joined((word, at) => `<${url(at)}|${word}>\n`), username: "ci" }],
    ["embeds", { embeds: numbered(COUNT, (title, at) => ({ title, url: url(at) })) }],
    ["attachments", { attachments: numbered(COUNT, (title, at) => ({ title, title_link: url(at) })) }],
    ["blocks", { blocks: numbered(COUNT, (alt_text, at) => ({ type: "image", alt_text, image_url: url(at) })) }],
    [
      "ranges",
      {
        text: joined((word) => word.padEnd(8)),
        format: Object.fromEntries(numbered(COUNT, (_, at) => [`${8 * at}-${8 * at + 6}`, { link: url(at) }])),
      },
    ],
  ])("%s", (_, json) => {
    const { body } = readMessage({ json, uploads: [] }, { dialects, asSlack: false, mayNotifyAll: false });
    const text = writeText(body);
    expect(wordsIn(text) === allWords(COUNT)).toBe(true);
    expect(new Set(text.match(/x\.org\/\d+/g)).size).toBe(COUNT);
    expect(text).not.toMatch(/<(p|a|img)\b|&amp;/);
    expect(divide(body, 14_000, "nodes").tail).toEqual([]);
    expect(JSON.stringify(body)).toContain(`"link":"${url(0)}"`);
  });

  test("and a reply leaves out the message that it answers", () => {
    const html = `<mx-reply>${"a<br>".repeat(9000)}</mx-reply><b>own</b>`;
    expect(readMatrix({ body: "", html, isReply: true, mentionsRoom: false })).toEqual(plain("own", { bold: true }));
  });

  test("and `convert`, for which nobody waits, keeps its formatting too", () => {
    expect(asOneMessage(() => readMarkdown("a\n\n".repeat(6500)), AMPLE)).toHaveLength(6500);
  });
});

describe("what the first release has queued", () => {
  const many = 60_000;

  test.each([
    ["a list", [{ type: "list", items: numbered(many, (word) => plain(word)) }]],
    ["a link around many lines", plain(numbered(many, (word) => word).join("\n"), { link: LINK })],
  ])("is split with bounded work: %s", (_, body) => {
    let written = 0;
    const fits = (part) => {
      written += JSON.stringify(part).length;
      return TARGETS.slack.fits(part);
    };
    const parts = partsFor({ ...TARGETS.slack, fits }, body);
    expect(parts.length).toBeLessThanOrEqual(12);
    expect(wordsIn([...parts.map((part) => writeText(part.body)), parts.rest].join(" ")) === allWords(many)).toBe(true);
    expect(parts.rest.length).toBeLessThan(600_000);
    expect(written).toBeLessThan(1_000_000);
  });

  test("has the surplus parts of its stored plan made into one file", () => {
    const steps = numbered(5800, (word, position) => ({
      do: "send",
      part: { kind: "text", body: plain(word, { link: LINK }) },
      placement: { writtenAt: 1 },
      slot: { role: "text", position },
    }));
    const own = { do: "file", slot: { role: "file", position: 0 } };
    const bounded = withinMaxParts([...steps, own], 0, 12);
    expect(bounded.toSpliced(12, 1)).toEqual([...steps.slice(0, 12), own]);
    expect(wordsIn(bounded[12].text)).toBe(allWords(5800).split(",").slice(12).join());
    expect(bounded[12].text.split(LINK)).toHaveLength(2);
    expect(withinMaxParts(bounded, 0, 12)).toBeUndefined();
    // The step that may be in doubt stays.
    expect(
      withinMaxParts(steps, 100, 12)
        .map((step) => step.do)
        .indexOf("file"),
    ).toBe(101);
  });
});

test("a body is decoded the same wherever its stretches end", async () => {
  const [json, form] = ["application/json", "application/x-www-form-urlencoded"];
  const text = "я\\u001b[m 🦔+%".repeat(20_000);
  const coloured = JSON.stringify({ text: text.replaceAll(" ", "\x1b[1;31m ") });
  expect((await decodeBody(Buffer.from(coloured), json)).json.text === text).toBe(true);
  const plainer = text.replaceAll("\\", "");
  expect(
    (await decodeBody(Buffer.from(String(new URLSearchParams({ text: plainer }))), form)).json.text === plainer,
  ).toBe(true);
});

test("a hundred slow patterns share one message's time, and then come after the sound ones", async () => {
  const slow = numbered(100, (word) => String.raw`^(\w+\s?)+${word}$`);
  const sentence = "Nobody expected that sentences containing several ordinary words would matter.";
  const test = (patterns) => matchesAny(patterns, { sentence }, (it) => it.sentence);
  expect((await measure(() => expect(test(slow)).toBeUndefined())).total).toBeLessThan(2000);
  expect(test([slow[0], "ordinary"])).toBe(true);
  expect(test(["unusual"])).toBe(false);
});

test("timers get a turn between long pieces of work", async () => {
  const order = [];
  const work = () => {
    setTimeout(() => order.push("timer"));
    for (const end = performance.now() + 25; performance.now() < end; );
    order.push("work");
  };
  await Promise.all([whenFree(work), whenFree(work), whenFree(work)]);
  expect(order.slice(0, 5)).toEqual(["work", "timer", "work", "timer", "work"]);
});
