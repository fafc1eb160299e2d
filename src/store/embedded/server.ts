import { existsSync } from "node:fs";
import { chmod, open, readFile, rm, stat, truncate } from "node:fs/promises";
import { dirname, join } from "node:path";
import { poll } from "../../lib/waits.ts";
import { checkVersion, createCluster, PASSWORD_FILE, SUPERUSER } from "./cluster.ts";
import { type Endpoint, LOOPBACK, privateEndpoint, type Settings, SOCKET_NAME } from "./endpoint.ts";
import { isPostmaster, PID_FILE, readPidFile, runningPid, signalPostmaster } from "./postmaster.ts";
import { createRunner, isWindows, type ProgramRunner } from "./programs.ts";

export interface ServerOptions {
  readonly endpoint?: (cluster: string) => Endpoint;
  readonly settings?: Settings;
}

/** `fast` writes a checkpoint first; after the other two, the next start replays the write-ahead log. */
export type StopMode = "fast" | "immediate" | "kill";

const START_PATIENCE_MS = 120_000;
const STOP_PATIENCE_MS = 10_000;
const LOG_LIMIT_BYTES = 1_000_000;
// The processes of a killed server take a moment to notice, and a free port can be taken before it is used.
const PASSING_TROUBLE = /pre-existing shared memory|lock file .* already exists|Address already in use/;
const ESCALATION = { fast: ["INT", "QUIT", "KILL"], immediate: ["QUIT", "KILL"], kill: ["KILL"] } as const;

/** Given on the command line at every start, so a new release's values reach an old folder. */
const SETTINGS: Settings = {
  fsync: "on",

  // One small client: few processes and little memory.
  shared_buffers: "16MB",
  maintenance_work_mem: "16MB",
  max_connections: 40,
  autovacuum_worker_slots: 2,
  autovacuum_max_workers: 2,
  max_worker_processes: 0,
  max_parallel_workers_per_gather: 0,
  max_logical_replication_workers: 0,
  io_method: "sync",
  jit: "off",

  wal_level: "minimal",
  max_wal_senders: 0,
  min_wal_size: "32MB",
  max_wal_size: "256MB",

  // systemd empties a user's part of /dev/shm at logout.
  dynamic_shared_memory_type: isWindows ? "windows" : "mmap",

  // Starts, stops and crashes only: a failed statement, or the details of an error, may quote a message.
  log_min_messages: "log",
  log_min_error_statement: "panic",
  log_error_verbosity: "terse",
  log_checkpoints: "off",
  log_autovacuum_min_duration: -1,
};

/** The PostgreSQL server of one folder, whichever process started it. Callers take turns to start and stop it. */
export class Server {
  readonly endpoint: Endpoint;
  readonly #cluster: string;
  readonly #log: string;
  readonly #settings: Settings;
  /** As last seen, since the file that names it may be deleted. */
  #pid: number | undefined;

  /** Creates the database if there is none. `folder` must be a real path, since the server is recognised by it. */
  static async open(folder: string, options: ServerOptions = {}): Promise<Server> {
    const cluster = clusterIn(folder);
    if (!existsSync(cluster)) await createCluster(cluster, await createRunner(folder, "initdb"));
    await checkVersion(cluster);
    return new Server(cluster, options);
  }

  private constructor(cluster: string, { endpoint = privateEndpoint, settings }: ServerOptions) {
    this.#cluster = cluster;
    this.#log = join(cluster, "server.log");
    this.#settings = { ...SETTINGS, ...settings };
    this.endpoint = endpoint(cluster);
  }

