import { writeFileSync } from "node:fs";
import { Command, InvalidArgumentError } from "commander";
import { runFaults } from "./run.ts";

function count(text: string): number {
  if (!/^\d+$/.test(text)) throw new InvalidArgumentError("Give a whole number.");
  return Number(text);
}

const options = new Command("npm run test:faults --")
  .description("Drives the built daemon through random conversations and faults, then checks every room.")
  .option("--seed <number>", "decides the conversations and the mishaps", count, 1)
  .option("--messages <number>", "how many are written", count, 10_000)
  .option("--kills <number>", "how often an instance gets SIGKILL", count, 100)
  .option("--bridges <number>", "each has a room on every platform", count, 8)
  .option("--instances <number>", "more than one share an external PostgreSQL", count, 1)
  .option("--bad-every <number>", "posts between two spells of messages that always fail", count, 100)
  .option("--no-deadlines", "cut off every answer that trickles, and do not wait for the bridge's deadline")
  .option("--synapse", "use real Synapse for Matrix")
  .option("--log <file>", "write the instances' logs there, and then each room that has a violation")
  .parse()
  .opts();

const startedAt = Date.now();
const { violations, repeats, crashes, logs, evidence, ...report } = await runFaults({
  ...options,
  progress: console.error,
});
if (options.log)
  writeFileSync(options.log, [...logs, ...evidence].map((entry) => `${JSON.stringify(entry)}\n`).join(""));
for (const { kind, room, about } of violations.slice(0, 50)) console.log(`${kind} in ${room}: ${about}`);
for (const repeat of repeats) console.log(`excused: ${repeat}`);
for (const crash of crashes) console.log(crash);
const seconds = Math.round((Date.now() - startedAt) / 1000);
console.log({ ...options, seconds, ...report, crashes: crashes.length, violations: violations.length });
process.exitCode = violations.length + crashes.length > 0 ? 1 : 0;
