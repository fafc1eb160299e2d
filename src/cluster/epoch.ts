import type { Clock } from "../envelope/host.ts";
import { atMost, Condition, follow, pause, sharedController } from "../lib/waits.ts";
import { runHousekeeping } from "../relay/housekeeping.ts";
import { Relay, type RelayDependencies } from "../relay/relay.ts";
import type { Setup } from "../relay/setup.ts";
import { type Pool, runnerOn, StoreFailure } from "../store/db.ts";
import { beginEpoch, claimLeases, endEpoch, releaseLeases, renewEpoch, surveyLeases } from "../store/epochs.ts";
import { followNotifications, type Topic } from "../store/notifications.ts";
import { LEASE_LOST, Store } from "../store/store.ts";
import { accountGroups, fairShare } from "./groups.ts";

const BEATS_PER_LEASE = 4;
/** A send that starts within our part of the lease has the rest of it to arrive. */
const SENDING_PART = 0.75;
const FAREWELL_MS = 2000;

export interface EpochDependencies extends RelayDependencies {
  /** Answers what commands have asked of this instance. */
  answerRequests(relay: Relay): Promise<void>;
}

export interface Candidate {
  readonly sql: Pool;
  readonly instance: string;
  /** No other instance can exist, so no lease needs waiting out. */
  readonly alone: boolean;
  readonly loss: () => string | undefined;
  readonly dataDir: string;
  readonly leaseMs: () => number;
  readonly setup: (store: Store) => Promise<Setup>;
  readonly deps: EpochDependencies;
}

interface Moment {
  readonly wall: number;
  readonly monotonic: number;
}

const momentOn = (clock: Clock): Moment => ({ wall: clock.now(), monotonic: clock.monotonic() });

/** The wall clock can be stepped back, and the monotonic one stands still while the machine is suspended. */
const longestSince = (clock: Clock, { wall, monotonic }: Moment): number =>
  Math.max(clock.now() - wall, clock.monotonic() - monotonic);

/** One unbroken stretch in which this instance is known to the database, and owns its share of the accounts. */
export class Epoch {
  readonly relay: Relay;
  /** False until this instance has taken its share, which may be nothing. */
  settled = false;
  readonly #candidate: Candidate;
  readonly #lease: { renewedAt: Moment };
  readonly #review: Condition;
  #reviewDue = true;

  static async begin(candidate: Candidate): Promise<Epoch> {
    const { sql, instance, alone, loss, dataDir, leaseMs, deps } = candidate;
    const lease = { renewedAt: momentOn(deps.clock) };
    const store = new Store(sql, await runnerOn(sql).run(beginEpoch(instance, leaseMs(), alone)), loss);
    const holdsLease = (): boolean =>
      !store.broken.aborted && (alone || longestSince(deps.clock, lease.renewedAt) < leaseMs() * SENDING_PART);
    const relay = new Relay(deps, store, await candidate.setup(store), dataDir, holdsLease);
    // Even an instance that owns nothing takes in pushes, and has to know the rooms.
    await relay.links.declare(relay.setup, []).catch((error) => relay.stop().then(() => Promise.reject(error)));
    return new Epoch(candidate, relay, lease);
  }

  private constructor(candidate: Candidate, relay: Relay, lease: { renewedAt: Moment }) {
    this.#candidate = candidate;
    this.relay = relay;
    this.#lease = lease;
    this.#review = new Condition(relay.clock);
  }

  /** Looks again at which accounts to own, and at the configuration. */
  review(): void {
    this.#reviewDue = true;
    this.#review.notify();
  }

  /** Resolves after a clean stop; rejects when the database or the lease is lost. */
  async run(stop: AbortSignal): Promise<void> {
    const { relay } = this;
    const { store, clock } = relay;
    const working = sharedController();
    const unfollow = follow(stop, working);
    follow(store.broken, working);
    const guarded = (work: Promise<unknown>): Promise<unknown> => work.catch((error) => store.fail(error));
    // The heartbeat outlasts the work, since requests in flight need the lease until they are recorded.
    const heartbeat = guarded(this.#keepAlive());
    const listening = followNotifications(this.#candidate.sql, (topic) => void guarded(this.#hear(topic)));
    await guarded(store.run(() => listening));
    // A command may have seen this epoch before it began to listen.
    void guarded(this.#hear("requests"));
    await Promise.all([guarded(this.#keepShare(working.signal)), guarded(runHousekeeping(relay, working.signal))]);
    unfollow();
    await relay.stop();
    const failure: unknown = store.broken.reason;
    store.fail(new StoreFailure("the epoch is over"));
    await heartbeat;
    const farewell = [
      listening.then((unlisten) => unlisten()),
      runnerOn(this.#candidate.sql).run(endEpoch(store.epoch)),
    ];
    await atMost(clock, FAREWELL_MS, Promise.allSettled(farewell));
    if (failure) throw failure;
  }

  async #hear(topic: Topic): Promise<void> {
    const { relay } = this;
    if (topic === "leases" || topic === "hooks" || topic === "links") this.review();
    if (topic === "deliveries") await relay.queues.reload();
    if (topic === "links" && !this.#candidate.alone)
      await relay.links.refresh(Object.keys(relay.setup.accounts).filter((name) => !relay.account(name)));
    if (topic === "mail") for (const account of relay.accounts()) account.checkInbox();
    if (topic === "requests") await this.#candidate.deps.answerRequests(relay);
  }

  async #keepAlive(): Promise<void> {
    const { relay } = this;
    const { store, clock } = relay;
    while (!store.broken.aborted) {
      const lease = this.#candidate.leaseMs();
      const askedAt = momentOn(clock);
      let renewed: boolean | undefined;
      const renewal = store.run(renewEpoch(store.epoch, lease, relay.status())).then((result) => {
        renewed = result;
      });
      await atMost(clock, Math.max(lease, 10_000), renewal);
      if (renewed === undefined) throw new StoreFailure("the database does not answer");
      if (!renewed) throw new StoreFailure(LEASE_LOST);
      this.#lease.renewedAt = askedAt;
      if (!this.#candidate.alone) this.review();
      relay.links.followSteps().catch((error) => store.fail(error));
      await pause(clock, lease / BEATS_PER_LEASE, store.broken);
    }
  }

  async #keepShare(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      this.#reviewDue = false;
      const nextExpiryMs = await this.#takeShare();
      this.settled = true;
      if (!this.#reviewDue) await this.#review.wait(signal, nextExpiryMs);
    }
  }

  /** Resolves to how soon another instance's lease could run out. */
  async #takeShare(): Promise<number | undefined> {
    const { relay } = this;
    const { store, log } = relay;
    const { epoch } = store;
    const setup = await this.#candidate.setup(store);
    const holdings = await store.run(surveyLeases(epoch));
    if (!holdings.epochs.includes(epoch)) throw new StoreFailure(LEASE_LOST);
    const held = new Set([...holdings.holders].flatMap(([name, holder]) => (holder === epoch ? name : [])));
    const owned: string[] = [];
    for (const group of fairShare(accountGroups(setup), holdings, epoch)) {
      const lacking = group.filter((name) => !held.has(name));
      for (const name of lacking) held.add(name);
      if (lacking.length > 0 && !(await store.run(claimLeases(epoch, lacking)))) continue;
      if (lacking.length > 0 && !this.#candidate.alone) log.info({ accounts: group }, "taking over accounts");
      owned.push(...group);
    }
    await relay.apply(setup, owned);
    const surplus = [...held].filter((name) => !owned.includes(name));
    if (surplus.length > 0) await store.run(releaseLeases(epoch, surplus));
    return holdings.nextExpiryMs;
  }
}
