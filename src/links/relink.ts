import type { Identity } from "../envelope/adapter.ts";
import { messageId, roomId } from "../envelope/ids.ts";
import { SKEW_TOLERANCE_MS } from "../lib/server-clock.ts";
import { chunks, storable } from "../store/columns.ts";
import type { Runner } from "../store/db.ts";
import { addIgnored, type IgnoredEvent, ignoredRow } from "../store/ignored.ts";
import {
  accountsHeldByOthers,
  ensureRooms,
  forgetNamesExcept,
  forgetRooms,
  namesInRealm,
  ownerKey,
  roomsInRealm,
  roomsNamed,
  type StoredAccount,
  storedAccounts,
  succeedRooms,
} from "../store/rooms.ts";
import {
  dropPostsBefore,
  type OwnedRoute,
  removeRoutes,
  routesNotFrom,
  type StoredRoute,
  type Stranded,
  saveRoutes,
} from "../store/routes.ts";
import { type Bridge, type Declaration, knownIdentities, type Member, placeholderOwner } from "./bridge.ts";
import { type Binding, drawRoutes } from "./routes.ts";
import { type Revision, type Room, type Route, routesFrom, type Topology } from "./topology.ts";

/** One change. `topology` is as it stood before, and `declaration` as it is to be. */
export interface Relink {
  readonly topology: Topology;
  readonly declaration: Declaration;
  /** The bridges that are new, or whose rooms may have changed in the store. */
  readonly changed: readonly Bridge[];
  /** Those that have gone, and the earlier versions of those that have changed. */
  readonly former: readonly Bridge[];
  /** The accounts that may have names which no bridge uses any more. */
  readonly tidied: readonly string[];
  readonly epoch: number;
  readonly now: number;
  /** By how much our clock has been stepped since the last change. */
  readonly steppedMs: number;
  /** How far the clock of a connected account's platform is ahead of ours. */
  skewOf(account: string): number | undefined;
  /** Whether this placeholder's platform says that it has no such room. */
  isNotFound(room: Room): boolean;
}

export interface Relinked extends Revision {
  readonly stranded: readonly (Stranded & { readonly account: string | undefined })[];
  /** What was queued for a placeholder, and has turned out to be from before its room's link. */
  readonly ignored: readonly IgnoredEvent[];
}

const nameOf = ({ account, room }: Member): string => `${account}\n${room}`;
const pairOf = (sourceId: number, targetId: number): string => `${sourceId} ${targetId}`;
const membersOf = (bridges: readonly Bridge[]): Member[] => bridges.flatMap((bridge) => bridge.rooms);

/**
 * Brings the stored rooms and routes in line with the changed bridges, within the caller's transaction. It reads and
 * writes only what their rooms take part in, so its cost hardly depends on how many other bridges there are.
 */
