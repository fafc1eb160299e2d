import { Semaphore } from "async-mutex";
import type { Identity, RoomUse } from "../envelope/adapter.ts";
import type { RoomId, UserId } from "../envelope/ids.ts";
import type { Predecessor } from "../store/rooms.ts";
import type { Rules } from "./rules.ts";

/** A room's lock is a semaphore, of which a reader takes one part and a change all. A release costs as many steps. */
const ALL_READERS = 64;

export interface Room {
  readonly id: number;
  readonly account: string;
  readonly platform: string;
  /** False for a placeholder: a room that has not been looked up, whose reference stands in `nativeId`. */
  readonly bound: boolean;
  readonly nativeId: RoomId;
  /** The same for one room reached through two accounts. */
  readonly place: string;
  /** As its platform shows it. Undefined until the room has been opened. */
  title?: string;
  readonly predecessor?: Predecessor;
  readonly use: RoomUse;
  /** Every name that a bridge has for it. */
  readonly references: readonly string[];
  /** The routes that start here, by their target's id. */
  readonly routes: ReadonlyMap<number, Route>;
}

export interface Route {
  readonly source: Room;
  target: Room;
  /** When the two were linked, by the source's clock. Only an estimate until it `isDated`. */
  readonly start: number;
  readonly isDated: boolean;
  readonly rules: Rules;
}

/** The outcome of a change to some bridges. Rooms that it does not mention stay as they are. */
export interface Revision {
  readonly identities: ReadonlyMap<string, Identity>;
  readonly outdated: readonly Room[];
  readonly rooms: readonly Room[];
  /** The sources of stored routes that no bridge asks for, but that a placeholder may turn out to need. */
  readonly keptSources: ReadonlySet<number>;
  readonly alerts: { readonly account: string; readonly room: string } | undefined;
}

interface AccountRooms {
  readonly byReference: Map<string, Room>;
  readonly byNativeId: Map<RoomId, Room>;
  all?: readonly Room[];
  lastLinkedAt?: number;
}

function covers(alias: string, user: UserId): boolean {
  const [start = "", end] = alias.split("*");
  return end === undefined ? alias === user : user.startsWith(start) && user.endsWith(end);
}

/** The rooms of all bridges, and the routes between them, as they stand now. Only `Links` changes it. */
export class Topology {
  alertsRoom: Room | undefined;
  #identities: ReadonlyMap<string, Identity> = new Map();
  #keptSources: ReadonlySet<number> = new Set();
  readonly #rooms = new Map<number, Room>();
  readonly #accounts = new Map<string, AccountRooms>();
  readonly #locks = new Map<number, Semaphore>();

  room(id: number): Room | undefined {
    return this.#rooms.get(id);
  }

  /** The room that an account's event is from. The alerts room counts, so that its upgrade or loss is noticed. */
  linked(account: string, nativeId: RoomId): Room | undefined {
    return this.#accounts.get(account)?.byNativeId.get(nativeId);
  }

  named(account: string, reference: string): Room | undefined {
    return this.#accounts.get(account)?.byReference.get(reference);
  }

