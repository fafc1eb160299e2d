import { type ChildProcess, spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { createInterface } from "node:readline";
import { Server } from "../../src/store/embedded/server.ts";
import { writeConfig } from "../support/daemon.ts";
import { until } from "../support/until.ts";
import type { Pane } from "./pane.ts";

const START_PATIENCE_MS = 180_000;
const ANSWER_PATIENCE_MS = 5000;
const LINES_KEPT = 20;
const ADMIN_TOKEN = randomUUID();

export interface BridgeStatus {
  /** Absent while there is no process. */
  pid?: number;
  /** The signal or exit code that ended the last process. */
  ending?: string;
  /** What the daemon answers, once it does. */
  answers?: {
    links: { console: string; metrics: string };
    ready: boolean;
    troubles: string[];
    delivered: number;
    queued: number;
    accounts: Record<string, { connected: boolean; queued: number }>;
  };
}

interface Run {
  readonly child: ChildProcess;
  readonly ended: Promise<unknown>;
  url?: string;
}

/** The built `chatspan run`, as a process that can be killed and started again on the same data. */
export class Bridge {
  readonly #program: string;
  readonly #accounts: string[];
  readonly #configPath: string;
  #run: Run | undefined;
  #ending: string | undefined;
  #lines: string[] = [];
  #closed = false;

  constructor(program: string, panes: readonly Pane[]) {
    this.#program = program;
    this.#accounts = panes.map((pane) => pane.name);
    this.#configPath = writeConfig(configFor(panes));
  }

  start(): void {
    if (this.#run || this.#closed) return;
    // A terminal's Ctrl-C does not reach it. The fourth stream stops it, should this process be killed.
    const child = spawn(process.execPath, [this.#program, "run", "-c", this.#configPath], {
      env: { ...process.env, CHATSPAN_LAUNCHER_FD: "3" },
      stdio: ["ignore", "ignore", "pipe", "pipe"],
      detached: true,
      windowsHide: true,
    });
    const ended = once(child, "close").then(([code, signal]) => {
      this.#run = undefined;
      this.#ending = signal ?? `exit code ${code}`;
    });
    const run: Run = { child, ended };
    createInterface(child.stderr!).on("line", (line) => {
      this.#lines = [...this.#lines, line].slice(-LINES_KEPT);
      if (line.includes('"msg":"listening"')) run.url = JSON.parse(line).url;
    });
    this.#run = run;
  }

  async ready(): Promise<void> {
    const isSettled = async () => !this.#run || (await this.status()).answers?.ready;
    await until(isSettled, "the daemon to be ready", START_PATIENCE_MS);
    if (!this.#run) throw new Error(`the daemon ended with ${this.#ending}:\n${this.#lines.join("\n")}`);
  }

  async stop(signal: "SIGKILL" | "SIGTERM"): Promise<void> {
    this.#run?.child.kill(signal);
    await this.#run?.ended;
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.stop("SIGTERM");
    // PostgreSQL outlives a killed daemon, for the next one to adopt.
    const folder = join(dirname(this.#configPath), "data", "postgres");
    if (existsSync(join(folder, "cluster"))) await (await Server.open(folder)).stop("immediate");
  }

  async status(): Promise<BridgeStatus> {
    const url = this.#run?.url;
    const answers = url ? await this.#ask(url).catch(() => undefined) : undefined;
    return this.#run ? { pid: this.#run.child.pid, answers } : { ending: this.#ending };
  }

  async #ask(url: string): Promise<BridgeStatus["answers"]> {
    const get = (path: string) => fetch(url + path, { signal: AbortSignal.timeout(ANSWER_PATIENCE_MS) });
    const [readiness, scrape] = await Promise.all([get("/readyz"), get("/metrics")]);
    const [troubles, metrics] = await Promise.all([readiness.text(), scrape.text()]);
    const total = (name: string, ...labels: string[]) =>
      metrics
        .split("\n")
        .filter((line) => line.startsWith(`chatspan_${name}{`) && labels.every((label) => line.includes(label)))
        .reduce((sum, line) => sum + Number(line.split(" ").at(-1)), 0);
    const stateOf = (label: string) => ({
      connected: total("account_connected", label) > 0,
      queued: total("queue_depth", label),
    });
    return {
      links: { console: `${url}/#/?token=${ADMIN_TOKEN}`, metrics: `${url}/metrics` },
      ready: readiness.ok,
      troubles: readiness.ok ? [] : troubles.trim().split("\n"),
      delivered: this.#accounts.reduce(
        (sum, name) => sum + total("deliveries_total", `account="${name}"`, 'outcome="delivered"'),
        0,
      ),
      queued: total("queue_depth"),
      accounts: Object.fromEntries(this.#accounts.map((name) => [name, stateOf(`account="${name}"`)])),
    };
  }
}

function configFor(panes: readonly Pane[]) {
  const byAccount = (pick: (pane: Pane) => unknown) => Object.fromEntries(panes.map((pane) => [pane.name, pick(pane)]));
  return {
    http: { listen: "127.0.0.1:0", admin_token: ADMIN_TOKEN },
    log: { format: "json" },
    accounts: byAccount((pane) => pane.simulator.account),
    bridges: {
      general: { rooms: panes.map(({ name, room }) => ({ account: name, room })), archive: { retention: "1d" } },
    },
    people: panes.map(({ user }) => byAccount((pane) => pane.people.get(user))),
    // Shorter waits than a real server deserves, since someone is watching.
    delivery: { retry_max: "2s", tally_delay: "300ms" },
  };
}
