import { desc, eq, lt, lte, sql } from "drizzle-orm";
import type { RoomEvent } from "../envelope/events.ts";
import type { MessageId } from "../envelope/ids.ts";
import { digest } from "../lib/hash.ts";
import { among } from "./columns.ts";
import { query, statement } from "./db.ts";
import { ignoredEvents, messages } from "./schema.ts";

export type IgnoredEvent = typeof ignoredEvents.$inferSelect;

/** An event, or as much of it as is known when it could not be read. */
export type Ignorable = RoomEvent | { readonly kind: "event"; readonly id: MessageId };

const subjectOf = (event: Ignorable): MessageId => ("target" in event ? event.target : event.id);

/** The same for an event live and in history, which does not date a reaction. */
export function eventKey(roomId: number | null, event: Ignorable): number {
  const identity = [roomId, event.kind, subjectOf(event)];
  if (event.kind === "reaction") return digest([identity, event.by, event.emoji, event.added]);
  return digest(event.kind === "edit" || event.kind === "pin" ? [identity, event.at] : identity);
}

/** Without a `targetId`, the event was ignored on all routes. */
export function ignoredRow(
  event: Ignorable,
  { targetId = 0, ...row }: Pick<IgnoredEvent, "roomId" | "account" | "reason" | "ignoredAt"> & { targetId?: number },
): IgnoredEvent {
  return { ...row, targetId, eventKey: eventKey(row.roomId, event), kind: event.kind, nativeId: subjectOf(event) };
}

export const saveIgnored = statement((db, row: IgnoredEvent) =>
  db.insert(ignoredEvents).values(row).onConflictDoNothing(),
);

/** For the commit that records the message: if that turns out to be a duplicate, nothing is written. */
export const saveIgnoredWith = statement((db, messageId: number, row: IgnoredEvent) => {
  const { eventKey, ignoredAt, roomId, targetId, account, kind, reason } = row;
  const values = sql`select ${eventKey}::bigint, ${ignoredAt}::float8, ${roomId}::int, ${targetId}::int,
    ${sql.param(account, ignoredEvents.account)}::text, ${kind}::text, ${reason}::text, ${messages.nativeId}
    from ${messages} where ${eq(messages.id, messageId)}`;
  return db.insert(ignoredEvents).select(values).onConflictDoNothing();
});

/** Returns those that were not there yet. */
export const addIgnored = query(async (db, rows: IgnoredEvent[]): Promise<IgnoredEvent[]> => {
  return rows.length === 0 ? [] : db.insert(ignoredEvents).values(rows).onConflictDoNothing().returning();
});

export const ignoredAmong = query((db, eventKeys: readonly number[]): Promise<{ eventKey: number }[]> => {
  const { eventKey } = ignoredEvents;
  return db.select({ eventKey }).from(ignoredEvents).where(among(eventKey, eventKeys));
});

/** Deletes those from before the given time, and all but the newest `most`. */
export const trimIgnored = query(async (db, before: number, most: number): Promise<void> => {
  const { ignoredAt } = ignoredEvents;
  await db.delete(ignoredEvents).where(lt(ignoredAt, before));
  const newestSurplus = db.select({ ignoredAt }).from(ignoredEvents).orderBy(desc(ignoredAt)).offset(most).limit(1);
  await db.delete(ignoredEvents).where(lte(ignoredAt, newestSurplus));
});
