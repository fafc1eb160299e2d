/**
 * Usage: npm run fuzz -- [SUBJECT…] [--runs COUNT] [--seed NUMBER] [--scale FACTOR]
 * Gives each reader generated input of the largest size that it takes, and carries what it reads as the relay would.
 * Exits with 1 after a crash, time that grows faster than the input, or a block of the event loop of over 250 ms.
 */
import { parseArgs } from "node:util";
import * as fc from "fast-check";
import { SUBJECTS } from "./subjects.ts";
import { trial } from "./trial.ts";

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    runs: { type: "string", default: "100" },
    seed: { type: "string", default: "1" },
    scale: { type: "string", default: "1" },
  },
});
const [numRuns, seed, scale] = [values.runs, values.seed, values.scale].map(Number);
const unknown = positionals.find((name) => !Object.hasOwn(SUBJECTS, name));
if (unknown || !(numRuns > 0 && scale > 0 && Number.isInteger(seed))) {
  console.error(`The options take numbers, and the subjects are: ${Object.keys(SUBJECTS).join(", ")}.`);
  process.exit(2);
}

const shown = (recipe) => JSON.stringify(recipe).replaceAll(/l{100,}/g, "l…");

for (const name of positionals.length > 0 ? positionals : Object.keys(SUBJECTS)) {
  const subject = SUBJECTS[name];
  let worst = { block: 0, recipe: null };
  for (const recipe of await fc.sample(subject.recipes, { seed, numRuns })) {
    const { block, fault } = await trial(subject, recipe, {
      size: subject.largest * scale,
      floorMs: 250,
      longestBlockMs: 250,
    });
    if (block > worst.block) worst = { block, recipe };
    if (!fault) continue;
    console.log(`FAULT ${name} ${fault}\n  ${shown(recipe)}`);
    process.exitCode = 1;
  }
  console.log(`${name}: the longest block was ${Math.round(worst.block)} ms, for ${shown(worst.recipe).slice(0, 200)}`);
}
