import type { Problem } from "../envelope/failure.ts";
import { poll } from "../lib/waits.ts";
import { Directory } from "../links/directory.ts";
import { type Progress, type State, storedState } from "../relay/outbound/state.ts";
import type { Runner } from "../store/db.ts";
import { backlogs } from "../store/deliveries.ts";
import { notify } from "../store/notifications.ts";
import {
  failQueued,
  type QueueFilter,
  queuedIds,
  queueFronts,
  type Selection,
  type StoredQueued,
} from "../store/queue.ts";
import { storedLinks } from "../store/rooms.ts";
import { type ListedDelivery, listed } from "./listing.ts";
import { ask, type LiveInstance } from "./rpc.ts";

/** Few enough that a daemon's commit, which every room shares, never waits long for one of them. */
const SKIPS_PER_STATEMENT = 2000;
/** Longer than the database lets a frozen instance keep its locks. */
const LOCK_PATIENCE_MS = 10_000;
const ANSWER_PATIENCE_MS = 5000;

const CAUSES = {
  sending: "it is on its way",
  "in doubt": "it may have arrived, and is looked for before it is sent again",
  aside: "it has stepped aside, and is retried beside the talk",
} as const;

/** A delivery that is still to be made. `reason` says what it waits for. */
export interface Queued extends ListedDelivery, Problem {
  readonly state: Exclude<State, "delivered" | "failed">;
}

export interface QueueListing {
  readonly deliveries: readonly Queued[];
  /** With those that the limit has left out. */
  readonly total: number;
}

export interface Skipping {
  readonly done: readonly number[];
  /** Those of `done` for which a request may have left. */
  readonly attempted: readonly number[];
  /** If there are any, nothing has been done. */
  readonly unknown: readonly number[];
}

/** What keeps a whole room waiting. While `closed`, nothing at all is sent to it. */
interface Obstacle extends Problem {
  readonly closed: boolean;
}

type Instances = readonly LiveInstance[] | undefined;

/** The front of each room's queue, oldest first. `instances` is absent while no daemon runs. */
export async function listQueue(
  store: Runner,
  filter: QueueFilter,
  instances: Instances,
  signal: AbortSignal,
): Promise<QueueListing> {
  const [rows, queues, links] = await Promise.all([
    store.run(queueFronts(filter)),
    store.run(backlogs),
    store.run(storedLinks),
  ]);
  const progress = await progressOf(store, rows, instances, signal);
  const directory = new Directory(links);
  const heads = new Map(queues.map(({ roomId, headId }) => [roomId, headId]));
  const deliveries = rows.map((row): Queued => {
    const delivery = listed(row, directory);
    const [own, headId] = [progress.get(row.id), heads.get(row.roomId) ?? null];
    const obstacle = obstacleTo(row.roomId, delivery.to.account, instances);
    return { ...delivery, state: stateOf(row, own), ...causeOf(row, headId, own, obstacle) };
  });
  const asked = queues.filter(({ roomId }) => roomId === (filter.roomId ?? roomId));
  const counted = asked.reduce((sum, queue) => sum + queue.queued, 0);
  return { deliveries, total: rows.length < filter.limit ? rows.length : Math.max(counted, rows.length) };
}

function obstacleTo(roomId: number, account: string, instances: Instances): Obstacle | undefined {
  const closed = (reason: string, cure?: string): Obstacle => ({ reason, cure, closed: true });
  if (!instances) return closed("chatspan is not running", "Start it with `chatspan run`.");
  const owner = instances.findLast((instance) => instance.accounts.some(({ name }) => name === account));
  const live = owner?.accounts.find(({ name }) => name === account);
  if (!owner || !live) return closed(`no instance runs the account ${account}`, "See `chatspan status`.");
  if (!owner.answering) return closed(`${owner.name} does not answer`, "See `chatspan status`.");
  if (live.state !== "connected") {
    const cause = live.problem ? `: ${live.problem.reason}` : "";
    return closed(`the account ${account} is ${live.state}${cause}`, live.problem?.cure);
  }
  const trouble = live.troubledRooms.find((it) => it.roomId === roomId);
  if (trouble?.held) return closed(`the room is held: ${trouble.reason}`, trouble.cure);
  return trouble && { reason: trouble.reason, cure: trouble.cure, closed: false };
}

async function progressOf(store: Runner, rows: readonly StoredQueued[], instances: Instances, signal: AbortSignal) {
  const question = { kind: "progress", roomIds: [...new Set(rows.map((row) => row.roomId))] } as const;
  const asked = rows.length > 0 ? (instances?.filter((it) => it.answering && it.accounts.length > 0) ?? []) : [];
  const answers = await Promise.all(asked.map(({ epoch }) => ask(store, epoch, question, ANSWER_PATIENCE_MS, signal)));
  const all = answers.flatMap((answer) => (answer && "deliveries" in answer ? answer.deliveries : []));
  return new Map(all.map((progress) => [progress.id, progress]));
}

function stateOf(row: StoredQueued, progress: Progress | undefined): Queued["state"] {
  if (row.asideAt !== null) return "aside";
  const state = progress?.state ?? storedState(row);
  // It has ended since its row was read.
  return state === "delivered" || state === "failed" ? "sending" : state;
}

/** The widest cause comes first: that of its room, then its own, then its place in the queue. */
function causeOf(row: StoredQueued, headId: number | null, progress?: Progress, obstacle?: Obstacle): Problem {
  const { id, trouble } = row;
  if (obstacle && (obstacle.closed || id === headId)) return { reason: obstacle.reason, cure: obstacle.cure };
  if (progress?.problem) return progress.problem;
  if (trouble !== null) return { reason: trouble };
  const state = stateOf(row, progress);
  if (state === "waiting")
    return { reason: headId !== null && id > headId ? `it is behind delivery ${headId}` : "it is next" };
  return { reason: CAUSES[state] };
}

/** Moves deliveries to the failed ones. One that arrives in the meantime is left out of `done`. */
export async function skipQueued(store: Runner, selection: Selection): Promise<Skipping> {
  // Newest first, so that a room whose head is skipped does not go on to send the rest.
  const ids = await store.run(queuedIds(selection));
  const known = new Set(ids);
  const unknown = "ids" in selection ? selection.ids.filter((id) => !known.has(id)) : [];
  if (unknown.length > 0) return { done: [], attempted: [], unknown };
  const skipped: { id: number; attempted: boolean }[] = [];
  try {
    for (let start = 0; start < ids.length; start += SKIPS_PER_STATEMENT) {
      let left = ids.slice(start, start + SKIPS_PER_STATEMENT);
      const isOver = await poll(async () => {
        skipped.push(...(await store.run(failQueued(left, Date.now()))));
        left = await store.run(queuedIds({ ids: left }));
        return left.length === 0;
      }, LOCK_PATIENCE_MS);
      if (!isOver) throw new Error(`Delivery ${left[0]} stays locked; ${skipped.length} were skipped. Try again.`);
    }
  } finally {
    if (skipped.length > 0) await store.run(notify("deliveries"));
  }
  skipped.sort((a, b) => a.id - b.id);
  return { done: skipped.map((it) => it.id), attempted: skipped.flatMap((it) => (it.attempted ? it.id : [])), unknown };
}
