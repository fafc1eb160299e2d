import { Mutex } from "async-mutex";
import type { Identity } from "../envelope/adapter.ts";
import type { Clock } from "../envelope/host.ts";
import { type RoomId, userId } from "../envelope/ids.ts";
import type { ClockSteps } from "../lib/clock-steps.ts";
import { giveWay } from "../lib/event-loop.ts";
import { forgetBridgesExcept, saveBridges } from "../store/bridges.ts";
import { inTransaction, type Runner } from "../store/db.ts";
import { notify } from "../store/notifications.ts";
import {
  handOver,
  lockLinks,
  moveRoom,
  ownerKey,
  rewindCursors,
  roomsInRealm,
  saveIdentity,
  saveNames,
  saveTitle,
  storedAccounts,
} from "../store/rooms.ts";
import type { Store } from "../store/store.ts";
import { type Bridge, DECLARED, type Declaration, toRow } from "./bridge.ts";
import { foreignOwners, namesAny, type Relink, type Relinked, relink } from "./relink.ts";
import { cleanTitle } from "./titles.ts";
import { type Room, Topology } from "./topology.ts";

interface Dependencies extends Pick<Relink, "skewOf" | "isNotFound"> {
  readonly store: Store;
  readonly clock: Clock;
  readonly steps: ClockSteps;
  /** Called before any of the changed rooms takes in another event. */
  changed(outcome: Relinked): Promise<void>;
}

interface Change extends Partial<Pick<Relink, "declaration" | "changed" | "former" | "tidied">> {
  /** Accounts of which every bridge is looked at again. */
  readonly accounts?: readonly string[];
  /** Stores its cause, in the same transaction. */
  readonly record?: (store: Runner) => Promise<unknown>;
}

const keyOf = ({ origin, name }: Bridge): string => `${origin} ${name}`;

/** The one way to change rooms, bridges and routes. A change holds back only the rooms of the bridges that it is about. */
export class Links {
  readonly topology = new Topology();
  readonly #deps: Dependencies;
  readonly #mutex = new Mutex();
  #declaration: Declaration | undefined;
  /** The sum of our clock's steps at the last change. */
  #steps = 0;

  constructor(deps: Dependencies) {
    this.#deps = deps;
  }

