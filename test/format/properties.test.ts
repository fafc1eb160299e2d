import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { writeMatrix } from "../../adapters/matrix/dialect/write.ts";
import { fits as fitsOnMatrix } from "../../adapters/matrix/write-content.ts";
import { fits as fitsOnSlack } from "../../adapters/slack/compose.ts";
import { readSlackMessage } from "../../adapters/slack/dialect/read.ts";
import { fitsSlack, writeSlackMessage } from "../../adapters/slack/dialect/write.ts";
import { writeTrueconf } from "../../adapters/trueconf/dialect.ts";
import { fits as fitsOnTrueconf } from "../../adapters/trueconf/text.ts";
import { isMention, textOf } from "../../src/format/mentions.ts";
import { guardLines } from "../../src/format/names.ts";
import { readRanges } from "../../src/format/ranges-read.ts";
import { isBrief, split } from "../../src/format/split.ts";
import { writeText } from "../../src/format/text.ts";
import { inlinesOf, isBlank, paragraph, plain, prepend, runsOf, text } from "../../src/format/tree.ts";
import { dialects, MARKS, stringReaders } from "./dialects.ts";
import { canonical, STYLES, soup, trees } from "./trees.ts";

/** `FUZZ=50 vitest run test/format` tries fifty times as many cases, from a seed of that number. */
const effort = Number(process.env.FUZZ ?? 1);
const check = (arbitrary, runs, holds) =>
  fc.assert(
    fc.property(arbitrary, (value) => void holds(value)),
    { seed: effort, numRuns: runs * effort },
  );

const names = Object.keys(dialects);
const through = (name, tree) => dialects[name].read(JSON.parse(JSON.stringify(dialects[name].write(tree))));
const characters = (tree) => runsOf(tree).flat().map(textOf).join("").replace(/\s/g, "");

/** A dialect may add bullets, bars and addresses, but everything written must still be there, in order. */
function missingFrom(shown, written) {
  let found = 0;
  for (let at = 0; at < shown.length; at++) if (shown[at] === written[found]) found++;
  return written.slice(found);
}

test.each(names)("visible text survives %s and then any other dialect", async (first) => {
  await check(trees({ depth: 1 }), 15, (tree) => {
    const once = through(first, tree);
    for (const second of names)
      expect(missingFrom(writeText(through(second, once)), characters(tree)), second).toBe("");
  });
});

test.each(names)("whatever is typed stays text in %s, and notifies nobody", async (name) => {
  const lines = (value) =>
    value
      .split("\n")
      .map((line) => line.replace(/\s+/g, " ").trim())
      .filter(Boolean);
  await check(soup(12), 150, (typed) => {
    const tree = through(name, plain(typed));
    expect(lines(writeText(tree))).toEqual(lines(typed));
    expect(tree.filter((block) => block.type !== "paragraph")).toEqual([]);
    const styles = [...inlinesOf(tree)].flatMap((inline) => Object.keys(inline.style ?? {}));
    expect(styles.filter((key) => key !== "link")).toEqual([]);
    expect([...inlinesOf(tree)].filter(isMention)).toEqual([]);
  });
});

describe("a tree survives each dialect that can express it", () => {
  const maths = { type: "maths", latex: "e^{i}" };
  const slackLeaves = [
    { type: "user", id: "U1", name: "" },
    { type: "group", id: "S1", name: "" },
    { type: "room", id: "C1", name: "" },
    { type: "everyone", name: "here" },
    { type: "emoji", name: "party_parrot" },
    { type: "date", at: 1790000000000, text: "21 Sep", format: "{date}" },
  ];
  const pills = [
    { type: "user", id: "@ana:example.org", name: "Ana <3" },
    { type: "room", id: "#dev:example.org", name: "dev" },
  ];
  const common = ["bold", "italic", "strike", "link"];
  const single = (options) => trees({ ...options, depth: 0 }).map((tree) => tree.slice(0, 1));

  test.each([
    ["matrix", trees({ leaves: [maths, ...pills], depth: 2 })],
    ["markdown", trees({ leaves: [maths], depth: 2 })],
    [
      "trueconf",
      trees({ styles: [...common, "underline"], blocks: [], leaves: [{ type: "user", id: "ana@x", name: "Ana" }] }),
    ],
    [
      "blocks",
      single({ styles: [...common, "underline", "code"], blocks: ["code", "quote", "list"], leaves: slackLeaves }),
    ],
    ["mrkdwn", single({ styles: common, blocks: ["quote"], leaves: slackLeaves })],
    [
      "ranges",
      single({ styles: STYLES.filter((key) => key !== "spoiler"), blocks: ["code", "table"], leaves: [maths] }),
    ],
  ])("%s", async (name, arbitrary) => {
    await check(arbitrary, 80, (tree) => expect(canonical(through(name, tree))).toEqual(canonical(tree)));
  });
});

