import { and, desc, eq, gt, inArray, ne, sql } from "drizzle-orm";
import type { Task } from "../envelope/delivery.ts";
import { among } from "./columns.ts";
import { query, statement } from "./db.ts";
import { failed, isLinked, queued } from "./deliveries.ts";
import { copies, deliveries } from "./schema.ts";

// What the operator reads of, and does to, queued and failed deliveries.

const SKIPPED = "skipped by the operator";

type Row = typeof deliveries.$inferSelect;

interface Listed extends Pick<Row, "id" | "acceptedAt" | "kind" | "sourceId" | "roomId" | "messageId"> {
  readonly task?: Task;
}

function listed(text: boolean | undefined) {
  const { id, acceptedAt, kind, sourceId, roomId, messageId, task } = deliveries;
  return { id, acceptedAt, kind, sourceId, roomId, messageId, ...(text && { task }) };
}

export interface QueueFilter {
  readonly roomId?: number;
  readonly limit: number;
  /** Also reads what each is to say. */
  readonly text?: boolean;
}

export type Selection = { readonly ids: readonly number[] } | { readonly roomId: number };

export interface StoredQueued extends Listed, Pick<Row, "asideAt" | "trouble" | "plan" | "step"> {}

const queuedFor = (roomId?: number) => and(queued, roomId === undefined ? undefined : eq(deliveries.roomId, roomId));

/** Oldest first. The rooms share the limit evenly, so that one's backlog cannot hide what another is stuck on. */
export const queueFronts = query((db, { roomId: only, limit, text }: QueueFilter): Promise<StoredQueued[]> => {
  const { id, roomId, asideAt, trouble, plan, step } = deliveries;
  const fronts = db
    .select({ id })
    .from(deliveries)
    .where(queuedFor(only))
    .orderBy(sql`row_number() over (partition by ${roomId} order by ${id})`, id)
    .limit(limit);
  return db
    .select({ ...listed(text), asideAt, trouble, plan, step })
    .from(deliveries)
    .where(inArray(id, fronts))
    .orderBy(id);
});

/** Newest first. */
export const queuedIds = query(async (db, selection: Selection): Promise<number[]> => {
  const { id } = deliveries;
  const isMeant = "ids" in selection ? and(queued, among(id, selection.ids)) : queuedFor(selection.roomId);
  return (await db.select({ id }).from(deliveries).where(isMeant).orderBy(desc(id))).map((row) => row.id);
});

/**
 * Marks queued deliveries as failed. Their plans stay, so that a retry first looks for what may have been sent.
 * It passes over rows that a daemon is writing: waiting for those could deadlock with its commit, and end its epoch.
 */
export const failQueued = query(
  (db, ids: readonly number[], now: number): Promise<{ id: number; attempted: boolean }[]> => {
    const { id, plan, trouble } = deliveries;
    const free = db
      .select({ id })
      .from(deliveries)
      .where(and(queued, among(id, ids)))
      .for("update", { skipLocked: true });
    return db
      .update(deliveries)
      .set({ failedAt: now, reason: sql`concat_ws('; at its last try, ', ${SKIPPED}::text, ${trouble})` })
      .where(eq(id, sql`any(array(${free}))`))
      .returning({ id, attempted: sql<boolean>`${plan} is not null` });
  },
);

export interface FailureFilter {
  readonly ids?: readonly number[];
  /** For paging: the last id of the page before. */
  readonly after?: number;
  readonly limit?: number;
  /** Also reads what each was to say. */
  readonly text?: boolean;
}

export interface StoredFailure extends Listed {
  readonly failedAt: number;
  readonly reason: string;
  readonly linked: boolean;
  /** A request may have left, and nobody has looked for its result. */
  readonly inDoubt: boolean;
}

export const storedFailures = query((db, { ids, after, limit, text }: FailureFilter): Promise<StoredFailure[]> => {
  const { id, failedAt, reason } = deliveries;
  const all = db
    .select({
      ...listed(text),
      failedAt: sql`${failedAt}`.mapWith(Number),
      reason: sql<string>`${reason}`,
      linked: isLinked,
      inDoubt: sql<boolean>`${deliveries.plan} is not null`,
    })
    .from(deliveries)
    .where(and(failed, ids && among(id, ids), after === undefined ? undefined : gt(id, after)))
    .orderBy(id);
  return limit === undefined ? all : all.limit(limit);
});

export interface Presence {
  readonly messageId: number | null;
  readonly roomId: number;
}

/** The rooms to which these messages are still to be posted, whether that is queued or has failed. */
export const pendingPosts = query((db, messageIds: readonly number[]): Promise<(Presence & Pick<Row, "id">)[]> => {
  const { id, messageId, roomId, kind } = deliveries;
  const isMeant = and(among(messageId, messageIds), inArray(kind, ["post", "announcement"]));
  return db.select({ id, messageId, roomId }).from(deliveries).where(isMeant);
});

/** The rooms that have had a copy of these messages, even one that has since been deleted. */
export const copiedPosts = query((db, messageIds: readonly number[]): Promise<Presence[]> => {
  const isMeant = and(among(copies.messageId, messageIds), ne(copies.role, "tally"));
  return db.selectDistinct({ messageId: copies.messageId, roomId: copies.roomId }).from(copies).where(isMeant);
});

/** A plan holds only for the room that it was made for. A step above zero has the next one look at what is there. */
export const readdressFailed = statement((db, ids: readonly number[], roomId: number) => {
  const isMeant = and(failed, among(deliveries.id, ids));
  return db.update(deliveries).set({ roomId, plan: null, step: 1, overtaken: false }).where(isMeant);
});
