import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { stringify } from "yaml";
import { builtMain } from "./build.ts";
import { scratchFolder } from "./scratch.ts";
import { until } from "./until.ts";

/** Short waits and a free port, for a test to spread into its configuration. */
export const QUICK = {
  http: { listen: "127.0.0.1:0" },
  log: { level: "debug", format: "json" },
  delivery: { retry_min: "10ms", retry_max: "200ms", tally_delay: "30ms" },
};

/** Writes a configuration file, in a new folder unless a path is given, and returns its path. */
export function writeConfig(config, path = join(scratchFolder(), "chatspan.yaml")) {
  writeFileSync(`${path}.new`, stringify(config, { aliasDuplicateObjects: false }));
  renameSync(`${path}.new`, path);
  return path;
}

/** Runs one command of the built program to its end. `main` names another build's entry point. */
export async function chatspan(args, { input = "", env = {}, main = "" } = {}) {
  main ||= await builtMain();
  return new Promise<{ code: number; stdout: string; stderr: string }>((resolve) => {
    const options = { env: { ...process.env, ...env }, maxBuffer: 2 ** 28 };
    const child = execFile(process.execPath, [main, ...args], options, (error, stdout, stderr) =>
      resolve({ code: error ? Number(error.code) : 0, stdout, stderr }),
    );
    child.stdin!.on("error", () => {}).end(input);
  });
}

/** The built `chatspan run`, as a process. */
export async function startDaemon(configPath, { env = {}, nodeArgs = [], main = "" } = {}) {
  const child = spawn(process.execPath, [...nodeArgs, main || (await builtMain()), "run", "-c", configPath], {
    env: { ...process.env, ...env },
    stdio: ["ignore", "ignore", "pipe"],
  });
  const lines: string[] = [];
  const logs = [];
  createInterface(child.stderr).on("line", (line) => {
    lines.push(line);
    if (line.startsWith("{") && line.endsWith("}")) logs.push(JSON.parse(line));
  });
  const exited = once(child, "close").then(([code, signal]) => code ?? signal);
  const explain = (error) => {
    throw new Error(`${error.message}\n${lines.slice(-30).join("\n")}`);
  };
  const daemon = {
    child,
    /** Standard error, as it was written and as parsed. */
    lines,
    logs,
    /** The exit code, or the signal. */
    exited,
    logged: (message) => until(() => logs.find((entry) => entry.msg.startsWith(message)), message).catch(explain),
    url: async () => (await daemon.logged("listening")).url as string,
    get: async (path) => fetch(`${await daemon.url()}${path}`),
    async ready() {
      await until(async () => (await daemon.get("/readyz")).ok, "/readyz", 40_000).catch(explain);
      return daemon;
    },
    stop(signal: NodeJS.Signals = "SIGTERM") {
      child.kill(signal);
      return exited;
    },
  };
  return daemon;
}