  /** At a start or a reload, sets the bridges that run. Those of `joining` accounts are read from the store again. */
  declare(declaration: Declaration, joining: readonly string[]): Promise<void> {
    return this.#mutex.runExclusive(async () => {
      const isFirst = !this.#declaration;
      const { changed, former } = await difference(this.#declaration?.bridges ?? [], declaration.bridges);
      const record = async (store: Runner): Promise<void> => {
        for (const origin of DECLARED) {
          const isIts = (bridge: Bridge): boolean => bridge.origin === origin;
          await store.run(saveBridges(changed.filter(isIts).map(toRow)));
          if (!isFirst && !former.some(isIts)) continue;
          const names = declaration.bridges.filter(isIts).map((bridge) => bridge.name);
          await store.run(forgetBridgesExcept(origin, names));
        }
      };
      const tidied = [...new Set([...joining, ...former.flatMap((it) => it.rooms.map((room) => room.account))])];
      await this.#change({ declaration, changed, former, tidied, accounts: joining, record });
    });
  }

  /** Stores who an account is and how its platform's clock stands, which dates the routes that waited for that. */
  identify(account: string, identity: Identity, rewind?: { ms: number; after: number }): Promise<void> {
    return this.#learn({ accounts: [account] }, async (store) => {
      await store.run(saveIdentity(account, this.#declaration?.accounts[account]?.platform ?? "", identity));
      if (rewind) await store.run(rewindCursors(ownerKey(identity), rewind.ms, rewind.after));
    });
  }

  /** Stores what an account's names have turned out to mean, for good. `notFound` are those that mean nothing. */
  bind(account: string, found: ReadonlyMap<string, RoomId>, notFound: readonly string[]): Promise<void> {
    const references = new Set([...found.keys(), ...notFound]);
    const names = (bridge: Bridge): boolean =>
      bridge.rooms.some((member) => member.account === account && references.has(member.room));
    return this.#learn({ concerns: names }, async (store) => {
      const identity = this.topology.identity(account);
      if (!identity) return;
      await this.#inherit(store, identity, [...found.values()]);
      await store.run(saveNames(ownerKey(identity), found));
    });
  }

  /** Follows a room to its new id. */
  move(room: Room, to: RoomId, keepsMessages: boolean): Promise<void> {
    const names = (bridge: Bridge): boolean =>
      bridge.rooms.some((member) => this.topology.named(member.account, member.room)?.id === room.id);
    return this.#learn({ concerns: names }, async (store) => {
      const identity = this.topology.identity(room.account);
      if (identity) await store.run(moveRoom({ id: room.id, owner: ownerKey(identity) }, to, keepsMessages));
    });
  }

  async retitle({ id, nativeId }: Room, shown: string): Promise<void> {
    const title = cleanTitle(shown, nativeId);
    let saved: Promise<unknown> | undefined;
    // A change that is under way has read the old title.
    await this.#mutex.runExclusive(() => {
      const room = this.topology.room(id);
      if (!room || room.title === title) return;
      room.title = title;
      saved = this.#deps.store.commit({ statements: [saveTitle(id, title ?? null)] });
    });
    await saved;
  }

  /** Reads what other instances have stored about their accounts. */
  refresh(accounts: readonly string[]): Promise<void> {
    return this.#mutex.runExclusive(() => this.#change({ accounts }));
  }

  /** Stores a step of our clock in the routes that are still dated by it. */
  async followSteps(): Promise<void> {
    if (this.#deps.steps.total() !== this.#steps) await this.refresh([]);
  }

  /** Stores what a platform has told us, and tells the other instances. */
  #learn(
    { accounts, concerns }: { accounts?: readonly string[]; concerns?: (bridge: Bridge) => boolean },
    save: (store: Runner) => Promise<void>,
  ): Promise<void> {
    const record = (store: Runner): Promise<unknown> => save(store).then(() => store.run(notify("links")));
    return this.#mutex.runExclusive(() =>
      this.#change({ accounts, changed: concerns && this.#declaration?.bridges.filter(concerns), record }),
    );
  }

  async #change({ declaration = this.#declaration, former = [], tidied = [], ...change }: Change): Promise<void> {
    if (!declaration) return;
    const { topology } = this;
    const { store, clock, steps, skewOf, isNotFound } = this.#deps;
    const steppedMs = steps.total() - this.#steps;
    const undated = steppedMs === 0 ? [] : Object.keys(declaration.accounts).filter((it) => topology.isUndated(it));
    const accounts = new Set([...(change.accounts ?? []), ...undated]);
    const changed = [...(change.changed ?? []), ...declaration.bridges.filter((it) => namesAny(it, accounts))];
    const members = [...changed, ...former].flatMap((bridge) => bridge.rooms);
    const rooms = members.flatMap(({ account, room }) => topology.named(account, room) ?? []);
    await topology.whileLocked(rooms, async () => {
      // Deliveries already submitted name the rooms as they were.
      await store.commit({});
      const time = { now: clock.now(), steppedMs, skewOf };
      const outcome = await store.run(
        inTransaction(async (transaction) => {
          await transaction.run(lockLinks);
          await change.record?.(transaction);
          const scope = { topology, declaration, changed, former, tidied };
          return relink(transaction, { ...scope, ...time, epoch: store.epoch, isNotFound });
        }),
      );
      topology.revise(outcome);
      this.#declaration = declaration;
      this.#steps += steppedMs;
      await this.#deps.changed(outcome);
    });
  }

  /** A bot takes over each room that another has left behind, unless it has a row of its own for it. */
  async #inherit(transaction: Runner, identity: Identity, nativeIds: readonly RoomId[]): Promise<void> {
    const { store, clock } = this.#deps;
    const { realm } = identity;
    // An archive has a realm to itself. That holds a slash, at which the stored realm ends.
    if (realm.includes("/")) return;
    const owner = ownerKey(identity);
    const accounts = await transaction.run(storedAccounts);
    const foreign = await foreignOwners(transaction, store.epoch, accounts);
    const bots = accounts.flatMap((row) => [row.identity, ...(row.formerIdentities ?? [])]);
    const rows = await transaction.run(roomsInRealm(owner, nativeIds));
    const left = [...Map.groupBy(rows, (row) => row.nativeId).values()]
      .filter((same) => !same.some((row) => row.owner === owner))
      .flatMap((same) => same.findLast((row) => !this.topology.room(row.id) && !foreign.has(row.owner)) ?? []);
    for (const [key, its] of Map.groupBy(left, (row) => row.owner)) {
      // The first release kept no record of a bot that had been replaced.
      const former = bots.find((bot) => ownerKey(bot) === key) ?? { realm, user: userId(key.slice(realm.length + 1)) };
      await transaction.run(handOver(its, former, identity, clock.now() + identity.clockSkewMs));
    }
  }
}

/** Order counts, since the first bridge that joins two rooms sets the form of their copies. */
async function difference(
  before: readonly Bridge[],
  after: readonly Bridge[],
): Promise<{ changed: Bridge[]; former: Bridge[] }> {
  const left = new Map(before.map((bridge, position) => [keyOf(bridge), { bridge, position }]));
  const changed: Bridge[] = [];
  let reached = -1;
  for (const [index, bridge] of after.entries()) {
    if (index % 256 === 255) await giveWay();
    const old = left.get(keyOf(bridge));
    const isSame = old && (old.bridge === bridge || JSON.stringify(old.bridge) === JSON.stringify(bridge));
    if (isSame && old.position > reached) {
      reached = old.position;
      left.delete(keyOf(bridge));
    } else changed.push(bridge);
  }
  return { changed, former: [...left.values()].map(({ bridge }) => bridge) };
}