export async function relink(store: Runner, change: Relink): Promise<Relinked> {
  const { topology, declaration, now } = change;
  const { bridges } = declaration;
  const accounts = await store.run(storedAccounts);
  const identities = knownIdentities(declaration.accounts, accounts);
  const foreign = await foreignOwners(store, change.epoch, accounts);

  // Another instance may have found an account to be another bot.
  const ownerOf = (identity: Identity | undefined): string | undefined => identity && ownerKey(identity);
  const isAnother = (name: string): boolean => ownerOf(identities.get(name)) !== ownerOf(topology.identity(name));
  const others = new Set(Object.keys(declaration.accounts).filter(isAnother));
  const members = membersOf([...change.changed, ...bridges.filter((it) => namesAny(it, others))]);
  const { bindings, justBound } = await bind(store, declaration, identities, members);

  const before = ({ account, room }: Member): Room | undefined => topology.named(account, room);
  const formerRooms = [...members, ...membersOf(change.former)].flatMap((member) => before(member) ?? []);
  const places = new Set([...formerRooms, ...bindings.values()].map((it) => it.place));
  const bindingOf = (member: Member): Binding | undefined => bindings.get(nameOf(member)) ?? before(member);
  const isAffected = (member: Member): boolean => places.has((before(member) ?? bindingOf(member))?.place ?? "");
  const { rooms, connect } = drawRoutes(
    bridges.filter((bridge) => bridge.rooms.some(isAffected)),
    bindingOf,
    (binding) => (places.has(binding.place) ? undefined : topology.room(binding.id)),
  );
  const [outdated, untouched] = partition(topology.rooms(), (room) => places.has(room.place));

  const stored = await store.run(routesNotFrom(untouched.map((room) => room.id)));
  const all = [...untouched, ...rooms];
  const shapes = await routeShapes(store, change, identities, all);
  const unused = new Map(stored.map((it) => [pairOf(it.route.sourceId, it.route.targetId), it]));
  const byShape = Map.groupBy(stored, shapes.ofStored);
  const revised: StoredRoute[] = [];
  connect((source, target) => {
    const known = unused.get(pairOf(source.id, target.id));
    unused.delete(pairOf(source.id, target.id));
    const fresh = { sourceId: source.id, targetId: target.id, since: now, start: null, firstStart: null };
    // Our clock's steps say nothing of a route that is new, or is another instance's.
    const steppedMs = known && !foreign.has(known.sourceOwner) ? change.steppedMs : 0;
    const liveSkew = change.skewOf(source.account);
    const route = dated(known?.route ?? fresh, { now, steppedMs, skew: liveSkew }, accounts);
    if (route !== known?.route) revised.push(route);
    // A placeholder queues all that it may turn out to be owed. The rest is dropped once it is bound.
    const earlier = target.bound ? [] : (byShape.get(shapes.ofWanted({ source, target })) ?? []);
    const skew = liveSkew ?? identities.get(source.account)?.clockSkewMs ?? 0;
    const starts = [route, ...earlier.map((it) => it.route)].map(({ start, since }) => start ?? since + skew);
    return { start: starts.reduce((a, b) => Math.min(a, b)), isDated: route.start !== null };
  });
  await store.run(saveRoutes(revised));
  const toJustBound = routesFrom(rooms).filter(({ target }) => justBound.has(target.id));
  const ignored = await dropEarlyPosts(store, toJustBound, now);

  const unsettled = routesFrom(all).filter(({ source, target }) => !source.bound || !target.bound);
  const wanted = new Set(unsettled.map(shapes.ofWanted));
  const ours = [...unused.values()].filter((it) => !foreign.has(it.sourceOwner));
  const [kept, over] = partition(ours, (it) => wanted.has(shapes.ofStored(it)));
  const stranded = await store.run(
    removeRoutes(
      over.map((it) => it.route),
      now,
    ),
  );
  const byAccount = Map.groupBy(all, (room) => room.account);
  for (const account of change.tidied) {
    const owner = ownerOf(identities.get(account));
    const references = byAccount.get(account)?.flatMap((room) => room.references) ?? [];
    if (owner !== undefined && !foreign.has(owner)) await store.run(forgetNamesExcept(owner, references));
  }

  const accountOf = (owner: string): string | undefined =>
    owner.startsWith("?") ? owner.slice(1) : accounts.find((row) => ownerKey(row.identity) === owner)?.name;
  return {
    identities,
    outdated,
    rooms,
    keptSources: new Set(kept.map((it) => it.route.sourceId)),
    alerts: bridges.findLast((bridge) => bridge.origin === "alerts")?.rooms[0],
    ignored,
    stranded: stranded.map((room) => ({ ...room, account: accountOf(room.owner) })),
  };
}

export const namesAny = (bridge: Bridge, accounts: ReadonlySet<string>): boolean =>
  bridge.rooms.some((member) => accounts.has(member.account));

function partition<T>(items: readonly T[], test: (item: T) => boolean): [yes: T[], no: T[]] {
  const groups = Map.groupBy(items, test);
  return [groups.get(true) ?? [], groups.get(false) ?? []];
}

/** During a rolling restart another instance may have another configuration: its accounts are left to it. */
export async function foreignOwners(
  store: Runner,
  epoch: number,
  accounts: readonly StoredAccount[],
): Promise<Set<string>> {
  const elsewhere = new Set(await store.run(accountsHeldByOthers(epoch)));
  const known = accounts.filter((row) => elsewhere.has(row.name));
  return new Set([...[...elsewhere].map(placeholderOwner), ...known.map((row) => ownerKey(row.identity))]);
}

