import { join } from "node:path";
import { Mutex } from "async-mutex";
import type { Config } from "../config/schema.ts";
import type { Remark } from "../envelope/events.ts";
import { Failure } from "../envelope/failure.ts";
import type { AccountState, Clock, Log } from "../envelope/host.ts";
import { type Finding, type Linked, linkRooms } from "../links/links.ts";
import { roomNameInChat } from "../links/titles.ts";
import type { Room, Route, Topology } from "../links/topology.ts";
import { storedState } from "../store/account-state.ts";
import { UNLINKED } from "../store/rooms.ts";
import type { InstanceStatus } from "../store/status.ts";
import type { Store } from "../store/store.ts";
import { Account, type AccountSettings, type Plugged } from "./accounts/account.ts";
import { ClockSteps } from "./clock-steps.ts";
import type { Context } from "./context.ts";
import { Intake } from "./inbound/intake.ts";
import type { FileLimit } from "./outbound/dependencies.ts";
import { RoomQueues } from "./outbound/room-queues.ts";
import { Spool } from "./outbound/spool.ts";
import { PatternWatch } from "./pattern-watch.ts";
import type { Connections } from "./shared/connections.ts";
import { Notices } from "./shared/notices.ts";
import type { Observer } from "./shared/observer.ts";
import type { Settings } from "./shared/settings.ts";
import { Tallies } from "./shared/tallies.ts";

/** How long a request in flight may take to finish when its queue is stopped. */
const GRACE_MS = 15_000;

/** What the relay is given from outside. It knows platforms only through this. */
export interface Surroundings {
  readonly clock: Clock;
  readonly log: Log;
  readonly observer: Observer;
  readonly fileLimit?: Context["fileLimit"];
  plug(name: string, settings: AccountSettings, state: AccountState): Promise<Plugged>;
  titleOf(platform: AccountSettings["platform"]): string;
  /** Adds accounts and bridges that the file only implies. Gives the same object for as long as nothing changes. */
  extend?(config: Config, store: Store): Promise<Config>;
  /** Undefined for an account that `extend` has not added. */
  plugAdded?(context: Context, name: string, settings: AccountSettings): Promise<Plugged> | undefined;
  tidyAdded?(context: Context): Promise<void>;
  commandIn?(context: Context, account: string, remark: Remark): (() => void) | undefined;
  refusedReload?(): InstanceStatus["refusedReload"];
}

/** Carries messages between the accounts that this instance owns, for the length of one tenure. */
export class Relay implements Context {
  config: Config;
  readonly settings: Settings;
  readonly connections: Connections = {
    get: (name) => this.account(name),
    platformTitle: (account) => this.platformTitle(account),
    platformTime: (room) => this.platformTime(room),
  };
  readonly topology: Topology;
  readonly store: Store;
  readonly clock: Clock;
  readonly log: Log;
  readonly observer: Observer;
  readonly holdsLease: () => boolean;
  readonly intake: Intake;
  readonly queues: RoomQueues;
  readonly tallies: Tallies;
  readonly notices: Notices;
  readonly spool: Spool;
  /** The accounts that it is to run. While one is being replaced, `account` does not have it. */
  owned: readonly string[] = [];
  readonly #surroundings: Surroundings;
  readonly #accounts = new Map<string, Account>();
  readonly #changes = new Mutex();
  readonly #patterns: PatternWatch;
  readonly #steps: ClockSteps;
  /** The sum of our clock's steps when the links were last stored. */
  #stepsWhenLinked = 0;
  #undated: ReadonlySet<string>;

  static async open(
    surroundings: Surroundings,
    store: Store,
    config: Config,
    holdsLease: () => boolean,
  ): Promise<Relay> {
    const time = { now: surroundings.clock.now(), steppedMs: 0, skews: new Map<string, number>() };
    const linked = await store.run(linkRooms({ config, epoch: store.epoch, ...time, notFound: new Set() }));
    const relay = new Relay(surroundings, store, config, linked, holdsLease);
    await relay.#reportLosses(linked);
    return relay;
  }