  /** The endpoint's options override the address. */
  async url(): Promise<string> {
    const port = (await readPidFile(this.#cluster))?.port;
    const password = await readFile(join(this.#cluster, PASSWORD_FILE), "utf8");
    return `postgres://${SUPERUSER}:${password}@${LOOPBACK}:${port}/postgres`;
  }

  /** Adopts a running server, waits out one that is starting or stopping, or starts one. */
  async ensureRunning(): Promise<void> {
    if ((await this.#logSize()) > LOG_LIMIT_BYTES) await truncate(this.#log);
    const ready = await poll(async () => {
      const state = await this.#state();
      return state === "absent" ? this.#launch() : state === "ready";
    }, START_PATIENCE_MS);
    if (!ready) throw new Error(`The embedded database did not become ready in time. See ${this.#log}.`);
    this.#pid = (await readPidFile(this.#cluster))?.pid;
  }

  async stop(mode: StopMode = "fast"): Promise<void> {
    await this.#end(await runningPid(this.#cluster), mode);
  }

  /** For a server whose folder has gone, or holds another's files by now. */
  async abandon(): Promise<void> {
    if (this.#pid && (await isPostmaster(this.#pid, this.#cluster))) await this.#end(this.#pid, "immediate");
  }

  async #end(pid: number | undefined, mode: StopMode): Promise<void> {
    if (!pid) return;
    const hasEnded = async (): Promise<boolean> => !(await isPostmaster(pid, this.#cluster));
    for (const signal of ESCALATION[mode]) {
      await signalPostmaster(pid, signal);
      if (await poll(hasEnded, STOP_PATIENCE_MS)) return;
    }
  }

  async #state(): Promise<"absent" | "busy" | "ready"> {
    if (await this.endpoint.answers()) return (await readPidFile(this.#cluster))?.ready ? "ready" : "busy";
    return (await runningPid(this.#cluster)) ? "busy" : "absent";
  }

  /** False if it is worth another try. */
  async #launch(): Promise<boolean> {
    const runner = await createRunner(dirname(this.#cluster), "postgres");
    // PostgreSQL would take any process with the old pid for a running server.
    for (const name of [PID_FILE, `${SOCKET_NAME}.lock`]) await rm(join(this.#cluster, name), { force: true });
    // It also refuses a folder that a copy or a volume mount has opened to others.
    await chmod(this.#cluster, 0o700);
    await runner.own(this.#cluster);

    const logStart = await this.#logSize();
    const failure = await this.#spawn(runner);
    await poll(async () => failure() || (await this.#state()) === "ready", START_PATIENCE_MS);
    const ending = failure();
    if (!ending) return (await this.#state()) === "ready";

    const complaint = (await readFile(this.#log)).subarray(logStart).toString().trim() || ending;
    if (PASSING_TROUBLE.test(complaint)) return false;
    throw new Error(`The embedded database in ${this.#cluster} did not start:\n${complaint}`);
  }

  /** Returns a way to ask whether the process has failed. */
  async #spawn(runner: ProgramRunner): Promise<() => string | undefined> {
    const settings = Object.entries({ ...this.#settings, ...(await this.endpoint.listen()) });
    const args = settings.flatMap(([name, value]) => ["-c", `${name}=${value}`]);
    const log = await open(this.#log, "a", 0o600);
    try {
      await runner.own(this.#log);
      const stdio = ["ignore" as const, log.fd, log.fd];
      // On Windows, only pg_ctl can shed an administrator's rights, with which the server refuses to run.
      const child = isWindows
        ? runner.spawn("pg_ctl", ["start", "-D", this.#cluster, "-o", args.join(" ")], stdio)
        : runner.spawn("postgres", ["-D", this.#cluster, ...args], stdio);
      let failure: string | undefined;
      child.on("error", (error) => {
        failure = error.message;
      });
      child.on("exit", (code, signal) => {
        if (code !== 0) failure = `It ended with ${signal ?? `exit code ${code}`}.`;
      });
      child.unref();
      return () => failure;
    } finally {
      await log.close();
    }
  }

  async #logSize(): Promise<number> {
    return (await stat(this.#log).catch(() => undefined))?.size ?? 0;
  }
}

export const clusterIn = (folder: string): string => join(folder, "cluster");
