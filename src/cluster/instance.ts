import { randomUUID } from "node:crypto";
import { hostname } from "node:os";
import type { Remark } from "../envelope/events.ts";
import { problemOf } from "../envelope/failure.ts";
import type { Json, RoomId } from "../envelope/ids.ts";
import { backoff, pause } from "../lib/waits.ts";
import type { Relay } from "../relay/relay.ts";
import type { Setup } from "../relay/setup.ts";
import { type Pool, type Runner, runnerOn, StoreFailure } from "../store/db.ts";
import { endStalledSessions } from "../store/epochs.ts";
import { addToInbox } from "../store/inbox.ts";
import { migrate, schemaVersion, WrongSchema } from "../store/migrate.ts";
import { type Database, DatabaseUnreachable, openDatabase } from "../store/open.ts";
import { Epoch, type EpochDependencies } from "./epoch.ts";

const LONGEST_RETRY_MS = 3000;
const STALLED_MS = 5000;
const EMPTIED =
  "it has lost its tables while in use. Check that `database` leads to the right server, " +
  "or stop chatspan and run `chatspan restore`: the next start would begin with an empty database";

/** What an instance reads of the configuration itself. The rest it only holds, and hands to `setup`. */
interface InstanceSettings {
  readonly data_dir: string;
  readonly database?: string;
  readonly cluster: { readonly lease: number };
}

export interface InstanceDependencies<Config> extends EpochDependencies {
  /** Gives the same object for as long as nothing changes. */
  setup(config: Config, store: Runner): Promise<Setup>;
}

/** An instance, for a feature that reads a part of its configuration. */
export type InstanceView<Part> = Pick<Instance<InstanceSettings>, "relay" | "sql" | "storeTrouble"> & {
  readonly config: Part;
};

/** This process's place among those that share the database. Whenever that fails, it starts over with a new epoch. */
export class Instance<Config extends InstanceSettings> {
  config: Config;
  readonly #name = `${hostname()}/${process.pid}/${randomUUID().slice(0, 8)}`;
  readonly #deps: InstanceDependencies<Config>;
  #database: Database | undefined;
  #epoch: Epoch | undefined;
  #hasMigrated = false;
  #trouble = "the database is being prepared";

  constructor(config: Config, deps: InstanceDependencies<Config>) {
    this.config = config;
    this.#deps = deps;
  }

  /** Undefined while nothing can be committed. */
  get relay(): Relay | undefined {
    const relay = this.#epoch?.relay;
    return relay?.holdsLease() && this.sql ? relay : undefined;
  }

  /** The pool, for work beside the relay's. */
  get sql(): Pool | undefined {
    return this.#database?.loss() === undefined ? this.#database?.sql : undefined;
  }

  /** Why this instance cannot commit. */
  storeTrouble(): string | undefined {
    if (this.relay) return undefined;
    const loss = this.#database?.loss();
    if (loss !== undefined) return `database: ${loss}`;
    return this.#epoch ? "the database does not answer" : this.#trouble;
  }

  /** Why this instance is not doing all of its work. */
  troubles(): string[] {
    const trouble = this.storeTrouble() ?? (this.#epoch?.settled ? undefined : "accounts are being started");
    if (trouble !== undefined) return [trouble];
    const { relay } = this;
    const unconnected = relay?.owned.filter((name) => !relay.account(name)?.connected) ?? [];
    return unconnected.map(
      (name) => `account ${name}: ${relay?.account(name)?.status().problem?.reason ?? "connecting"}`,
    );
  }

  reconfigure(config: Config): void {
    this.config = config;
    this.#epoch?.review();
  }

  /** Gets a push to the account's owner, here or elsewhere. Resolves once it is durable. */
  async forward(account: string, push: Json, room?: RoomId, remark?: () => Remark | undefined): Promise<void> {
    const relay = this.#workingRelay();
    if (room !== undefined && !relay.topology.linked(account, room)) {
      const said = relay.settings.commands.unlinked_rooms ? remark?.() : undefined;
      if (!said || !relay.commandIn(account, said)) return;
    }
    const entry = { account, kind: "push", content: push, receivedAt: relay.clock.now() } as const;
    await (relay.account(account)?.receive(push) ?? relay.store.run(addToInbox(entry)));
  }

  /** Throws for a database that waiting cannot mend. */
  async open(): Promise<void> {
    try {
      this.#database ??= await openDatabase(this.config, "daemon");
    } catch (error) {
      if (!(error instanceof DatabaseUnreachable)) throw error;
      this.#report(error);
    }
  }

  async run(stop: AbortSignal): Promise<void> {
    const { clock } = this.#deps;
    for (let failures = 1; !stop.aborted; failures++) {
      await this.open();
      const startedAt = clock.monotonic();
      if (this.#database) await this.#serve(this.#database, stop);
      if (clock.monotonic() - startedAt > 10 * LONGEST_RETRY_MS) failures = 1;
      await pause(clock, backoff(failures, { retry_min: 100, retry_max: LONGEST_RETRY_MS }), stop);
    }
  }

  async close(): Promise<void> {
    await this.#database?.close();
  }

  #workingRelay(): Relay {
    const { relay } = this;
    if (!relay) throw new StoreFailure(this.storeTrouble());
    return relay;
  }

  async #serve(database: Database, stop: AbortSignal): Promise<void> {
    const served = new AbortController();
    try {
      await database.revive();
      const { sql, embedded: alone, loss } = database;
      if (!alone) void this.#clearStalls(sql, served.signal);
      if (this.#hasMigrated && (await schemaVersion(sql)) === 0) throw new StoreFailure(EMPTIED);
      await migrate(sql);
      this.#hasMigrated = true;
      const deps = this.#deps;
      this.#epoch = await Epoch.begin({
        sql,
        alone,
        loss,
        instance: this.#name,
        dataDir: this.config.data_dir,
        leaseMs: () => this.config.cluster.lease,
        setup: (store) => deps.setup(this.config, store),
        deps,
      });
      deps.log.info({ epoch: this.#epoch.relay.store.epoch }, "database ready");
      this.#trouble = "stopping";
      await this.#epoch.run(stop);
    } catch (error) {
      if (error instanceof WrongSchema) throw error;
      this.#report(StoreFailure.from(error));
    } finally {
      served.abort();
      this.#epoch = undefined;
    }
  }

  /** Runs beside everything else, since migrating, linking and taking over can each wait on another instance's lock. */
  async #clearStalls(sql: Pool, signal: AbortSignal): Promise<void> {
    const store = runnerOn(sql);
    while (!signal.aborted) {
      await pause(this.#deps.clock, STALLED_MS / 2, signal);
      // A database that is away is noticed, and reported, by the epoch.
      if (!signal.aborted) await store.run(endStalledSessions(STALLED_MS)).catch(() => {});
    }
  }

  #report(error: unknown): void {
    const trouble = `database: ${problemOf(error).reason}`;
    if (trouble !== this.#trouble)
      this.#deps.log.error({ reason: trouble }, "nothing is acknowledged until this mends");
    this.#trouble = trouble;
  }
}