  rooms(): Room[] {
    return [...this.#rooms.values()];
  }

  roomsOf(account: string): readonly Room[] {
    const own = this.#accounts.get(account);
    if (!own) return [];
    own.all ??= [...new Set(own.byReference.values())];
    return own.all;
  }

  route(sourceId: number | null, targetId: number): Route | undefined {
    return sourceId === null ? undefined : this.#rooms.get(sourceId)?.routes.get(targetId);
  }

  /** Whether a room that no bridge names now may turn out to be one that is still being looked up. */
  mayReturn(roomId: number): boolean {
    return !this.#rooms.has(roomId) && this.#keptSources.has(roomId);
  }

  routes(): Route[] {
    return routesFrom(this.rooms());
  }

  identity(account: string): Identity | undefined {
    return this.#identities.get(account);
  }

  accountsIn(realm: string): string[] {
    return [...this.#identities].flatMap(([account, identity]) => (identity.realm === realm ? account : []));
  }

  /** How far the clock of the room's platform was ahead of ours when that was last stored. */
  skew(room: Pick<Room, "account">): number {
    return this.identity(room.account)?.clockSkewMs ?? 0;
  }

  /** Whether a route from this account waits for its platform's clock to be read. */
  isUndated(account: string): boolean {
    return routesFrom(this.roomsOf(account)).some((route) => !route.isDated);
  }

  /** The time, by its platform's clock, from which anything said in the room crosses. */
  linkedSince(room: Room): number {
    return Math.min(...[...room.routes.values()].map((route) => route.start));
  }

  /** The time, by the same clock, from which it crosses along every route: of one room, or of all that an account has. */
  lastLinkedAt(source: Room | string): number {
    if (typeof source !== "string") return lastStart(source.routes.values());
    const own = this.#accounts.get(source);
    if (own) own.lastLinkedAt ??= lastStart(routesFrom(this.roomsOf(source)));
    return own?.lastLinkedAt ?? -Infinity;
  }

  /** Whether this is any account's own user, as seen from the given room, or was its bot at the given time. */
  isOurs(room: Pick<Room, "account" | "predecessor">, user: UserId, at = Infinity): boolean {
    const { predecessor } = room;
    if (predecessor && at <= predecessor.until && predecessor.authors.some((it) => covers(it, user))) return true;
    const realm = this.identity(room.account)?.realm;
    const platform = realm?.split(":")[0];
    for (const identity of this.#identities.values()) {
      // Workspaces and servers can share a room, so any realm of the platform counts.
      if (identity.realm.split(":")[0] !== platform) continue;
      if (identity.user === user) return true;
      if (identity.aliases?.some((alias) => covers(alias, user))) return true;
    }
    return false;
  }

  /** Keeps the room and its routes as they are while `task` decides on deliveries and submits them. */
  whileLinked<T>(roomId: number, task: () => T | Promise<T>): Promise<T> {
    return this.#lockOf(roomId).runExclusive(task);
  }

  /** Waits for those tasks in these rooms, and holds new ones back. Every other room goes on. */
  async whileLocked<T>(rooms: readonly Room[], task: () => Promise<T>): Promise<T> {
    const locks = [...new Set(rooms.map((room) => this.#lockOf(room.id)))];
    const held = await Promise.all(locks.map((lock) => lock.acquire(ALL_READERS)));
    try {
      return await task();
    } finally {
      for (const [, release] of held) release();
    }
  }

  revise({ identities, outdated, rooms, keptSources, alerts }: Revision): void {
    this.#keptSources = keptSources;
    this.#identities = identities;
    for (const room of outdated) {
      const own = this.#changing(room.account);
      this.#rooms.delete(room.id);
      if (room.bound) own.byNativeId.delete(room.nativeId);
      for (const reference of room.references) own.byReference.delete(reference);
    }
    for (const room of rooms) {
      const own = this.#changing(room.account);
      this.#rooms.set(room.id, room);
      if (room.bound) own.byNativeId.set(room.nativeId, room);
      for (const reference of room.references) own.byReference.set(reference, room);
    }
    for (const route of this.routes()) route.target = this.#rooms.get(route.target.id) ?? route.target;
    this.alertsRoom = alerts && this.named(alerts.account, alerts.room);
  }

  #changing(account: string): AccountRooms {
    const { byReference = new Map(), byNativeId = new Map() } = this.#accounts.get(account) ?? {};
    const own = { byReference, byNativeId };
    this.#accounts.set(account, own);
    return own;
  }

  #lockOf(roomId: number): Semaphore {
    const lock = this.#locks.get(roomId) ?? new Semaphore(ALL_READERS);
    this.#locks.set(roomId, lock);
    return lock;
  }
}

export const routesFrom = (rooms: readonly Room[]): Route[] => rooms.flatMap((room) => [...room.routes.values()]);

function lastStart(routes: Iterable<Route>): number {
  let last = -Infinity;
  for (const { start } of routes) last = Math.max(last, start);
  return last;
}
