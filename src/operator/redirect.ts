import { Directory, type Place } from "../links/directory.ts";
import { inTransaction, type Runner } from "../store/db.ts";
import { retryFailed } from "../store/deliveries.ts";
import {
  copiedPosts,
  type Presence,
  pendingPosts,
  readdressFailed,
  type StoredFailure,
  storedFailures,
} from "../store/queue.ts";
import { lockLinks, ownerKey, type StoredLinks, storedLinks } from "../store/rooms.ts";
import { storedRoutes } from "../store/routes.ts";
import { type Choice, type Settlement, unknownAmong } from "./failures.ts";
import { type FoundRoom, WrongRoom } from "./find-room.ts";

const REASONS = {
  notice: "the bridge's own notices cannot go to another room",
  unlinked: "the source is not linked to that room",
  copied: "that room already has the message",
  pending: "the message is already queued or undelivered for that room",
  doubted: "the message may already have reached that room through another account",
  tied: "an edit, delete, reaction or pin stays with its message",
} as const;

type Reason = (typeof REASONS)[keyof typeof REASONS];

/** Deliveries that stay among the failed ones. */
export interface Leftover {
  readonly reason: Reason;
  readonly ids: readonly number[];
}

export interface Redirection extends Settlement {
  readonly left: readonly Leftover[];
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
export async function redirectFailures(store: Runner, choice: Choice, target: FoundRoom): Promise<Redirection> {
  const name = `${target.account}:${target.room}`;
  if (!takesCopies(target)) throw new WrongRoom(`${name} is a hook or an archive. Name a chat room.`);
  if (target.id === undefined)
    throw new WrongRoom(`${name} has not been found on its platform. See \`chatspan status\`.`);
  return store.run(inTransaction((transaction) => redirect(transaction, choice, target.number)));
}

async function redirect(store: Runner, choice: Choice, targetId: number): Promise<Redirection> {
  // Keeps the routes as they are, and two operators from each moving a copy of one message.
  await store.run(lockLinks);
  const failures = await store.run(storedFailures(choice === "all" ? {} : { ids: choice }));
  const unknown = unknownAmong(choice, failures);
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
  const sources = new Set(
    (await store.run(storedRoutes)).flatMap((it) => (it.targetId === targetId ? it.sourceId : [])),
  );
  const twins = twinsOf(targetId, await store.run(storedLinks));
  // In this order, a post that arrives between the two reads is seen by at least one.
  const pending = await store.run(pendingPosts(messageIds));
  const copied = await store.run(copiedPosts(messageIds));
  const copiedThere = new Set(copied.flatMap((it) => (twins.has(it.roomId) ? [it.messageId] : [])));
  const pendingThere = Map.groupBy(
    pending.filter((it) => twins.has(it.roomId)),
    (it) => it.messageId,
  );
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
    const hasRival = moved.has(messageId) || pendingThere.get(messageId)?.some((it) => it.id !== id);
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
