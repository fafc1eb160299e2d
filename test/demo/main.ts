// Usage: npm run demo [-- --port PORT]
import { parseArgs } from "node:util";
import { builtMain } from "../support/build.ts";
import { Bridge } from "./bridge.ts";
import { openPanes } from "./pane.ts";
import { seed } from "./seed.ts";
import { servePage } from "./server.ts";

let bridge: Bridge | undefined;
let leaving = false;

/** The simulators and the page end with this process, and the temporary folder right after it. */
async function leave(code: number) {
  // One Ctrl-C comes twice: from the terminal, and from npm.
  if (leaving) return;
  leaving = true;
  await bridge?.close();
  process.exit(code);
}

function chosenPort() {
  const { port } = parseArgs({ options: { port: { type: "string", default: "8470" } } }).values;
  if (!/^\d+$/.test(port) || Number(port) > 65_535) throw new Error(`--port takes a number up to 65535, not "${port}"`);
  return Number(port);
}

async function start() {
  const port = chosenPort();
  console.error("Building chatspan, and starting it with its own PostgreSQL against three simulated platforms…");
  const [program, panes] = await Promise.all([builtMain(), openPanes()]);
  bridge = new Bridge(program, panes);
  bridge.start();
  await bridge.ready();
  await seed(panes);
  console.log(`\n  Open ${await servePage(port, panes, bridge)}\n`);
  console.error("Ctrl-C stops everything and removes its data.");
}

for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => leave(0));
await start().catch((error) => {
  if (!leaving) console.error(`The demo could not start: ${error.message}`);
  return leave(1);
});
