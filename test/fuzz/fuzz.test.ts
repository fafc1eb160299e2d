import * as fc from "fast-check";
import { expect, test } from "vitest";
import { readSlackMessage } from "../../adapters/slack/dialect/read.ts";
import { readRanges } from "../../src/format/ranges-read.ts";
import { measure } from "./measure.ts";
import { SUBJECTS } from "./subjects.ts";
import { trial } from "./trial.ts";

// The long run is `npm run fuzz`. This one is the same every time, and goes by processor time with a wide margin.

test.each(Object.keys(SUBJECTS))("generated input neither crashes nor stalls: %s", async (name) => {
  const subject = SUBJECTS[name];
  const recipes = await fc.sample(subject.recipes, { seed: 1, numRuns: 12 });
  for (const [index, recipe] of recipes.entries()) {
    const size = Math.min(index === 0 ? 40_000 : 400, subject.largest);
    expect((await trial(subject, recipe, { size, floorMs: 1000 })).fault, JSON.stringify(recipe)).toBeUndefined();
  }
});

test("a trial notices a crash, and time that grows faster than the input", async () => {
  let spentMs = 0;
  const spinning = (ms) => async (size) => (spentMs = ms(size));
  const asSpent = async (work) => {
    await work();
    return { total: spentMs, block: 0 };
  };
  const subject = { grow: (_, size) => size, refusal: SyntaxError };
  const faultOf = async (run) => (await trial({ ...subject, run }, null, { size: 8, floorMs: 50 }, asSpent)).fault;
  expect(await faultOf(async () => JSON.parse("{"))).toBeUndefined();
  expect(await faultOf(async () => [].with(1, 1))).toMatch(/^throws RangeError/);
  expect(await faultOf(spinning((size) => size * 20))).toBeUndefined();
  expect(await faultOf(spinning((size) => size ** 3 / 5))).toMatch(/^grows too fast/);
});

test("what it has found stays mended", async () => {
  const { markdown, yaml } = SUBJECTS;
  const references = `[a]: https://x.org/${"l".repeat(400_000)}\n\n${"[a] ".repeat(3000)}`;
  expect((await measure(() => markdown.run(references))).total).toBeLessThan(5000);
  const [run, almost] = ["a".repeat(500_000), `${"a".repeat(200_000)}b${"a".repeat(200_000)}`];
  const searches = () => {
    readRanges({ text: run, format: { null: { uplist: [almost] } } });
    readSlackMessage({ text: almost, blocks: [{ type: "new", title: run }] });
  };
  expect((await measure(searches)).total).toBeLessThan(5000);
  await expect(yaml.run(`a:\n  ${"b: ".repeat(20_000)}\nc: d`)).rejects.toThrow(/is nested far too deeply/);
});
