import { Directory, type Place } from "../links/directory.ts";
import { inTransaction, type Runner } from "../store/db.ts";
import { dropFailed, retryFailed } from "../store/deliveries.ts";
import {
  copiedPosts,
  type FailureFilter,
  type Presence,
  pendingPosts,
  readdressFailed,
  type StoredFailure,
  storedFailures,
} from "../store/queue.ts";
import { lockLinks, ownerKey, type StoredLinks, storedLinks } from "../store/rooms.ts";
import { storedRoutes } from "../store/routes.ts";
import { type FoundRoom, WrongRoom } from "./find-room.ts";
import { type ListedDelivery, listed } from "./listing.ts";

const REASONS = {
  notice: "the bridge's own notices cannot go to another room",
  unlinked: "the source is not linked to that room",
  copied: "that room already has the message",
  pending: "the message is already queued or undelivered for that room",
  doubted: "the message may already have reached that room through another account",
  tied: "an edit, delete, reaction or pin stays with its message",
} as const;

type Reason = (typeof REASONS)[keyof typeof REASONS];

/** A delivery that has been set aside. */
export interface Undelivered extends ListedDelivery {
  readonly failedAt: number;
  readonly reason: string;
  /** False while its rooms are not linked. */
  readonly retryable: boolean;
}

export type Action = "retry" | "drop";
export type Choice = readonly number[] | "all";

export interface Settlement {
  readonly done: readonly number[];
  /** If there are any, nothing has been done. */
  readonly unknown: readonly number[];
  /** Left as they are: they would wait for ever in a queue that nobody serves. */
  readonly unlinked: readonly number[];
  /** After a retry into another room: all that stays among the failed ones. */
  readonly left?: readonly { readonly reason: Reason; readonly ids: readonly number[] }[];
}

/** Oldest first. */
export async function listFailures(store: Runner, filter: FailureFilter = {}): Promise<Undelivered[]> {
  const [failures, links] = await Promise.all([store.run(storedFailures(filter)), store.run(storedLinks)]);
  const directory = new Directory(links);
  return failures.map((row) => ({
    ...listed(row, directory),
    failedAt: row.failedAt,
    reason: row.reason,
    retryable: row.linked,
  }));
}

async function chosenFailures(store: Runner, choice: Choice) {
  const failures = await store.run(storedFailures(choice === "all" ? {} : { ids: choice }));
  const known = new Set(failures.map(({ id }) => id));
  return { failures, unknown: choice === "all" ? [] : choice.filter((id) => !known.has(id)) };
}

/** A retry goes into each delivery's own room, or `to` another. */
export async function settleFailures(store: Runner, how: Action, choice: Choice, to?: FoundRoom): Promise<Settlement> {
  if (to) return redirectFailures(store, choice, to);
  const { failures, unknown } = await chosenFailures(store, choice);
  if (unknown.length > 0) return { done: [], unknown, unlinked: [] };
  const ids = failures.map(({ id }) => id);
  if (how === "drop") return { done: await store.run(dropFailed(ids)), unknown, unlinked: [] };
  const unlinked = failures.filter(({ linked }) => !linked).map(({ id }) => id);
  return { done: await store.run(retryFailed(ids)), unknown, unlinked };
}

/** Hooks and archives keep no copies, so nothing could tell whether they already have a message. */
const takesCopies = ({ account }: Place): boolean => !account.includes("/");

const isPost = ({ kind }: StoredFailure): boolean => kind === "post" || kind === "announcement";

export interface Destination {
  readonly to: Place;
  /** The deliveries whose sources are linked to it, and that are not addressed to it already. */
  readonly ids: readonly number[];
}

/** The other rooms into which these failed deliveries can be retried. */
export async function destinations(store: Runner, chosen: readonly { readonly id: number }[]): Promise<Destination[]> {
  if (chosen.length === 0) return [];
  const [failures, routes, links] = await Promise.all([
    store.run(storedFailures({ ids: chosen.map(({ id }) => id) })),
    store.run(storedRoutes),
    store.run(storedLinks),
  ]);
  const directory = new Directory(links);
  const bySource = Map.groupBy(routes, (route): number | null => route.sourceId);
  const options = failures.flatMap(({ id, sourceId, roomId }) =>
    (bySource.get(sourceId) ?? []).flatMap(({ targetId }) => (targetId === roomId ? [] : { id, targetId })),
  );
  return [...Map.groupBy(options, (option) => option.targetId)]
    .map(([targetId, same]) => ({ to: directory.place(targetId), ids: same.map(({ id }) => id) }))
    .filter(({ to }) => to.id !== undefined && takesCopies(to));
}

