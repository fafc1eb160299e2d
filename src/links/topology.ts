import type { BridgeConfig, Config, RoomConfig } from "../config/schema.ts";
import type { Identity, RoomUse } from "../envelope/adapter.ts";
import type { RoomId, UserId } from "../envelope/ids.ts";
import { SharedLock } from "../lib/waits.ts";
import { mergeRules, type Rules } from "./rules.ts";

export interface Room {
  readonly id: number;
  readonly account: string;
  /** Until the room has been looked up, its reference stands here and `bound` is false. */
  readonly nativeId: RoomId;
  readonly bound: boolean;
  /** As its platform shows it. Undefined until the room has been opened. */
  readonly title?: string;
  readonly use: RoomUse;
  /** The routes that start here, by their target's id. */
  readonly routes: ReadonlyMap<number, Route>;
}

export interface Route {
  readonly source: Room;
  readonly target: Room;
  /** When the two were linked, by the source's clock. */
  readonly start: number;
  readonly rules: Rules;
}

/** What the store knows of a room that the configuration names. */
export type Binding = Pick<Room, "id" | "nativeId" | "bound" | "title">;

type Draft = Omit<Room, "use" | "routes"> & { use: RoomUse; readonly routes: Map<number, Route> };

type Mention = Pick<RoomConfig, "mode" | "encrypted">;

/** What the bridges that name one room ask of it together. One's leave to decrypt is none for another that reads it. */
export const askedBy = (mentions: readonly Mention[]): Pick<RoomUse, "writes" | "encrypted"> => ({
  writes: mentions.some(({ mode }) => mode !== "source"),
  encrypted: mentions.some((it) => it.encrypted) && mentions.every((it) => it.encrypted || it.mode === "target"),
});

function covers(alias: string, user: UserId): boolean {
  const [start = "", end] = alias.split("*");
  return end === undefined ? alias === user : user.startsWith(start) && user.endsWith(end);
}

/** The configuration's bridges, as rooms and the routes between them. It is replaced whole when either changes. */
export class Topology {
  alertsRoom: Room | undefined;
  #identities: ReadonlyMap<string, Identity>;
  #rooms = new Map<number, Draft>();
  #mentions = new Map<number, Mention[]>();
  #byAccount = new Map<string, Room[]>();
  #linked = new Map<string, Room>();
  #lastLinkedAt = new Map<string, number>();

  constructor(
    config: Pick<Config, "bridges" | "alerts">,
    identities: ReadonlyMap<string, Identity>,
    bindingOf: (account: string, reference: string) => Binding,
    linkedAt: (source: Room, target: Room) => number,
  ) {
    this.#identities = identities;
    const pairs = new Map<string, { source: Draft; target: Room; bridges: [string, BridgeConfig][] }>();
    for (const [name, bridge] of Object.entries(config.bridges)) {
      const members = bridge.rooms.map(({ account, room: reference, mode, encrypted }) => {
        const room = this.#add(account, bindingOf(account, reference), reference, { mode, encrypted });
        return { room, mode, place: this.#placeOf(room) };
      });
      for (const source of members.filter((member) => member.mode !== "target")) {
        for (const target of members.filter((member) => member.mode !== "source" && member.place !== source.place)) {
          const key = `${source.place}\n${target.place}`;
          const pair = pairs.get(key) ?? { source: source.room, target: target.room, bridges: [] };
          pair.bridges.push([name, bridge]);
          pairs.set(key, pair);
        }
      }
    }
    for (const { source, target, bridges } of pairs.values()) {
      const start = linkedAt(source, target);
      source.routes.set(target.id, { source, target, start, rules: mergeRules(bridges) });
      this.#lastLinkedAt.set(source.account, Math.max(start, this.lastLinkedAt(source.account)));
    }
    const { alerts } = config;
    this.alertsRoom =
      alerts &&
      this.#add(alerts.account, bindingOf(alerts.account, alerts.room), alerts.room, { ...alerts, mode: "target" });
  }

  readonly lock = new SharedLock();

  adopt(next: Topology): void {
    this.alertsRoom = next.alertsRoom;
    this.#identities = next.#identities;
    this.#rooms = next.#rooms;
    this.#byAccount = next.#byAccount;
    this.#linked = next.#linked;
    this.#lastLinkedAt = next.#lastLinkedAt;
  }

  /** Keeps the room and its routes as they are while `task` decides on deliveries and submits them. */
  whileLinked<T>(_roomId: number, task: () => T | Promise<T>): Promise<T> {
    return this.lock.shared(task);
  }

  accountsIn(realm: string): string[] {
    return [...this.#identities].flatMap(([account, identity]) => (identity.realm === realm ? account : []));
  }

  room(id: number): Room | undefined {
    return this.#rooms.get(id);
  }

  /** The room that an account's event is from. The alerts room counts, so that its upgrade or loss is noticed. */
  linked(account: string, nativeId: RoomId): Room | undefined {
    return this.#linked.get(`${account}\n${nativeId}`);
  }

  roomsOf(account: string): readonly Room[] {
    return this.#byAccount.get(account) ?? [];
  }

  route(sourceId: number | null, targetId: number): Route | undefined {
    return sourceId === null ? undefined : this.#rooms.get(sourceId)?.routes.get(targetId);
  }

  routes(): Route[] {
    return [...this.#rooms.values()].flatMap((room) => [...room.routes.values()]);
  }

  identity(account: string): Identity | undefined {
    return this.#identities.get(account);
  }

  /** How far the clock of the room's platform was ahead of ours when that was last stored. */
  skew(room: Pick<Room, "account">): number {
    return this.identity(room.account)?.clockSkewMs ?? 0;
  }

  /** The time, by its platform's clock, from which anything said in the room crosses. */
  linkedSince(room: Room): number {
    return Math.min(...[...room.routes.values()].map((route) => route.start));
  }

  /** The time, by the same clock, from which it crosses along every route: of one room, or of all that an account has. */
  lastLinkedAt(source: Room | string): number {
    if (typeof source === "string") return this.#lastLinkedAt.get(source) ?? -Infinity;
    let last = -Infinity;
    for (const { start } of source.routes.values()) last = Math.max(last, start);
    return last;
  }

  /** Whether this is any configured account's own user, as seen from the given room. */
  isOurs(room: Pick<Room, "account">, user: UserId): boolean {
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

  #add(account: string, binding: Binding, reference: string, mention: Mention): Draft {
    const mentions = [...(this.#mentions.get(binding.id) ?? []), mention];
    this.#mentions.set(binding.id, mentions);
    const known = this.#rooms.get(binding.id);
    if (known) {
      known.use = { ...known.use, ...askedBy(mentions) };
      return known;
    }
    const room = { ...binding, account, use: { reference, ...askedBy(mentions), dryRun: false }, routes: new Map() };
    this.#rooms.set(room.id, room);
    if (room.bound) this.#linked.set(`${account}\n${room.nativeId}`, room);
    const siblings = this.#byAccount.get(account) ?? [];
    siblings.push(room);
    this.#byAccount.set(account, siblings);
    return room;
  }

  /** The same for one room reached through two accounts. */
  #placeOf(room: Room): string {
    return room.bound ? `${this.identity(room.account)?.realm} ${room.nativeId}` : String(room.id);
  }
}
