import { existsSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { Command } from "commander";
import { FIXTURES } from "./fixtures.ts";
import { record } from "./record.ts";
import { surveyRunning } from "./running.ts";
import { reopen } from "./story.ts";
import { usageOf } from "./surface.ts";

const program = new Command("node test/release/make.ts")
  .description("Makes a release's fixture with that release's own build.")
  .argument("<build>", "a checkout of the release, in which `npm ci` has been run")
  .argument("<name>", "the fixture's folder, such as the release's version")
  .option("--lists", "keep the fixture's data, and only write its lists anew")
  .parse();

const [build, name] = [resolve(program.args[0]), program.args[1]];
const [fixture, main] = [join(FIXTURES, name), join(build, "dist", "main.js")];
if (!existsSync(main)) program.error(`${main} is missing. Run \`npm ci\` in ${build}.`);
if (!program.opts().lists) {
  if (existsSync(fixture)) program.error(`${fixture} exists. Remove it first, if it is to be replaced.`);
  await record(build, fixture);
}

const write = (list: string, lines: string[]) => writeFileSync(join(fixture, list), `${lines.join("\n")}\n`);
write("usage.txt", await usageOf(build, main));

// The release goes on with its own fixture, so that no case asks more of a later build than this one does.
const opened = await reopen(name, { main, keepsPlans: true });
try {
  await opened.installation.start();
  await opened.retryFailed();
  await Promise.all(Object.keys(opened.scenes).map(opened.goOn));
  write("running.txt", await surveyRunning(opened));
} finally {
  await opened.close();
}
console.log(`Made ${fixture}.`);
