import { z } from "zod";
import type { IgnoreReason } from "../envelope/events.ts";
import type { Clock, Log } from "../envelope/host.ts";
import { messageId } from "../envelope/ids.ts";
import { pause } from "../lib/waits.ts";
import { Directory } from "../links/directory.ts";
import { inTransaction, type Query, type Runner } from "../store/db.ts";
import { liveEpochs } from "../store/epochs.ts";
import { addIgnored, type IgnoredEvent, ignoredRow, trimIgnored } from "../store/ignored.ts";
import { type InboxEntry, takeFromInboxBefore } from "../store/inbox.ts";
import { expire } from "../store/retention.ts";
import { storedLinks } from "../store/rooms.ts";
import type { Store } from "../store/store.ts";
import { takeUnanswered, takeUnrouted, type Waiting } from "../store/waiting.ts";
import { OVERLAP_MS } from "./accounts/history-pass.ts";
import type { Intake } from "./inbound/intake.ts";
import type { Spool } from "./outbound/spool.ts";
import type { Observer } from "./shared/observer.ts";
import type { Settings } from "./shared/settings.ts";

const EVERY_MS = 60_000;
const POLL_MS = 250;
/** How long an edit, delete or reaction waits for a message that has not appeared. */
const EARLY_EVENT_MS = 3_600_000 - EVERY_MS;
const BATCH = 500;
const MOST_IGNORED = 100_000;

/** A hook's inbox entry holds events. A platform's push is in a form that only its adapter knows. */
const hookPush = z.array(z.union([z.object({ id: z.string() }), z.object({ target: z.string() })]));

interface ExpiryDependencies {
  readonly store: Store;
  readonly clock: Clock;
  readonly log: Log;
  readonly observer: Pick<Observer, "ignored">;
}

type Take<T> = (limit: number) => Query<readonly T[]>;
type Lost = Pick<IgnoredEvent, "account" | "reason">;

interface Dependencies extends ExpiryDependencies {
  readonly settings: Settings;
  readonly spool: Pick<Spool, "sweep">;
  readonly intake: Pick<Intake, "forgetAwaited">;
  /** What was stamped before this has surely reached the age, whichever clock is wrong or has been stepped. */
  expiredBefore(ageMs: number, now?: number): number;
  /** Clears away what has expired outside the relay's own tables. */
  tidyAdded(): Promise<void>;
}

/** Deletes what has expired, once a minute. */
export async function runHousekeeping(deps: Dependencies, signal: AbortSignal): Promise<void> {
  while (!signal.aborted) {
    const couldExpire = canExpire(deps);
    await tidy(deps, deps.clock.now(), signal);
    if (couldExpire) await pause(deps.clock, EVERY_MS, signal);
    else
      for (let left = EVERY_MS; left > 0 && !signal.aborted && !canExpire(deps); left -= POLL_MS)
        await pause(deps.clock, POLL_MS, signal);
  }
}

/** Nothing expires until a platform's clock has been read. */
export const canExpire = (deps: Pick<Dependencies, "expiredBefore">): boolean => deps.expiredBefore(0) > 0;

export async function tidy(deps: Dependencies, now: number, signal: AbortSignal): Promise<void> {
  const { store, settings } = deps;
  const cutoffs = {
    mappings: deps.expiredBefore(settings.retention.mappings, now),
    failures: deps.expiredBefore(settings.retention.failures, now),
    earlyEvents: deps.expiredBefore(EARLY_EVENT_MS, now),
    rereadMs: settings.catch_up.window + OVERLAP_MS,
  };
  await deps.spool.sweep((await store.run(liveEpochs)).map((it) => it.epoch).concat(store.epoch));
  deps.intake.forgetAwaited(EARLY_EVENT_MS + EVERY_MS);
  await abandonWaiting(deps, takeUnrouted, "unlinked");
  await abandonWaiting(deps, (limit) => takeUnanswered(cutoffs.earlyEvents, limit), "unknown_message");
  await abandonInbox(deps, (limit) => takeFromInboxBefore(cutoffs.failures, limit), "expired");
  await store.run(trimIgnored(cutoffs.failures, MOST_IGNORED));
  while (!signal.aborted && (await store.run(expire(cutoffs))));
  await deps.tidyAdded();
}

function abandonWaiting(deps: ExpiryDependencies, take: Take<Waiting>, reason: IgnoreReason): Promise<void> {
  return abandon(deps, take, async (rows, store) => {
    const directory = new Directory(await store.run(storedLinks));
    const ignoredAt = deps.clock.now();
    const toRow = ({ roomId, event }: Waiting) =>
      ignoredRow(event, { roomId, account: directory.place(roomId).account, reason, ignoredAt });
    return store.run(addIgnored(rows.map(toRow)));
  });
}

export function abandonInbox(deps: ExpiryDependencies, take: Take<InboxEntry>, reason: IgnoreReason): Promise<void> {
  return abandon(deps, take, async (entries, store) => {
    const pushes = entries.filter((entry) => entry.kind === "push");
    const rows = pushes.flatMap(({ account, content }) =>
      (hookPush.safeParse(content).data ?? []).map((it) => {
        const event = { kind: "event", id: messageId("id" in it ? it.id : it.target) } as const;
        return ignoredRow(event, { roomId: null, account, reason, ignoredAt: deps.clock.now() });
      }),
    );
    await store.run(addIgnored(rows));
    for (const [account, own] of Map.groupBy(pushes, (entry) => entry.account))
      deps.log.warn({ account, count: own.length, reason }, "accepted requests were never taken in");
    return pushes.map(({ account }) => ({ account, reason }));
  });
}

/** For events that were acknowledged and can never be taken in. Whichever instance deletes one also counts it. */
async function abandon<T>(
  { store, observer }: ExpiryDependencies,
  take: Take<T>,
  record: (taken: readonly T[], transaction: Runner) => Promise<readonly Lost[]>,
): Promise<void> {
  for (let more = true; more; ) {
    const lost = await store.run(
      inTransaction(async (transaction) => {
        const taken = await transaction.run(take(BATCH));
        more = taken.length === BATCH;
        return taken.length > 0 ? record(taken, transaction) : [];
      }),
    );
    for (const { account, reason } of lost) observer.ignored(account, reason);
  }
}
