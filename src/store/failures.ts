import { and, gt, isNotNull, sql } from "drizzle-orm";
import type { Task } from "../relay/task.ts";
import { among } from "./columns.ts";
import type { Query } from "./db.ts";
import { isLinked } from "./deliveries.ts";
import { deliveries } from "./schema.ts";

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
        ...(text && { task }),
      })
      .from(deliveries)
      .where(and(isNotNull(failedAt), ids && among(id, ids), after === undefined ? undefined : gt(id, after)))
      .orderBy(id);
    return limit === undefined ? query : query.limit(limit);
  };
