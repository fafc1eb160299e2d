import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { build } from "esbuild";
import { BUNDLING } from "../../scripts/bundling.js";
import { openDatabase } from "../../src/store/open.ts";
import { builtMain } from "../support/build.ts";
import { writeConfig } from "../support/daemon.ts";
import { scratchFolder } from "../support/scratch.ts";
import { profiling } from "./options.ts";
import { cpuMs, proportionalMb, residentMb, sum, withChildren } from "./processes.ts";

export type Kind = "daemon" | "baseline";

const START_PATIENCE_MS = 120_000;

const running = new Set<ChildProcess>();
process.on("exit", () => {
  for (const child of running) child.kill();
});
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

let baselineMain: Promise<string> | undefined;

async function buildBaseline(): Promise<string> {
  const outdir = scratchFolder();
  await build({ ...BUNDLING, entryPoints: [join(import.meta.dirname, "baseline/main.ts")], outdir });
  writeFileSync(join(outdir, "package.json"), '{ "type": "module" }');
  return join(outdir, "main.js");
}

/** The built daemon with its embedded database, or the baseline, as a process. */
export class Relay {
  readonly kind: Kind;
  /** Rejects when the process ends. */
  ended: Promise<never>;
  readonly #folder = scratchFolder();
  readonly #config;
  #child;
  #url: string;

  constructor(kind: Kind, config) {
    this.kind = kind;
    this.#config = { ...config, http: { listen: "127.0.0.1:0" }, log: { format: "json" } };
  }

  get pid(): number {
    return this.#child.pid;
  }

  /** Resolves with the milliseconds until every account was connected. */
  async start(): Promise<number> {
    const args = await this.#arguments();
    const startedAt = performance.now();
    this.#child = spawn(process.execPath, args, { stdio: ["ignore", "ignore", "pipe"] });
    running.add(this.#child);
    this.ended = once(this.#child, "close").then(([code, signal]) => {
      running.delete(this.#child);
      throw new Error(`The ${this.kind} ended with ${signal ?? code}`);
    });
    const { promise: connected, resolve, reject } = Promise.withResolvers<void>();
    const timer = setTimeout(reject, START_PATIENCE_MS, new Error(`The ${this.kind} did not connect`));
    let waiting = Object.keys(this.#config.accounts).length;
    createInterface(this.#child.stderr).on("line", (line) => {
      const { level = "info", msg, url } = line.startsWith("{") ? JSON.parse(line) : { level: "error" };
      if (level !== "info") console.error(`${this.kind}: ${line}`);
      if (msg?.startsWith("listening")) this.#url = url;
      if (msg === "connected" && --waiting === 0) resolve();
    });
    await Promise.race([connected, this.ended]).finally(() => clearTimeout(timer));
    return performance.now() - startedAt;
  }

  /** Writes the file with one more bridge aside, which is slow. The returned function puts it in place and reloads. */
  draftBridge(name: string, bridge): () => void {
    this.#config.bridges[name] = bridge;
    const draft = writeConfig(this.#config, join(this.#folder, "draft.yaml"));
    return () => {
      renameSync(draft, join(this.#folder, "c.yaml"));
      this.#child.kill("SIGHUP");
    };
  }

  async stop(): Promise<void> {
    this.#child?.kill();
    await this.ended?.catch(() => {});
  }

  async discard(): Promise<void> {
    await this.stop();
    await rm(this.#folder, { recursive: true, force: true });
  }

  cpuMs(): { own: number; database: number } {
    return { own: cpuMs(this.pid), database: sum(this.#databasePids().map(cpuMs)) };
  }

  /**
   * Node's pages count in full, or sharing its program with this process would flatter it.
   * PostgreSQL's processes share their buffers, which count once.
   */
  memoryMb(): { own: number; database: number } {
    return { own: residentMb(this.pid), database: sum(this.#databasePids().map(proportionalMb)) };
  }

  async metric(name: string): Promise<number> {
    const text = await (await fetch(`${this.#url}/metrics`)).text();
    return Number(new RegExp(`^chatspan_${name} (.+)`, "m").exec(text)![1]);
  }

  /** Joins the daemon's database as a command would. */
  async withDatabase<T>(work: (sql) => Promise<T>): Promise<T> {
    const database = await openDatabase({ data_dir: join(this.#folder, "data") }, "command");
    return Promise.resolve(work(database.sql)).finally(database.close);
  }

  #databasePids(): number[] {
    if (this.kind === "baseline") return [];
    return withChildren(
      Number.parseInt(readFileSync(join(this.#folder, "data/postgres/cluster/postmaster.pid"), "utf8"), 10),
    );
  }

  async #arguments(): Promise<string[]> {
    if (this.kind === "daemon") {
      return [...profiling, await builtMain(), "run", "-c", writeConfig(this.#config, join(this.#folder, "c.yaml"))];
    }
    const path = join(this.#folder, "c.json");
    writeFileSync(path, JSON.stringify(this.#config));
    baselineMain ??= buildBaseline();
    return [await baselineMain, path];
  }
}
