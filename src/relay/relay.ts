import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { Mutex } from "async-mutex";
import type { Remark } from "../envelope/events.ts";
import { Failure } from "../envelope/failure.ts";
import type { Clock, Log } from "../envelope/host.ts";
import { ClockSteps } from "../lib/clock-steps.ts";
import { Links } from "../links/links.ts";
import type { Relinked } from "../links/relink.ts";
import { roomNameInChat } from "../links/titles.ts";
import type { Room, Route, Topology } from "../links/topology.ts";
import { UNLINKED } from "../store/routes.ts";
import type { InstanceStatus } from "../store/status.ts";
import type { Store } from "../store/store.ts";
import { Account } from "./accounts/account.ts";
import type { Dependencies as AccountDependencies } from "./accounts/dependencies.ts";
import { Intake } from "./inbound/intake.ts";
import type { FileLimit } from "./outbound/dependencies.ts";
import { RoomQueues } from "./outbound/room-queues.ts";
import { Spool } from "./outbound/spool.ts";
import { PatternWatch } from "./pattern-watch.ts";
import type { Setup } from "./setup.ts";
import type { Connections } from "./shared/connections.ts";
import { Notices } from "./shared/notices.ts";
import type { Observer } from "./shared/observer.ts";
import type { Settings } from "./shared/settings.ts";
import { Tallies } from "./shared/tallies.ts";

/** How long a request in flight may take to finish when its queue is stopped. */
const GRACE_MS = 15_000;

/** What the layers above give the relay. */
export interface RelayDependencies {
  readonly clock: Clock;
  readonly log: Log;
  readonly observer: Observer;
  /** Where a route takes less than `files.max_size` just now. */
  fileLimit?(route: Route): Promise<FileLimit | undefined>;
  /** If the post is a command to the account's bot, the way to start it. */
  commandIn?(relay: Relay, account: string, remark: Remark): (() => void) | undefined;
  /** Clears away what has expired outside the relay's own tables. */
  tidy?(relay: Relay): Promise<void>;
  refusedReload?(): InstanceStatus["refusedReload"];
}

/** Builds the parts that carry messages, and runs the accounts that this instance owns, for the length of one epoch. */
export class Relay {
  setup: Setup;
  /** The accounts that it is to run. While one is being replaced, `account` does not have it. */
  owned: readonly string[] = [];
  readonly settings: Settings;
  readonly store: Store;
  readonly clock: Clock;
  readonly log: Log;
  readonly observer: Observer;
  /** Whether nobody else can have taken our accounts. A send needs this. */
  readonly holdsLease: () => boolean;
  readonly links: Links;
  readonly topology: Topology;
  readonly intake: Intake;
  readonly queues: RoomQueues;
  readonly notices: Notices;
  readonly spool: Spool;
  readonly connections: Connections = {
    get: (name) => this.account(name),
    platformTitle: (account) => this.setup.accounts[account]?.platformTitle ?? account,
    platformTime: (room) => this.clock.now() + (this.account(room.account)?.skew ?? this.topology.skew(room)),
  };
  readonly #deps: RelayDependencies;
  readonly #forAccounts: AccountDependencies;
  readonly #accounts = new Map<string, Account>();
  readonly #changes = new Mutex();
  readonly #tallies: Tallies;
  readonly #patterns: PatternWatch;
  readonly #steps: ClockSteps;