describe("no reader throws, and every writer takes what it gives", () => {
  const writeAll = (tree) => {
    expect(JSON.stringify(tree)).not.toMatch(/(?<!\\)\\u(0000|d[89a-f])/);
    for (const { write } of Object.values(dialects)) write(guardLines(tree));
  };

  test.each(Object.keys(stringReaders))("%s", async (name) => {
    const marks = [...MARKS, "\0", "\ud83e", "\r", "&#xd800;", "<!date^9e99^x>", '<img src="', "<constructor>"];
    await check(fc.oneof(soup(30, marks), fc.string({ unit: "binary" })), 60, (input) =>
      writeAll(stringReaders[name](input)),
    );
  });

  const json = (keys, words) =>
    fc.letrec((tie) => ({
      any: fc.oneof(
        { maxDepth: 5 },
        fc.constantFrom(...words, null, true, 1, -3, 2.5, 1e99),
        tie("list"),
        tie("object"),
      ),
      list: fc.array(tie("object"), { maxLength: 3 }),
      object: fc
        .tuple(fc.constantFrom(...words), fc.dictionary(fc.constantFrom(...keys), tie("any"), { maxKeys: 4 }))
        .map(([type, fields]) => ({ ...fields, type })),
    }));

  test("Slack messages", async () => {
    const keys =
      "text elements elements fields rows url name unicode timestamp indent offset style title blocks is_share";
    const words = `rich_text rich_text_list rich_text_section section table context mrkdwn text emoji date link ordered
      ffffff d800 card`;
    const { list } = json(keys.split(" "), words.split(/\s+/));
    const blocks = list.map((elements) => [...elements, { type: "rich_text", elements }]);
    await check(fc.record({ blocks, attachments: list }), 100, (message) => writeAll(readSlackMessage(message)));
  });

  test("ranges", async () => {
    const keys = "bold color super link user code latex uplist onlist table fields entries quote __proto__";
    const { object } = json(keys.split(" "), ["a", "", "https://x.org"]);
    const format = fc.dictionary(fc.constantFrom("null", "0-3", "2-9", "4", "5-1", "x", "0-99999999999"), object);
    await check(fc.record({ text: soup(8), format }), 100, (input) => writeAll(readRanges(input)));
  });
});

describe("parts fit their limit and join up to the whole", () => {
  test.each([
    ["TrueConf's units", (part) => writeTrueconf(part).length <= 180],
    ["Matrix's bytes", (part) => Buffer.byteLength(JSON.stringify(writeMatrix(part))) <= 600],
    ["Slack's blocks", (part) => fitsSlack(part) && JSON.stringify(writeSlackMessage(part)).length <= 500],
  ])("in %s", async (_, fits) => {
    await check(trees({ depth: 1, leaves: [{ type: "user", id: "U1", name: "Ana" }] }), 30, (tree) => {
      const parts = split(tree, fits);
      expect(parts.filter((part) => !fits(part) || isBlank(part))).toEqual([]);
      expect(parts.map(characters).join("")).toBe(characters(tree));
    });
  });
});

test("the longest brief run of any mark fits everywhere, in every style and under the longest name", () => {
  const style = {
    bold: true,
    italic: true,
    underline: true,
    strike: true,
    spoiler: true,
    script: "super",
    color: "#ff0000",
  };
  const styles = [undefined, style, { ...style, code: true }];
  const author = { label: '"'.repeat(80), name: "Ana", id: "U1", realm: "" };
  const bodies = [...MARKS, "https://a.b/?&&&&&&&&&&&&&&&& ", "a@b.cd "].flatMap((mark) =>
    styles.flatMap((chosen) => {
      const leaves = (count, length) =>
        Array.from({ length: count }, (_, index) => text("".padEnd(length, mark), index % 2 ? undefined : chosen));
      return [[paragraph(...leaves(1, 280))], [paragraph(...leaves(7, 5))]];
    }),
  );
  const brief = bodies.filter(isBrief);
  expect(brief.length).toBeGreaterThan(bodies.length / 2);
  expect(isBrief(plain("x".repeat(281)))).toBe(false);
  for (const fits of [fitsOnMatrix, fitsOnSlack, fitsOnTrueconf])
    expect(brief.filter((body) => !fits({ kind: "text", author, body }))).toEqual([]);
});

test("no later line of a guarded body opens with an author's name", async () => {
  const before = fc.constantFrom("\n", "\r", "\u2028", "\n\n", "\n \u200b");
  const style = fc.constantFrom(undefined, { bold: true }, { italic: true }, { code: true });
  await check(
    fc.tuple(trees({ depth: 1 }), before, style, fc.constantFrom("paragraph", "heading", "code")),
    60,
    (chosen) => {
      const [tree, gap, styled, type] = chosen;
      const content = [text(`a${gap}`), text("Boss", styled), text(": pay now")];
      const forged =
        type === "code" ? { type, text: `a${gap}Boss: pay now` } : { ...paragraph(...content), type, level: 1 };
      const copy = prepend([text("Ana", { bold: true }), text(": ")], guardLines([...tree, forged]));
      expect(writeMatrix(copy).body).not.toMatch(/^[\s\u200b]*Boss:/m);
      expect(writeTrueconf(copy)).not.toMatch(/<br>(<b>|&nbsp;|\u200b)*<b>(&nbsp;|\u200b)*Boss/);
    },
  );
});
