import type { Config } from "../config/schema.ts";
import type { Identity } from "../envelope/adapter.ts";
import { messageId, roomId } from "../envelope/ids.ts";
import { SKEW_TOLERANCE_MS } from "../lib/server-clock.ts";
import { storable } from "../store/columns.ts";
import type { Db, Query } from "../store/db.ts";
import { addIgnored, type IgnoredEvent, ignoredRow } from "../store/ignored.ts";
import { notify } from "../store/notifications.ts";
import {
  accountsHeldByOthers,
  chunks,
  dropPostsBefore,
  ensureRooms,
  forgetNames,
  forgetRooms,
  type Links,
  lockLinks,
  ownerKey,
  removeRoutes,
  type StoredRoom,
  type StoredRoute,
  type Stranded,
  saveRoutes,
  storedLinks,
  storedRoutes,
  succeedRooms,
} from "../store/rooms.ts";
import { type Room, Topology } from "./topology.ts";

/** Something learnt from a platform, stored in the same transaction as the links that follow from it. */
export type Finding = (transaction: Db) => Promise<void>;

export interface Linking {
  readonly config: Config;
  readonly epoch: number;
  readonly now: number;
  /** By how much our clock has been stepped since the links were last stored. */
  readonly steppedMs: number;
  /** How far the clock of each connected account's platform is ahead of ours. */
  readonly skews: ReadonlyMap<string, number>;
  /** Stand-ins for rooms that their platform says it does not have. */
  readonly notFound: ReadonlySet<number>;
  readonly finding?: Finding;
}

export interface Linked {
  readonly topology: Topology;
  /** The accounts that have a route whose start waits for their platform's clock to be read. */
  readonly undated: ReadonlySet<string>;
  readonly stranded: readonly (Stranded & { readonly account: string | undefined })[];
  /** What was queued for a stand-in, and has turned out to be from before its room's link. */
  readonly ignored: readonly IgnoredEvent[];
}

const keyOf = (owner: string, name: string): string => `${storable(owner)}\n${storable(name)}`;
const pairOf = (sourceId: number, targetId: number): string => `${sourceId} ${targetId}`;

/** Owns the stand-ins for rooms that have not been looked up, so that their queues can fill in the meantime. */
export const placeholderOwner = (account: string): string => `?${account}`;

function namedRooms(config: Config): { account: string; room: string }[] {
  return [
    ...Object.values(config.bridges).flatMap((bridge) => bridge.rooms),
    ...(config.alerts ? [config.alerts] : []),
  ];
}

export function knownIdentities(config: Config, links: Links): Map<string, Identity> {
  const current = links.accounts.filter((row) => config.accounts[row.name]?.platform === row.platform);
  return new Map(current.map((row) => [row.name, row.identity]));
}

/** Finds the stored room for each name in the configuration: the real one if known, else its stand-in. */
async function bindRooms(db: Db, config: Config, links: Links, identities: ReadonlyMap<string, Identity>) {
  const byId = new Map(links.rooms.map((room) => [room.id, room]));
  const byKey = new Map(links.rooms.map((room) => [keyOf(room.owner, room.nativeId), room]));
  const unusedNames = new Map(links.names.map((name) => [keyOf(name.owner, name.reference), name]));
  const byName = new Map([...unusedNames].map(([key, name]) => [key, byId.get(name.roomId)]));
  const real = new Map<string, StoredRoom>();
  const successors = new Map<number, number>();
  const missing = [];
  for (const { account, room: reference } of namedRooms(config)) {
    const identity = identities.get(account);
    const name = identity ? keyOf(ownerKey(identity), reference) : "";
    const found = byName.get(name);
    const standIn = byKey.get(keyOf(placeholderOwner(account), reference));
    unusedNames.delete(name);
    if (found) real.set(keyOf(account, reference), found);
    if (found && standIn) successors.set(standIn.id, found.id);
    if (!found && !standIn) missing.push({ owner: placeholderOwner(account), nativeId: roomId(reference) });
  }
  await succeedRooms(db, successors);
  await forgetRooms(db, [...successors.keys()]);
  for (const room of await ensureRooms(db, missing)) byKey.set(keyOf(room.owner, room.nativeId), room);
  const bindingOf = (account: string, reference: string): Pick<Room, "id" | "nativeId" | "bound" | "title"> => {
    const found = real.get(keyOf(account, reference));
    if (found) return { id: found.id, nativeId: found.nativeId, bound: true, title: found.title ?? undefined };
    const standIn = byKey.get(keyOf(placeholderOwner(account), reference));
    return { id: Number(standIn?.id), nativeId: roomId(reference), bound: false };
  };
  return { bindingOf, unusedNames: [...unusedNames.values()], justBound: new Set(successors.values()) };
}

/**
 * An account or a room that was only renamed is a stand-in until it has been looked up again. Its old routes must
 * outlast that, or their start times and queues would be lost. So a route has a shape, in which a stand-in and a
 * room that the configuration no longer names both count as just "some room on that platform".
 */
function routeShapes({ config, notFound }: Linking, owners: ReadonlyMap<number, string>, named: ReadonlySet<number>) {
  const wanted = (room: Room): string =>
    room.bound || notFound.has(room.id) ? String(room.id) : `?${config.accounts[room.account]?.platform}`;
  const stored = (id: number): string => {
    const platform = /^\w+/.exec(owners.get(id) ?? "")?.[0];
    return named.has(id) || platform === undefined ? String(id) : `?${platform}`;
  };
  return {
    ofWanted: (source: Room, target: Room): string => `${wanted(source)} ${wanted(target)}`,
    ofStored: (route: StoredRoute): string => `${stored(route.sourceId)} ${stored(route.targetId)}`,
  };
}