/** Finds each member's stored room: the real one if its name has been looked up, else a placeholder. */
async function bind(
  store: Runner,
  { accounts }: Declaration,
  identities: ReadonlyMap<string, Identity>,
  members: readonly Member[],
): Promise<{ bindings: Map<string, Binding>; justBound: Set<number> }> {
  const bindings = new Map<string, Binding>();
  const successors = new Map<number, number>();
  for (const [account, own] of Map.groupBy(members, (member) => member.account)) {
    const [identity, platform] = [identities.get(account), accounts[account]?.platform ?? ""];
    const references = own.map((member) => roomId(member.room));
    const named = identity ? await store.run(roomsNamed(ownerKey(identity), references)) : [];
    const found = new Map(named.map(({ reference, room }) => [reference, room]));
    const owner = placeholderOwner(account);
    const placeholders = new Map<string, number>();
    for (const room of await store.run(roomsInRealm(owner, references)))
      if (room.owner === storable(owner)) placeholders.set(room.nativeId, room.id);
    const missing = references.filter((it) => !found.has(storable(it)) && !placeholders.has(storable(it)));
    for (const room of await store.run(ensureRooms(owner, missing))) placeholders.set(room.nativeId, room.id);

    for (const member of own) {
      const [room, placeholder] = [found.get(storable(member.room)), placeholders.get(storable(member.room))];
      if (room && placeholder) successors.set(placeholder, room.id);
      const [id, nativeId] = [Number(room?.id ?? placeholder), room?.nativeId ?? roomId(member.room)];
      const place = room ? `${identity?.realm} ${nativeId}` : String(id);
      const [title, predecessor] = [room?.title ?? undefined, room?.predecessor ?? undefined];
      bindings.set(nameOf(member), { id, account, platform, bound: !!room, nativeId, place, title, predecessor });
    }
  }
  await store.run(succeedRooms(successors));
  await store.run(forgetRooms([...successors.keys()]));
  return { bindings, justBound: new Set(successors.values()) };
}

interface Shapes {
  ofWanted(route: Pick<Route, "source" | "target">): string;
  ofStored(route: OwnedRoute): string;
}

/**
 * A room whose name or bot has changed is a placeholder until it has been looked up again. Its old routes must
 * outlast that, or their starts and queues would be lost. So a route has a shape, in which a placeholder and a
 * room that no bridge names both count as just "some room on that platform".
 */
async function routeShapes(
  store: Runner,
  { isNotFound }: Relink,
  identities: ReadonlyMap<string, Identity>,
  rooms: readonly Room[],
): Promise<Shapes> {
  const named = new Set(rooms.map((room) => room.id));
  const hopeless = new Set<number>();
  const notFound = rooms.filter((room) => !room.bound && isNotFound(room));
  for (const [account, own] of Map.groupBy(notFound, (room) => room.account)) {
    const references = own.flatMap((room) => room.references);
    const realm = identities.get(account)?.realm ?? "";
    // A new bot may not have been invited yet to where the last one was.
    const names = await store.run(namesInRealm(realm, references));
    const known = new Set(names.flatMap((it) => (named.has(it.roomId) ? [] : it.reference)));
    for (const room of own) if (!known.has(room.nativeId)) hopeless.add(room.id);
  }
  const wanted = (room: Room): string => (room.bound || hopeless.has(room.id) ? `${room.id}` : `?${room.platform}`);
  const stored = (id: number, owner: string): string => {
    const platform = /^\w+/.exec(owner)?.[0];
    return named.has(id) || platform === undefined ? `${id}` : `?${platform}`;
  };
  return {
    ofWanted: ({ source, target }) => `${wanted(source)} ${wanted(target)}`,
    ofStored: (it) => `${stored(it.route.sourceId, it.sourceOwner)} ${stored(it.route.targetId, it.targetOwner)}`,
  };
}

/** Sets the route's start if its source's clock can be read. Until then, `since` follows the steps of our own. */
function dated(
  route: StoredRoute,
  { now, steppedMs, skew }: { now: number; steppedMs: number; skew: number | undefined },
  accounts: readonly StoredAccount[],
): StoredRoute {
  if (route.start !== null) return route;
  let since = route.since + steppedMs;
  // Our clock was set back between two runs. The last run may have seen how fast it was.
  if (since > now + SKEW_TOLERANCE_MS)
    since = Math.min(now, since + Math.min(...accounts.map(({ identity }) => identity.clockSkewMs)));
  if (skew === undefined && since === route.since) return route;
  return { ...route, since, start: skew === undefined ? null : since + skew };
}

async function dropEarlyPosts(store: Runner, routes: readonly Route[], now: number): Promise<IgnoredEvent[]> {
  const starts = routes.map(({ source, target, start }) => ({ sourceId: source.id, targetId: target.id, start }));
  const accounts = new Map(routes.map(({ source }) => [source.id, source.account]));
  const ignored = (await store.run(dropPostsBefore(starts))).map(({ sourceId, targetId, nativeId }) => {
    const where = { roomId: sourceId, account: accounts.get(sourceId) ?? "", targetId };
    return ignoredRow({ kind: "event", id: messageId(nativeId) }, { ...where, reason: "before_link", ignoredAt: now });
  });
  for (const chunk of chunks(ignored)) await store.run(addIgnored(chunk));
  return ignored;
}
