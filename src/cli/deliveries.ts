import type { Place } from "../links/directory.ts";
import { roomName } from "../links/titles.ts";
import { withStore } from "../operator/database.ts";
import { type Action, type Choice, listFailures, type Settlement, settleFailures } from "../operator/failures.ts";
import { findRoom } from "../operator/find-room.ts";
import { aboutQueued, aboutUndelivered } from "../operator/listing.ts";
import { listQueue, type Skipping, skipQueued } from "../operator/queue.ts";
import { liveInstances } from "../operator/rpc.ts";
import { noteInAudit } from "../store/audit.ts";
import type { Runner } from "../store/db.ts";
import { age, counted, type Output, timestamp } from "./output.ts";
import type { Session } from "./session.ts";

// The commands `queue` and `failed`.

const PREVIEW_LENGTH = 60;
const MOST_IDS_NAMED = 20;
const SETTLED = { retry: "queued again", drop: "dropped" };

export interface ListOptions {
  readonly json?: boolean;
  readonly text?: boolean;
}

export interface QueueOptions extends ListOptions {
  readonly room?: string;
  readonly limit: number;
}

const deliveries = ({ length }: readonly number[]): string => counted(length, "delivery", "deliveries");

const named = (ids: readonly number[]): string =>
  ids.slice(0, MOST_IDS_NAMED).join(", ") + (ids.length > MOST_IDS_NAMED ? ", …" : "");

const placeCell = (place: Place | null): string => (place ? `${place.account} ${roomName(place)}` : "-");

const previewCell = (output: Output, text: string | undefined): string[] =>
  text ? [output.shorten(text, PREVIEW_LENGTH)] : [];

async function audit(store: Runner, command: string, action: string, detail: string): Promise<void> {
  await store.run(noteInAudit({ at: Date.now(), actor: `chatspan ${command}`, address: null, action, detail }));
}

export async function showQueue({ config, output, signal }: Session, options: QueueOptions): Promise<void> {
  const { json, text, room, limit } = options;
  const { deliveries: queued, total } = await withStore(config, async ({ store, daemonRuns }) => {
    const roomId = room === undefined ? undefined : (await findRoom(store, room, signal)).number;
    if (!store) return { deliveries: [], total: 0 };
    const instances = daemonRuns ? await liveInstances(store, signal) : undefined;
    const listing = await listQueue(store, { roomId, limit, text }, instances, signal);
    const read = text ? listing.deliveries.map(({ id }) => id) : [];
    if (read.length > 0) await audit(store, "queue", "read", aboutQueued(read));
    return listing;
  });
  if (json) output.json(queued);
  else if (total === 0) output.lines("Nothing is waiting.");
  else {
    const now = Date.now();
    output.table([
      ["ID", "AGE", "KIND", "FROM", "TO", "STATE", "REASON", ...(text ? ["TEXT"] : [])],
      ...queued.map((it) => [
        ...[it.id, age(now - it.acceptedAt), it.kind, placeCell(it.from), placeCell(it.to), it.state, it.reason],
        ...previewCell(output, it.text),
      ]),
    ]);
    const cures = new Set(queued.flatMap(({ to, cure }) => (cure ? `${placeCell(to)}: ${cure}` : [])));
    if (cures.size > 0) output.lines("", ...cures);
  }
  if (total > queued.length) {
    output.remark(`Listed ${queued.length} of ${total}, from the front of each room's queue. Use --room or --limit.`);
  }
}

export async function skip({ config, output, signal }: Session, ids: readonly number[], room?: string): Promise<void> {
  const { done, attempted, unknown } = await withStore(config, async ({ store }): Promise<Skipping> => {
    const selection = room === undefined ? { ids } : { roomId: (await findRoom(store, room, signal)).number };
    if (!store) return { done: [], attempted: [], unknown: ids };
    const skipping = await skipQueued(store, selection);
    if (skipping.done.length > 0) await audit(store, "queue", "skip", aboutQueued(skipping.done));
    return skipping;
  });
  if (unknown.length > 0) throw new Error(`Not in a queue: ${named(unknown)}. Nothing has been changed.`);
  output.lines(`${deliveries(done)} skipped${done.length > 0 ? ": see `chatspan failed list`" : ""}.`);
  if (attempted.length > 0) {
    output.lines(`Already tried, and so may have arrived: ${named(attempted)}. A retry looks for it first.`);
  }
}

export async function showFailed({ config, output }: Session, { json, text }: ListOptions): Promise<void> {
  const failures = await withStore(config, async ({ store }) => {
    if (!store) return [];
    const found = await listFailures(store, { text });
    if (text && found.length > 0) await audit(store, "failed", "read", aboutUndelivered(found.map(({ id }) => id)));
    return found;
  });
  if (json) return output.json(failures);
  if (failures.length === 0) return output.lines("Nothing has been set aside.");
  output.table([
    ["ID", "TIME", "KIND", "FROM", "TO", "REASON", ...(text ? ["TEXT"] : [])],
    ...failures.map((it) => [
      ...[it.id, timestamp(it.acceptedAt), it.kind, placeCell(it.from), placeCell(it.to), it.reason],
      ...previewCell(output, it.text),
    ]),
  ]);
}

export async function settle(session: Session, action: Action, choice: Choice, to?: string): Promise<void> {
  const { config, output, signal } = session;
  const nothing: Settlement = { done: [], unknown: choice === "all" ? [] : choice, unlinked: [] };
  const { done, unknown, unlinked, left, daemonRuns } = await withStore(config, async ({ store, daemonRuns }) => {
    const target = to === undefined ? undefined : await findRoom(store, to, signal);
    if (!store) return { ...nothing, daemonRuns };
    const outcome = await settleFailures(store, action, choice, target);
    if (outcome.done.length > 0) await audit(store, "failed", action, aboutUndelivered(outcome.done, target));
    return { ...outcome, daemonRuns };
  });
  if (unknown.length > 0) {
    throw new Error(`Not among the undelivered messages: ${unknown.join(", ")}. Nothing has been changed.`);
  }
  const isWaiting = action === "retry" && done.length > 0 && !daemonRuns;
  output.lines(`${deliveries(done)} ${SETTLED[action]}${isWaiting ? ", for when chatspan runs" : ""}.`);
  if (left?.length) {
    throw new Error(left.map(({ ids, reason }) => `${deliveries(ids)} left, as ${reason}: ${named(ids)}`).join("\n"));
  }
  if (unlinked.length > 0) {
    throw new Error(
      `${deliveries(unlinked)} left aside, for rooms that are no longer linked. Link them, or use drop.\n` +
        "To retry into another room, add --to ACCOUNT:ROOM.",
    );
  }
}
