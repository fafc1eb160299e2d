import { z } from "zod";
import type { IgnoreReason } from "../../envelope/fates.ts";
import type { Clock, Log } from "../../envelope/host.ts";
import { messageId } from "../../envelope/ids.ts";
import { Directory } from "../../links/directory.ts";
import { inTransaction, type Query, type Runner } from "../../store/db.ts";
import { addIgnored, type IgnoredEvent, ignoredRow, trimIgnored } from "../../store/ignored.ts";
import { type InboxEntry, takeFromInboxBefore } from "../../store/inbox.ts";
import { storedLinks } from "../../store/rooms.ts";
import type { Store } from "../../store/store.ts";
import { takeUnanswered, takeUnrouted, type Waiting } from "../../store/waiting.ts";
import type { Observer } from "../shared/observer.ts";

// Events that were acknowledged and can never be taken in. Whichever instance deletes one also counts it.

const BATCH = 500;
const MOST_IGNORED = 100_000;

/** A hook's inbox entry holds events. A platform's push is in a form that only its adapter knows. */
const hookPush = z.array(z.union([z.object({ id: z.string() }), z.object({ target: z.string() })]));

export interface ExpiryDependencies {
  readonly store: Store;
  readonly clock: Clock;
  readonly log: Log;
  readonly observer: Pick<Observer, "ignored">;
}

type Take<T> = (limit: number) => Query<readonly T[]>;
type Lost = Pick<IgnoredEvent, "account" | "reason">;

export async function expireEvents(
  deps: ExpiryDependencies,
  cutoffs: { readonly earlyEvents: number; readonly failures: number },
): Promise<void> {
  await abandonWaiting(deps, takeUnrouted, "unlinked");
  await abandonWaiting(deps, (limit) => takeUnanswered(cutoffs.earlyEvents, limit), "unknown_message");
  await abandonInbox(deps, (limit) => takeFromInboxBefore(cutoffs.failures, limit), "expired");
  await deps.store.run(trimIgnored(cutoffs.failures, MOST_IGNORED));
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
