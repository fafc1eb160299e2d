/**
 * Usage: npm run bench -- [SCENARIO…] [--scale FACTOR] [--profile FOLDER]
 * Prints the tables of docs/performance.md. A missed target is reported; a lost or doubled message fails the run.
 */
import { cpus, loadavg, totalmem } from "node:os";
import { chosen } from "./options.ts";
import { watchSteal } from "./processes.ts";
import { markdown } from "./report.ts";

/** Each scenario's file. Only a chosen one is loaded, so that it can measure an older checkout that the others cannot. */
const STANDARD = {
  burst: "speed",
  remote: "speed",
  latency: "speed",
  idle: "footprint",
  start: "footprint",
  bridges: "scale",
  adding: "adding",
  mappings: "scale",
  backlog: "scale",
  storage: "footprint",
  file: "footprint",
  blocking: "blocking",
};
const SCENARIOS = { ...STANDARD, soak: "soak" };

function refuse(reason: string): never {
  console.error(reason);
  process.exit(2);
}

const unknown = chosen.find((name) => !Object.hasOwn(SCENARIOS, name));
if (unknown) refuse(`There is no scenario "${unknown}". Choose from: ${Object.keys(SCENARIOS).join(", ")}.`);
if (process.platform !== "linux") refuse("The benchmarks read /proc, and so need Linux.");

const machine = `${cpus().length} cores of ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GB`;
console.log(`${machine}, Node ${process.versions.node}; load average ${loadavg()[0].toFixed(1)} at the start.\n`);
for (const name of chosen.length > 0 ? chosen : Object.keys(STANDARD)) {
  const scenarios = await import(`./scenarios/${SCENARIOS[name]}.ts`);
  const startedAt = performance.now();
  const stolenShare = watchSteal();
  console.log(markdown(await scenarios[name]()));
  const seconds = Math.round((performance.now() - startedAt) / 1000);
  console.error(
    `(${name} took ${seconds} s; the host withheld ${Math.round(100 * stolenShare())}% of the time asked for)\n`,
  );
}
