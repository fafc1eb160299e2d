import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import { describe, expect, it, onTestFinished } from "vitest";
import { scratchFolder } from "../../test/support/scratch.ts";
import { packageRoot } from "../lib/package-root.ts";

const MAIN = `
  import { exitWithLauncher } from ${JSON.stringify(new URL("./launcher.ts", import.meta.url))};
  exitWithLauncher();
  process.on("SIGHUP", () => console.log("reloaded"));
  process.on("SIGTERM", () => (console.log("finished"), process.exit(0)));
  console.log(JSON.stringify({ pid: process.pid, args: process.argv.slice(2) }));
  if (process.argv[2] === "run") setInterval(() => {}, 1000);
  else process.stdin.on("data", (code) => (process.exitCode = Number(code)));`;

/** The real launcher in a package of its own, on a Node that claims to be `version`. */
function launch(version, args, { without } = {}) {
  const root = scratchFolder();
  const bundled = join(root, "node_modules", `node-${process.platform}-${process.arch}`);
  for (const folder of [bundled, join(root, "dist")]) mkdirSync(folder, { recursive: true });
  cpSync(join(packageRoot, "bin"), join(root, "bin"), { recursive: true });
  writeFileSync(join(root, "package.json"), '{ "type": "module" }');
  writeFileSync(join(root, "dist", "main.js"), MAIN);
  writeFileSync(join(bundled, "package.json"), '{ "bin": { "node": "node" } }');
  symlinkSync(process.execPath, join(bundled, "node"));
  if (without) rmSync(join(root, without), { recursive: true });

  const disguise = `data:text/javascript,Object.defineProperty(process.versions, "node", { value: "${version}" })`;
  const child = spawn(process.execPath, ["--import", disguise, join(root, "bin", "chatspan.js"), ...args], {
    env: { PATH: process.env.PATH },
  });
  onTestFinished(() => void child.kill("SIGKILL"));
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  return { child, exit: once(child, "exit"), line: async () => (await lines.next()).value };
}

describe("the launcher", () => {
  it.each([
    ["20.20.2", true],
    ["22.12.0", true],
    ["22.13.0", false],
    ["24.0.0", false],
  ])("on Node %s (hands over: %s) passes arguments, input and the exit code", async (version, handsOver) => {
    const { child, exit, line } = launch(version, ["convert", "two words"]);
    child.stdin.end("2");
    const { pid, args } = JSON.parse(await line());
    expect(args).toEqual(["convert", "two words"]);
    expect(pid !== child.pid).toBe(handsOver);
    expect(await exit).toEqual([2, null]);
  });

  it("passes signals on, and waits for the daemon", async () => {
    const { child, exit, line } = launch("20.20.2", ["run"]);
    await line();
    child.kill("SIGHUP");
    expect(await line()).toBe("reloaded");
    child.kill("SIGTERM");
    expect(await line()).toBe("finished");
    expect(await exit).toEqual([0, null]);
  });

  it("ends by the signal that ended the daemon", async () => {
    const { child, exit, line } = launch("20.20.2", ["run"]);
    await line();
    child.kill("SIGINT");
    expect(await exit).toEqual([null, "SIGINT"]);
  });

  it("takes the daemon with it, in good order, when it is killed", async () => {
    const { child, line } = launch("20.20.2", ["run"]);
    await line();
    child.kill("SIGKILL");
    expect(await line()).toBe("finished");
  });

  it.each([
    ["dist", "Run `npm run build`"],
    ["node_modules", "needs Node 22.13 or later, and this is 20.20.2"],
  ])("gives the cure when %s is missing", async (without, cure) => {
    const { child, exit } = launch("20.20.2", [], { without });
    expect(await text(child.stderr)).toContain(cure);
    expect(await exit).toEqual([1, null]);
  });
});