  /** Nothing runs until `apply`. */
  constructor(deps: RelayDependencies, store: Store, setup: Setup, dataDir: string, holdsLease: () => boolean) {
    const { clock, log, observer } = deps;
    const { connections } = this;
    const settings = { ...setup.settings };
    this.#deps = deps;
    this.setup = setup;
    this.settings = settings;
    this.store = store;
    this.clock = clock;
    this.log = log;
    this.observer = observer;
    this.holdsLease = holdsLease;
    this.#steps = new ClockSteps(clock);
    const links = new Links({
      store,
      clock,
      steps: this.#steps,
      skewOf: (name) => (this.account(name)?.owner ? this.account(name)?.skew : undefined),
      isNotFound: (room) => this.account(room.account)?.isNotFound(room) ?? false,
      changed: (outcome) => this.#relinked(outcome),
    });
    const { topology } = links;
    const spool = new Spool(join(dataDir, "spool"), store.epoch, () => settings.files);
    const notices = new Notices({ topology, connections, store, clock, log });
    const tallies = new Tallies({ settings, topology, connections, store, clock });
    const common = { topology, connections, store, clock, log, observer, notices };
    const fileLimit = async (route: Route): Promise<FileLimit | undefined> => deps.fileLimit?.(route);
    const queues = new RoomQueues({ ...common, settings, spool, holdsLease: () => this.holdsLease(), fileLimit });
    const commandIn = this.commandIn.bind(this);
    const intake = new Intake({ ...common, tallies, queues, commandIn });
    const accountOf = (owner: string): string | undefined => this.accounts().find((it) => it.owner === owner)?.name;
    this.#forAccounts = { ...common, settings, links, intake, queues, commandIn, accountOf };
    this.#patterns = new PatternWatch({ notices, store, clock, log, patterns: () => this.setup.patterns });
    this.#tallies = tallies;
    this.links = links;
    this.topology = topology;
    this.spool = spool;
    this.notices = notices;
    this.queues = queues;
    this.intake = intake;

    // This is how a delivery gets from intake to its room's queue. A new copy may be what an edit or a reaction awaits.
    store.onCommit = ({ deliveries = [], copy }, isNew) => {
      for (const delivery of deliveries) queues.committed(delivery, isNew);
      if (copy)
        intake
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

  /** What was stamped before this has surely reached the age, whichever clock is wrong or has been stepped. */
  expiredBefore(ageMs: number, now = this.clock.now()): number {
    const skews = this.accounts().flatMap(({ adapter, skew }) => (adapter.clockSkew ? (skew ?? []) : []));
    // Until a platform has answered, nothing shows that our clock is right.
    if (skews.length === 0) return 0;
    return now - ageMs + Math.min(-this.#steps.forwardWithin(ageMs), ...skews);
  }

  commandIn(account: string, remark: Remark): (() => void) | undefined {
    return this.#deps.commandIn?.(this, account, remark);
  }

  async tidyAdded(): Promise<void> {
    await this.#deps.tidy?.(this);
  }

  status(): InstanceStatus {
    const accounts = this.#patterns.addTo(this.accounts().map((account) => account.status()));
    return { accounts, refusedReload: this.#deps.refusedReload?.() };
  }

  /** Runs exactly the named accounts under this setup. Those whose settings are the same stay connected. */
  apply(setup: Setup, owned: readonly string[]): Promise<void> {
    return this.#changes.runExclusive(async () => {
      this.owned = owned;
      const wanted = new Set(owned);
      const isKept = (account: Account): boolean =>
        wanted.has(account.name) && (setup === this.setup || account.matches(setup.accounts[account.name]));
      const leaving = this.accounts().filter((account) => !isKept(account));
      const replaced = new Set(leaving.map((account) => account.name));
      const names = owned.filter((name) => !this.#accounts.has(name) || replaced.has(name));
      if (setup === this.setup && leaving.length + names.length === 0) return;
      const starting = new Set(names);
      const definitions = Object.entries(setup.accounts).filter(([name]) => starting.has(name));
      const joining = await Promise.all(definitions.map(([name, it]) => Account.open(this.#forAccounts, name, it)));
      await this.#stopAccounts(leaving, GRACE_MS);
      await this.store.renewIds();
      await this.links.declare(setup, names);
      const hasNewSettings = !isDeepStrictEqual(this.settings, setup.settings);
      Object.assign(this.settings, setup.settings);
      this.setup = setup;
      for (const account of joining) this.#accounts.set(account.name, account);

      const rooms = names.flatMap((name) => this.topology.roomsOf(name));
      await this.#resume(hasNewSettings ? undefined : new Set(rooms.map((room) => room.id)), rooms);
      for (const account of joining) account.start();
    });
  }

  /** Finishes and records the requests in flight, if the store still works. */
  async stop(): Promise<void> {
    this.#patterns.stop();
    await this.#changes.runExclusive(() =>
      this.#stopAccounts(this.accounts(), this.store.broken.aborted ? 0 : GRACE_MS),
    );
    await this.spool.clear();
  }

  /** Queues go first: they need the connection for what they have in flight. */
  async #stopAccounts(accounts: readonly Account[], graceMs: number): Promise<void> {
    for (const account of accounts) account.leaving = true;
    await this.queues.prune(graceMs);
    await Promise.all(accounts.map((account) => account.stop()));
    const rooms = accounts.flatMap((account) => this.topology.roomsOf(account.name));
    // Whatever they had handed in is committed before anyone else takes over.
    await this.topology.whileLocked(rooms, async () => {
      await this.store.commit({}).catch(() => {});
      for (const account of accounts) this.#accounts.delete(account.name);
    });
    this.intake.forget((roomId) => this.#accounts.has(this.topology.room(roomId)?.account ?? ""));
  }

  /** After a change of links: accounts open their new rooms, queues are read again, and unlinked ones are reported. */
  async #relinked({ outdated, rooms, stranded, ignored }: Relinked): Promise<void> {
    const touched = [...outdated, ...rooms];
    const roomIds = new Set([...touched, ...stranded].map((room) => room.id));
    this.queues.invalidate(roomIds);
    for (const name of new Set(touched.map((room) => room.account))) this.account(name)?.relinked();
    const known = new Set(outdated.map((room) => room.id));
    const arrived = rooms.filter((room) => room.bound && !known.has(room.id) && this.account(room.account));
    // Not awaited, since a slow request in an unlinked room must not hold up the change.
    this.#changes.runExclusive(() => this.#resume(roomIds, arrived)).catch((error) => this.store.fail(error));

    for (const { account, reason } of ignored) this.observer.ignored(account, reason);
    const problem = { reason: UNLINKED, cure: "See `chatspan failed list`, and retry or drop them." };
    for (const { id, account, nativeId: room, title, count } of stranded) {
      const fields = { account, room, title: title ?? undefined, count, ...problem };
      this.log.warn(fields, "a room with a queue was unlinked");
      const what = count === 1 ? "1 delivery" : `${count} deliveries`;
      const where = roomNameInChat({ room, title }) + (account === undefined ? "" : ` on ${account}`);
      await this.notices.alert(`unlinked ${id} ${this.clock.monotonic()}`, `${what} for ${where} failed`, problem);
    }
  }

  /** Reads these queues again, or all, and goes on with what else was left waiting in the rooms that have `arrived`. */
  async #resume(queues: ReadonlySet<number> | undefined, arrived: readonly Room[]): Promise<void> {
    await this.queues.prune(GRACE_MS);
    await this.queues.reload(queues);
    const roomIds = arrived.flatMap((room) => (this.account(room.account) ? room.id : []));
    if (roomIds.length === 0) return;
    await this.intake.resume(roomIds);
    await this.#tallies.resume(roomIds);
  }
}
