/**
 * How the time of formatting grows on hostile input: `node test/bench/format.ts [CHARACTERS]`.
 * Each case runs at the given size and at four times that, so a ratio near 4 is linear and one near 16 is quadratic.
 */
import { fitsSlack } from "../../adapters/slack/dialect/write.ts";
import { guardLines } from "../../src/format/names.ts";
import { readRanges } from "../../src/format/ranges-read.ts";
import { split } from "../../src/format/split.ts";
import { plain } from "../../src/format/tree.ts";
import { dialects, MARKS, readMatrixHtml, stringReaders } from "../format/dialects.ts";

const size = Number(process.argv[2] ?? 25_000);

/** Below this many milliseconds a ratio is mostly noise. */
const FLOOR = 20;

const PHRASES = [
  "*a ",
  "_a ",
  "~~a ",
  "*a* ",
  "[a](b",
  "[a][",
  "\\``` ",
  "a ||",
  "http://a(",
  "<a ",
  '<a b="',
  "<b>a",
  "a\n",
  "a: b\n",
];
const LINES = [
  "- a\n",
  "> a\nb\n",
  "- > ",
  "|a",
  "|a|\n|-|\n",
  "[a]: b\n",
  "a\n\n",
  ":a",
  "e\u0301",
  "\u0301",
  "\u00a0\n",
  "\u200b",
];
/** Closing marks at the end keep a parser from seeing at once that nothing closes. */
const run = (unit) => (length) => `a\n\n${unit.repeat(length / Buffer.byteLength(unit))}a* b_ c~~)]>\`||`;
const runs = [...MARKS, ...PHRASES, ...LINES].map((unit) => [unit, run(unit)]);
const longItem = (length) => `1. a\n${"    a\n".repeat(length / 6)}`;
const wideTable = (length) => `${"|a".repeat(length / 8)}\n${"|-".repeat(length / 8)}\n${"a\n".repeat(length / 4)}`;

const SHAPES = [
  "<p>a</p>",
  "<b>a</b> ",
  "<li>a",
  "<ul><li>a</ul>",
  "<tr><td>a",
  "<td>a",
  '<a href="http://a">a</a> ',
  "a<br>",
];
const trees = [
  ...runs.filter(([unit]) => unit.length < 3).map(([unit, make]) => [unit, (length) => plain(make(length))]),
  ...SHAPES.map((unit) => {
    const around = { "<li": "<ol>", "<tr": "<table>", "<td": "<table><tr>" }[unit.slice(0, 3)] ?? "";
    return [unit, (length) => readMatrixHtml(around + unit.repeat(length / unit.length))];
  }),
  ["spaces in code", (length) => [{ type: "code", text: `a${" ".repeat(length)}a` }]],
];

const overlapping = (formatters) => (length) => ({
  text: "a".repeat(length / 2),
  format: Object.fromEntries(Array.from({ length: length / 40 }, (_, at) => [`${at}-${length / 4 + at}`, formatters])),
});
const ranges = [{ bold: true }, { link: "http://a" }, { uplist: ["b"] }, { super: "b" }, { code: true }].map(
  (formatters) => [Object.keys(formatters)[0], overlapping(formatters)],
);

const subjects = [
  ...Object.entries(stringReaders).map(([name, read]) => [
    `read ${name}`,
    read,
    [...runs, ["wide table", wideTable], ["long item", longItem]],
  ]),
  ["read ranges", readRanges, ranges],
  ...Object.entries(dialects).map(([name, { write }]) => [`write ${name}`, write, trees]),
  ["guard lines", guardLines, trees],
  ["split", (tree) => split(tree, fitsSlack), trees],
];

/** The least processor time of a few tries, which other load on the machine disturbs least. */
function milliseconds(subject, input, tries) {
  const times = Array.from({ length: tries }, () => {
    const before = process.threadCpuUsage();
    subject(input);
    return process.threadCpuUsage(before).user / 1000;
  });
  return Math.min(...times);
}

function growth(subject, make, tries) {
  const [small, large] = [size, size * 4].map((length) => milliseconds(subject, make(length), tries));
  return { ratio: large / Math.max(small, FLOOR / 4), large };
}

for (const [name, subject, inputs] of subjects) {
  const results = inputs.map(([label, make]) => {
    const first = growth(subject, make, 1);
    return { label: JSON.stringify(label), ...(first.ratio > 6 ? growth(subject, make, 3) : first) };
  });
  const [steepest, slowest] = ["ratio", "large"].map((key) => results.reduce((a, b) => (b[key] > a[key] ? b : a)));
  console.log(
    name.padEnd(24),
    `steepest ×${steepest.ratio.toFixed(1)} on ${steepest.label}`.padEnd(44),
    `slowest ${Math.round(slowest.large)} ms on ${slowest.label}`,
  );
}
