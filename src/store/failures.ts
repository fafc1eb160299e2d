import { and, gt, inArray, isNotNull, ne, sql } from "drizzle-orm";
import type { Task } from "../envelope/delivery.ts";
import { among } from "./columns.ts";
import type { Query } from "./db.ts";
import { isLinked } from "./deliveries.ts";
import { copies, deliveries } from "./schema.ts";

export interface FailureFilter {
  readonly ids?: readonly number[];
  /** For paging: the last id of the page before. */
  readonly after?: number;
  readonly limit?: number;
  /** Also reads what each was to say. */
  readonly text?: boolean;
}

export interface StoredFailure
  extends Pick<typeof deliveries.$inferSelect, "id" | "acceptedAt" | "kind" | "sourceId" | "roomId" | "messageId"> {
  readonly failedAt: number;
  readonly reason: string;
  readonly linked: boolean;
  /** A request may have left, and nobody has looked for its result. */
  readonly inDoubt: boolean;
  readonly task?: Task;
}

export const storedFailures =
  ({ ids, after, limit, text }: FailureFilter): Query<StoredFailure[]> =>
  (db) => {
    const { id, acceptedAt, failedAt, kind, sourceId, roomId, messageId, reason, task } = deliveries;
    const query = db
      .select({
        id,
        acceptedAt,
        kind,
        sourceId,
        roomId,
        messageId,
        failedAt: sql`${failedAt}`.mapWith(Number),
        reason: sql<string>`${reason}`,
        linked: isLinked,
        inDoubt: sql<boolean>`${deliveries.plan} is not null`,
        ...(text && { task }),
      })
      .from(deliveries)
      .where(and(isNotNull(failedAt), ids && among(id, ids), after === undefined ? undefined : gt(id, after)))
      .orderBy(id);
    return limit === undefined ? query : query.limit(limit);
  };

export interface Presence {
  readonly messageId: number | null;
  readonly roomId: number;
}

/** The rooms to which these messages are still to be posted, whether that is queued or has failed. */
export const pendingPosts =
  (messageIds: readonly number[]): Query<(Presence & { readonly id: number })[]> =>
  (db) =>
    db
      .select({ id: deliveries.id, messageId: deliveries.messageId, roomId: deliveries.roomId })
      .from(deliveries)
      .where(and(among(deliveries.messageId, messageIds), inArray(deliveries.kind, ["post", "announcement"])));

/** The rooms that have had a copy of these messages, even one that has since been deleted. */
export const copiedPosts =
  (messageIds: readonly number[]): Query<Presence[]> =>
  (db) =>
    db
      .selectDistinct({ messageId: copies.messageId, roomId: copies.roomId })
      .from(copies)
      .where(and(among(copies.messageId, messageIds), ne(copies.role, "tally")));

/** A plan holds only for the room that it was made for. A step above zero has the next one look at what is there. */
export const readdressFailed =
  (ids: readonly number[], roomId: number): Query<unknown> =>
  (db) =>
    db
      .update(deliveries)
      .set({ roomId, plan: null, step: 1, overtaken: false })
      .where(and(isNotNull(deliveries.failedAt), among(deliveries.id, ids)));