  private constructor(
    surroundings: Surroundings,
    store: Store,
    config: Config,
    { topology, undated }: Linked,
    holdsLease: () => boolean,
  ) {
    this.#surroundings = surroundings;
    this.store = store;
    this.config = config;
    this.settings = { ...config };
    this.topology = topology;
    this.#undated = undated;
    this.clock = surroundings.clock;
    this.#steps = new ClockSteps(this.clock);
    this.log = surroundings.log;
    this.observer = surroundings.observer;
    this.holdsLease = holdsLease;
    this.spool = new Spool(join(config.data_dir, "spool"), store.epoch, () => this.config.files);
    this.notices = new Notices(this);
    this.tallies = new Tallies(this);
    this.queues = new RoomQueues(this);
    this.intake = new Intake(this);
    this.#patterns = new PatternWatch({
      notices: this.notices,
      store,
      clock: this.clock,
      log: this.log,
      patterns: () =>
        Object.entries(this.config.bridges).map(([bridge, { rooms, ignore, hooks }]) => ({
          bridge,
          accounts: rooms.map((room) => room.account),
          sources: [...ignore.patterns, ...hooks.outgoing.map((hook) => hook.pattern)],
        })),
    });
    store.onCommit = ({ deliveries = [], copy }, fresh) => {
      for (const delivery of deliveries) this.queues.committed(delivery, fresh);
      if (copy)
        this.intake
          .of(copy.roomId)
          .appeared(copy.nativeId)
          // After a handover, the next owner takes up what was waiting.
          .catch((error) => error instanceof Failure || store.fail(error));
    };
  }

  account(name: string): Account | undefined {
    return this.#accounts.get(name);
  }

  accounts(): Account[] {
    return [...this.#accounts.values()];
  }

  platformTitle(account: string): string {
    const platform = this.config.accounts[account]?.platform;
    return platform ? this.#surroundings.titleOf(platform) : account;
  }

  platformTime(room: Pick<Room, "account">): number {
    return this.clock.now() + (this.account(room.account)?.skew ?? this.topology.skew(room));
  }

  isUndated(account: string): boolean {
    return this.#undated.has(account);
  }

  expiredBefore(ageMs: number, now = this.clock.now()): number {
    const skews = this.accounts().flatMap(({ adapter, skew }) => (adapter.clockSkew ? (skew ?? []) : []));
    // Until a platform has answered, nothing shows that our clock is right.
    if (skews.length === 0) return 0;
    return now - ageMs + Math.min(-this.#steps.forwardWithin(ageMs), ...skews);
  }

  /** Stores a step of our clock in the routes that are still dated by it. */
  async followSteps(): Promise<void> {
    if (this.#steps.total() !== this.#stepsWhenLinked && this.#undated.size > 0) await this.relink();
  }

  async fileLimit(route: Route): Promise<FileLimit | undefined> {
    return this.#surroundings.fileLimit?.(route);
  }

  commandIn(account: string, remark: Remark): (() => void) | undefined {
    return this.#surroundings.commandIn?.(this, account, remark);
  }

  async tidyAdded(): Promise<void> {
    await this.#surroundings.tidyAdded?.(this);
  }

  status(): InstanceStatus {
    const accounts = this.#patterns.addTo(this.accounts().map((account) => account.status()));
    return { accounts, refusedReload: this.#surroundings.refusedReload?.() };
  }

  async relink(finding?: Finding): Promise<void> {
    await this.topology.lock.exclusive(() => this.#link(this.config, finding));
    // Not awaited, since a slow request in an unlinked room must not hold up the caller's connection.
    this.#changes.runExclusive(() => this.#reviseQueues(GRACE_MS)).catch((error) => this.store.fail(error));
  }

  /** Runs exactly the named accounts under this configuration. Those whose settings are the same stay connected. */
  apply(config: Config, owned: readonly string[]): Promise<void> {
    return this.#changes.runExclusive(async () => {
      this.owned = owned;
      const isKept = (account: Account): boolean =>
        owned.includes(account.name) && (config === this.config || account.matches(config.accounts[account.name]));
      const leaving = this.accounts().filter((account) => !isKept(account));
      const names = owned.filter(
        (name) => !this.accounts().some((account) => account.name === name && isKept(account)),
      );
      if (config === this.config && leaving.length + names.length === 0) return;
      const joining = await Promise.all(names.map((name) => this.#plug(name, config)));
      await this.#dismiss(leaving, GRACE_MS);
      await this.topology.lock.exclusive(async () => {
        await this.store.renewIds();
        await this.#link(config);
        for (const account of joining) this.#accounts.set(account.name, account);
      });
      await this.#reviseQueues(GRACE_MS);
      const roomIds = joining.flatMap((account) => this.topology.roomsOf(account.name).map((room) => room.id));
      await this.intake.resume(roomIds);
      await this.tallies.resume(roomIds);
      for (const account of joining) account.start();
    });
  }

  /** Finishes and records the requests in flight, if the store still works. */
  async stop(): Promise<void> {
    this.#patterns.stop();
    await this.#changes.runExclusive(() => this.#dismiss(this.accounts(), this.store.broken.aborted ? 0 : GRACE_MS));
    await this.spool.clear();
  }

  async #plug(name: string, config: Config): Promise<Account> {
    const { store } = this;
    const settings = config.accounts[name] as AccountSettings;
    const state = storedState(
      settings.platform,
      (query) => store.run(query),
      (statements) => store.commit({ statements }),
    );
    const plug = async (): Promise<Plugged> =>
      this.#surroundings.plugAdded?.(this, name, settings) ?? this.#surroundings.plug(name, settings, state);
    return Account.open(this, name, settings, plug);
  }

  /** Queues go first: they need the connection for what they have in flight. */
  async #dismiss(accounts: readonly Account[], graceMs: number): Promise<void> {
    for (const account of accounts) account.leaving = true;
    await this.queues.prune(graceMs);
    await Promise.all(accounts.map((account) => account.stop()));
    // Whatever they had handed in is committed before anyone else takes over.
    await this.topology.lock.exclusive(async () => {
      await this.store.commit({}).catch(() => {});
      for (const account of accounts) this.#accounts.delete(account.name);
    });
    this.intake.forget((roomId) => this.#accounts.has(this.topology.room(roomId)?.account ?? ""));
  }

  async #link(config: Config, finding?: Finding): Promise<void> {
    // Deliveries already submitted name the rooms as they were.
    await this.store.commit({});
    const rooms = this.accounts().flatMap((account) =>
      this.topology.roomsOf(account.name).filter((room) => account.isNotFound(room)),
    );
    const steps = this.#steps.total();
    const linking = {
      config,
      epoch: this.store.epoch,
      now: this.clock.now(),
      steppedMs: steps - this.#stepsWhenLinked,
      skews: new Map(this.accounts().flatMap((it) => (it.identified ? [[it.name, it.skew ?? 0]] : []))),
      notFound: new Set(rooms.map((room) => room.id)),
      finding,
    };
    const linked = await this.store.run(linkRooms(linking));
    this.topology.adopt(linked.topology);
    Object.assign(this.settings, config);
    this.#undated = linked.undated;
    this.#stepsWhenLinked = steps;
    this.config = config;
    this.queues.invalidate();
    for (const account of this.accounts()) account.relinked();
    await this.#reportLosses(linked);
  }

  async #reportLosses({ stranded, ignored }: Linked): Promise<void> {
    for (const { account, reason } of ignored) this.observer.ignored(account, reason);
    const problem = { reason: UNLINKED, cure: "See `chatspan failed list`, and retry or drop them." };
    for (const { id, account, nativeId: room, title, count } of stranded) {
      this.log.warn(
        { account, room, title: title ?? undefined, count, ...problem },
        "a room with a queue was unlinked",
      );
      const what = count === 1 ? "1 delivery" : `${count} deliveries`;
      const where = roomNameInChat({ room, title }) + (account === undefined ? "" : ` on ${account}`);
      await this.notices.alert(`unlinked ${id} ${this.clock.monotonic()}`, `${what} for ${where} failed`, problem);
    }
  }

  async #reviseQueues(graceMs: number): Promise<void> {
    await this.queues.prune(graceMs);
    await this.queues.reload();
  }
}
