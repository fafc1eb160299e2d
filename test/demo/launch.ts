import { spawn } from "node:child_process";
import { once } from "node:events";
import { packageRoot } from "../../src/lib/package-root.ts";
import { scratchFolder } from "../support/scratch.ts";
import { until } from "../support/until.ts";

/** `npm run demo` as a terminal runs it: in a process group of its own, and here with its own temporary folder. */
export function launchDemo(port = 0) {
  const temporary = scratchFolder();
  const child = spawn("npm", ["run", "--silent", "demo", "--", "--port", String(port)], {
    cwd: packageRoot,
    env: {
      ...process.env,
      TMPDIR: temporary,
      CHATSPAN_TEST_RUN: undefined,
      NODE_DISABLE_COMPILE_CACHE: "1",
      npm_config_update_notifier: "false",
    },
    detached: true,
  });
  let output = "";
  let running = true;
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (output += chunk));
  const closed = once(child, "close").then(() => (running = false));
  const printed = () => /http:\S+(?=\n)/.exec(output)?.[0];

  return {
    temporary,
    output: () => output,
    async url() {
      await until(() => printed() || !running, "the demo's address", 180_000);
      if (!running) throw new Error(`The demo has ended:\n${output}`);
      return printed()!;
    },
    /** Ctrl-C, unless another signal is named. */
    async stop(signal: NodeJS.Signals = "SIGINT") {
      if (running) process.kill(-child.pid!, signal);
      await closed;
    },
  };
}
