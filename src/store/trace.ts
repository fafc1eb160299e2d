import { and, desc, eq, isNull, or, sql } from "drizzle-orm";
import type { MessageId } from "../envelope/ids.ts";
import { among } from "./columns.ts";
import { query } from "./db.ts";
import type { IgnoredEvent } from "./ignored.ts";
import { type Copy, holders, type Message } from "./messages.ts";
import { copies, deliveries, ignoredEvents, messages, waiting } from "./schema.ts";
import type { Waiting } from "./waiting.ts";

const MOST_MATCHES = 10;
const MOST_EVENTS = 100;

/** Where a message is, as the original or as a part of a copy. */
export type Site = Pick<IgnoredEvent, "roomId" | "nativeId">;

export type CopyPart = Pick<Copy, "role" | "state" | "nativeId" | "sentAt">;
export type OpenDelivery = Pick<
  typeof deliveries.$inferSelect,
  "id" | "kind" | "acceptedAt" | "failedAt" | "reason" | "asideAt" | "trouble"
>;

interface Matches {
  /** Newest first. */
  readonly recorded: readonly Message[];
  /** The other rooms, and the hooks without one, in which an event that names the id was ignored or waits. */
  readonly unrecorded: readonly Pick<IgnoredEvent, "roomId" | "account">[];
}

/** What a platform's id stands for in these rooms, and the message that has our own `id`. */
export const matchesFor = query(
  async (db, roomIds: readonly number[], nativeId: MessageId, id: number | undefined): Promise<Matches> => {
    const matches = await holders(db, messages, roomIds, nativeId).union(holders(db, copies, roomIds, nativeId));
    const isFound = among(messages.id, [...matches.map((match) => match.id), ...(id === undefined ? [] : [id])]);
    const recorded = await db.select().from(messages).where(isFound).orderBy(desc(messages.id)).limit(MOST_MATCHES);

    const others = roomIds.filter((roomId) => !matches.some((match) => match.roomId === roomId));
    const { roomId, account } = ignoredEvents;
    const ignored = await db
      .selectDistinct({ roomId, account })
      .from(ignoredEvents)
      .where(and(eq(ignoredEvents.nativeId, nativeId), or(among(roomId, others), isNull(roomId))));
    const early = await db
      .selectDistinct({ roomId: waiting.roomId })
      .from(waiting)
      .where(and(among(waiting.roomId, others), eq(waiting.target, nativeId)));
    const all = [...early.map((row) => ({ ...row, account: "" })), ...ignored];
    return { recorded, unrecorded: [...new Map(all.map((row) => [row.roomId, row])).values()].slice(0, MOST_MATCHES) };
  },
);

export const copyPartsOf = query((db, messageId: number): Promise<{ roomId: number; part: CopyPart }[]> => {
  const { roomId, role, state, nativeId, sentAt } = copies;
  const part = { role, state, nativeId, sentAt };
  return db.select({ roomId, part }).from(copies).where(eq(copies.messageId, messageId)).orderBy(sentAt);
});

export const openDeliveriesOf = query((db, message: number): Promise<{ roomId: number; delivery: OpenDelivery }[]> => {
  const { roomId, id, kind, acceptedAt, failedAt, reason, asideAt, trouble } = deliveries;
  const delivery = { id, kind, acceptedAt, failedAt, reason, asideAt, trouble };
  return db.select({ roomId, delivery }).from(deliveries).where(eq(deliveries.messageId, message)).orderBy(id);
});

/** Newest first. */
export const ignoredAt = query((db, sites: readonly Site[]): Promise<IgnoredEvent[]> => {
  const isAt = ({ roomId, nativeId }: Site) =>
    and(sql`${ignoredEvents.roomId} is not distinct from ${roomId}::int`, eq(ignoredEvents.nativeId, nativeId));
  const isMeant = or(...sites.map(isAt));
  return db.select().from(ignoredEvents).where(isMeant).orderBy(desc(ignoredEvents.ignoredAt)).limit(MOST_EVENTS);
});

export const waitingAt = query((db, sites: readonly Site[]): Promise<Waiting[]> => {
  const isAt = ({ roomId, nativeId }: Site) => and(eq(waiting.roomId, roomId ?? 0), eq(waiting.target, nativeId));
  const isMeant = or(...sites.map(isAt));
  return db.select().from(waiting).where(isMeant).orderBy(waiting.id).limit(MOST_EVENTS);
});
