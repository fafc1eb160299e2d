#!/usr/bin/env node
import { spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { constants } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

const main = new URL("../dist/main.js", import.meta.url);
const isWindows = process.platform === "win32";

if (!existsSync(main)) fail("chatspan is not built yet. Run `npm run build` in its folder.");
if (isRecentEnough(process.versions.node)) await import(main.href);
else handOver(bundledNode());

function isRecentEnough(version) {
  const [major, minor] = version.split(".").map(Number);
  // Node 23 gained at 23.4 what Node 22 gained at 22.13.
  return major >= 24 || (major === 23 && minor >= 4) || (major === 22 && minor >= 13);
}

function bundledNode() {
  const require = createRequire(import.meta.url);
  try {
    const manifest = require.resolve(`node-${isWindows ? "win" : process.platform}-${process.arch}/package.json`);
    return join(dirname(manifest), require(manifest).bin.node);
  } catch {
    fail(`chatspan needs Node 22.13 or later, and this is ${process.versions.node}. Install a newer Node.`);
  }
}

function handOver(node) {
  // The fourth stream carries nothing: its closing tells the child that this process was killed.
  const child = spawn(node, [...process.execArgv, fileURLToPath(main), ...process.argv.slice(2)], {
    stdio: ["inherit", "inherit", "inherit", "pipe"],
    env: { ...process.env, CHATSPAN_LAUNCHER_FD: "3" },
  });
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR2"]) {
    // A Windows console tells both processes itself, and `kill` there would end the child at once.
    process.on(signal, () => isWindows || child.kill(signal));
  }
  child.on("error", (error) => fail(`chatspan could not start ${node}: ${error.message}`));
  child.on("exit", (code, signal) => {
    if (!signal) process.exit(code);
    process.removeAllListeners(signal);
    process.kill(process.pid, signal);
    // Process 1 of a container outlives its own signal.
    process.exit(128 + constants.signals[signal]);
  });
}

function fail(message) {
  console.error(message);
  process.exit(1);
}