/** Retries failed deliveries into `target`, each as far as its source is linked there and no second copy results. */
async function redirectFailures(store: Runner, choice: Choice, target: FoundRoom): Promise<Settlement> {
  const name = `${target.account}:${target.room}`;
  if (!takesCopies(target)) throw new WrongRoom(`${name} is a hook or an archive. Name a chat room.`);
  if (target.id === undefined)
    throw new WrongRoom(`${name} has not been found on its platform. See \`chatspan status\`.`);
  return store.run(inTransaction((transaction) => redirect(transaction, choice, target.number)));
}

async function redirect(store: Runner, choice: Choice, targetId: number): Promise<Settlement> {
  // Keeps the routes as they are, and two operators from each moving a copy of one message.
  await store.run(lockLinks);
  const { failures, unknown } = await chosenFailures(store, choice);
  if (unknown.length > 0) return { done: [], unknown, unlinked: [], left: [] };
  const reasons = await reasonsToStay(store, failures, targetId);
  const going = failures.filter(({ id }) => !reasons.has(id));
  const moving = going.filter(({ roomId }) => roomId !== targetId).map(({ id }) => id);
  await store.run(readdressFailed(moving, targetId));
  const done = await store.run(retryFailed(going.map(({ id }) => id)));
  const left = [...Map.groupBy(reasons, ([, reason]) => reason)].map(([reason, same]) => ({
    reason,
    ids: same.map(([id]) => id).sort((a, b) => a - b),
  }));
  return { done, unknown, unlinked: left.find(({ reason }) => reason === REASONS.unlinked)?.ids ?? [], left };
}

async function reasonsToStay(store: Runner, failures: readonly StoredFailure[], targetId: number) {
  const messageIds = [...new Set(failures.flatMap(({ messageId }) => messageId ?? []))];
  const routes = await store.run(storedRoutes);
  const sources = new Set(routes.flatMap((it) => (it.targetId === targetId ? it.sourceId : [])));
  const twins = twinsOf(targetId, await store.run(storedLinks));
  // In this order, a post that arrives between the two reads is seen by at least one.
  const pending = await store.run(pendingPosts(messageIds));
  const copied = await store.run(copiedPosts(messageIds));
  const copiedThere = new Set(copied.flatMap((it) => (twins.has(it.roomId) ? [it.messageId] : [])));
  const pendingOf = Map.groupBy(pending, (it) => it.messageId);
  const reasons = new Map<number, Reason>();
  for (const { id, sourceId, roomId } of failures) {
    if (sourceId === null && roomId !== targetId) reasons.set(id, REASONS.notice);
    if (sourceId !== null && !sources.has(sourceId)) reasons.set(id, REASONS.unlinked);
  }
  const candidates = failures.filter(({ id, roomId }) => roomId !== targetId && !reasons.has(id));

  // Of two posts of one message, the one that has no room left to go to is moved.
  const moved = new Map<number | null, number>();
  const posts = candidates.filter(isPost).sort((a, b) => Number(a.linked) - Number(b.linked));
  for (const { id, messageId, roomId, inDoubt } of posts) {
    const hasRival =
      moved.has(messageId) || pendingOf.get(messageId)?.some((it) => it.id !== id && twins.has(it.roomId));
    if (copiedThere.has(messageId)) reasons.set(id, REASONS.copied);
    else if (hasRival) reasons.set(id, REASONS.pending);
    else if (inDoubt && twins.has(roomId)) reasons.set(id, REASONS.doubted);
    else moved.set(messageId, id);
  }

  const keyOf = ({ messageId, roomId }: Presence): string => `${messageId} ${roomId}`;
  const staying = new Set([...copied, ...pending.filter((it) => moved.get(it.messageId) !== it.id)].map(keyOf));
  for (const failure of candidates) {
    if (!isPost(failure) && staying.has(keyOf(failure))) reasons.set(failure.id, REASONS.tied);
  }
  return reasons;
}

/** The room itself, and the same room as other bots reach it or have reached it. */
function twinsOf(roomId: number, { accounts, rooms }: StoredLinks): Set<number> {
  const room = rooms.find(({ id }) => id === roomId);
  const realm = accounts.find(({ identity }) => ownerKey(identity) === room?.owner)?.identity.realm;
  const same = rooms.filter(({ owner, nativeId }) => nativeId === room?.nativeId && owner.startsWith(`${realm}/`));
  return new Set([roomId, ...same.map(({ id }) => id)]);
}