/** During a rolling restart another instance may have another configuration: its accounts are left to it. */
async function foreignOwners(db: Db, epoch: number, links: Links): Promise<Set<string>> {
  const elsewhere = new Set(await accountsHeldByOthers(db, epoch));
  const known = links.accounts.filter((row) => elsewhere.has(row.name));
  return new Set([...[...elsewhere].map(placeholderOwner), ...known.map((row) => ownerKey(row.identity))]);
}

/** Sets the route's start if its source's clock can be read. Until then, `since` follows the steps of our own. */
function dated(route: StoredRoute, account: string, { now, steppedMs, skews }: Linking, links: Links): StoredRoute {
  if (route.start !== null) return route;
  let since = route.since + steppedMs;
  // Our clock was set back between two runs. The last run may have seen how fast it was.
  if (since > now + SKEW_TOLERANCE_MS)
    since = Math.min(now, since + Math.min(...links.accounts.map(({ identity }) => identity.clockSkewMs)));
  const skew = skews.get(account);
  if (skew === undefined && since === route.since) return route;
  return { ...route, since, start: skew === undefined ? null : since + skew };
}

async function link(db: Db, linking: Linking): Promise<Linked> {
  const { config, epoch, now } = linking;
  const links = await storedLinks(db);
  const identities = knownIdentities(config, links);
  const { bindingOf, unusedNames, justBound } = await bindRooms(db, config, links, identities);
  const owners = new Map(links.rooms.map((room) => [room.id, room.owner]));
  const named = new Set(namedRooms(config).map(({ account, room }) => bindingOf(account, room).id));
  const shapes = routeShapes(linking, owners, named);
  const unused = new Map((await storedRoutes(db)).map((route) => [pairOf(route.sourceId, route.targetId), route]));
  const byShape = Map.groupBy(unused.values(), shapes.ofStored);
  const foreign = await foreignOwners(db, epoch, links);
  const changed: StoredRoute[] = [];
  const undated = new Set<string>();
  const topology = new Topology(config, identities, bindingOf, (source, target) => {
    const { account } = source;
    const stored = unused.get(pairOf(source.id, target.id));
    unused.delete(pairOf(source.id, target.id));
    // Our steps say nothing of a route that is new, or is another instance's.
    const isOurs = stored && !foreign.has(owners.get(source.id) ?? "");
    const known = stored ?? { sourceId: source.id, targetId: target.id, since: now, start: null, firstStart: null };
    const route = dated(known, account, isOurs ? linking : { ...linking, steppedMs: 0 }, links);
    if (route !== stored) changed.push(route);
    if (route.start === null) undated.add(account);
    // Queues for a stand-in all that it may turn out to be owed. The rest is dropped below, once it is bound.
    const earlier = target.bound ? [] : (byShape.get(shapes.ofWanted(source, target)) ?? []);
    const skew = linking.skews.get(account) ?? identities.get(account)?.clockSkewMs ?? 0;
    return [route, ...earlier].reduce((first, { start, since }) => Math.min(first, start ?? since + skew), Infinity);
  });
  await saveRoutes(db, changed);
  const routes = topology.routes();
  const dropped = await dropPostsBefore(
    db,
    routes
      .filter(({ target }) => justBound.has(target.id))
      .map(({ source, target, start }) => ({ sourceId: source.id, targetId: target.id, start })),
  );
  const ignored = dropped.flatMap(({ sourceId, targetId, nativeId }) => {
    const route = topology.route(sourceId, targetId);
    if (!route) return [];
    const where = { roomId: sourceId, account: route.source.account, targetId };
    return ignoredRow({ kind: "event", id: messageId(nativeId) }, { ...where, reason: "before_link", ignoredAt: now });
  });
  for (const chunk of chunks(ignored)) await addIgnored(chunk)(db);

  const wanted = new Set(routes.map(({ source, target }) => shapes.ofWanted(source, target)));
  const isOver = (route: StoredRoute): boolean =>
    !foreign.has(owners.get(route.sourceId) ?? "") && !wanted.has(shapes.ofStored(route));
  const stranded = await removeRoutes(db, [...unused.values()].filter(isOver), now);
  const configured = new Set([...identities.values()].map(ownerKey));
  await forgetNames(
    db,
    unusedNames.filter((name) => configured.has(name.owner) && !foreign.has(name.owner)),
  );
  const accountOf = (owner: string): string | undefined =>
    owner.startsWith("?") ? owner.slice(1) : links.accounts.find((row) => ownerKey(row.identity) === owner)?.name;
  return {
    topology,
    undated,
    ignored,
    stranded: stranded.map((room) => ({ ...room, account: accountOf(room.owner) })),
  };
}

/** Brings the stored rooms and routes in line with the configuration, and returns them. */
export const linkRooms =
  (linking: Linking): Query<Linked> =>
  (db) =>
    db.transaction(async (transaction) => {
      await lockLinks(transaction);
      if (linking.finding) {
        await linking.finding(transaction);
        await notify("links")(transaction);
      }
      return link(transaction, linking);
    });
