import { realpathSync, renameSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { Server, type StopMode } from "../../src/store/embedded/server.ts";
import { startDaemon } from "../support/daemon.ts";
import { until } from "../support/until.ts";

export type Daemon = Awaited<ReturnType<typeof startDaemon>>;

const PATIENCE_MS = 180_000;

/** The sum of the daemon's metrics whose lines match. */
export async function metric(daemon: Daemon, pattern: RegExp): Promise<number> {
  const lines = (await (await daemon.get("/metrics")).text()).split("\n");
  const matching = lines.filter((line) => !line.startsWith("#") && pattern.test(line));
  return matching.reduce((sum, line) => sum + Number(line.split(" ").at(-1)), 0);
}

/** Instances of the built daemon that share one configuration file. */
export class Fleet {
  readonly daemons: Daemon[] = [];
  /** Every instance that has run. */
  readonly history: Daemon[] = [];
  clockOffset = 0;
  readonly #clockFile: string;
  readonly #path: string;
  readonly #accounts: number;

  constructor(configPath: string, accounts: number) {
    this.#path = configPath;
    this.#accounts = accounts;
    this.#clockFile = join(dirname(configPath), "clock-offset");
    this.setClock(0);
  }

  /** Steps the wall clock of every instance, to this far from the true time. */
  setClock(offsetMs: number): void {
    writeFileSync(`${this.#clockFile}.new`, String(offsetMs));
    renameSync(`${this.#clockFile}.new`, this.#clockFile);
    this.clockOffset = offsetMs;
  }

  async add(configPath = this.#path): Promise<Daemon> {
    const daemon = await startDaemon(configPath, {
      nodeArgs: ["--import", new URL("stepped-clock.ts", import.meta.url).href],
      env: { CLOCK_OFFSET_FILE: this.#clockFile },
    });
    this.daemons.push(daemon);
    this.history.push(daemon);
    return daemon;
  }

  /** Resolves to its exit code or signal. */
  remove(daemon: Daemon, signal: NodeJS.Signals) {
    this.daemons.splice(this.daemons.indexOf(daemon), 1);
    return daemon.stop(signal);
  }

  async sum(pattern: RegExp, among = this.daemons): Promise<number> {
    const sums = await Promise.all(among.map((daemon) => metric(daemon, pattern)));
    return sums.reduce((total, sum) => total + sum, 0);
  }

  /** Waits until these instances have every account connected between them. */
  async connected(among = this.daemons): Promise<void> {
    const areReady = async () =>
      (await this.sum(/^chatspan_store_up/, among)) === among.length &&
      (await this.sum(/^chatspan_account_connected/, among)) === this.#accounts;
    await this.#until(areReady, "every account to be connected");
  }

  async backlogAtMost(limit: number): Promise<void> {
    await this.#until(async () => (await this.sum(/^chatspan_queue_depth/)) <= limit, "the queues to shorten");
  }

  /** All that is listed as undelivered, with its text. */
  async failures(adminToken: string) {
    const [url, headers] = [await this.daemons[0].url(), { authorization: `Bearer ${adminToken}` }];
    const all = [];
    for (let after = 0; after !== undefined; ) {
      const ask = () => fetch(`${url}/api/failures?text=true&after=${after}`, { headers });
      const page = await until(() => ask().then((answer) => answer.ok && answer.json()), "the list of failures");
      all.push(...page.failures);
      after = page.next;
    }
    return all;
  }

  async owners(): Promise<Daemon[]> {
    const owned = await Promise.all(this.daemons.map((daemon) => metric(daemon, /^chatspan_account_connected/)));
    return this.daemons.filter((_, index) => owned[index] > 0);
  }

  /** Stops the embedded server under the daemon, which has to start it again. */
  async stopEmbeddedDatabase(mode: StopMode): Promise<void> {
    await (await Server.open(realpathSync(join(dirname(this.#path), "data", "postgres")))).stop(mode);
  }

  async close(): Promise<void> {
    for (const daemon of this.history) daemon.child.kill("SIGCONT");
    await Promise.all(this.history.map((daemon) => daemon.stop()));
  }

  async #until(condition: () => Promise<boolean>, what: string): Promise<void> {
    const fallen = () => this.daemons.find(({ child }) => child.exitCode !== null);
    const lastWords = (daemon: Daemon) => daemon.lines.slice(-15).join("\n");
    await until(() => fallen() ?? condition(), what, PATIENCE_MS).catch((error) => {
      throw new Error([error.message, ...this.daemons.map(lastWords)].join("\n\n"));
    });
    if (fallen()) throw new Error(`An instance ended by itself:\n${lastWords(fallen()!)}`);
  }
}
