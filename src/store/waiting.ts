import { and, eq, isNull } from "drizzle-orm";
import type { MessageId } from "../envelope/ids.ts";
import { among } from "./columns.ts";
import type { Query, Statement } from "./db.ts";
import { waiting } from "./schema.ts";

export type Waiting = typeof waiting.$inferSelect;

export const saveWaiting =
  (row: Waiting): Statement =>
  (db) =>
    db.insert(waiting).values(row);

export const forgetWaiting =
  (ids: readonly number[]): Statement =>
  (db) =>
    db.delete(waiting).where(among(waiting.id, ids));

/** Those that wait for the given message or, with null, for the room's catch-up. */
export const waitingFor =
  (roomId: number, target: MessageId | null, limit: number): Query<Waiting[]> =>
  (db) =>
    db
      .select()
      .from(waiting)
      .where(and(eq(waiting.roomId, roomId), target === null ? isNull(waiting.target) : eq(waiting.target, target)))
      .orderBy(waiting.id)
      .limit(limit);

export const awaitedIn =
  (roomIds: readonly number[]): Query<Pick<Waiting, "roomId" | "target">[]> =>
  (db) =>
    db
      .selectDistinct({ roomId: waiting.roomId, target: waiting.target })
      .from(waiting)
      .where(among(waiting.roomId, roomIds));

/** When the event that has waited longest for the room's catch-up happened, by its platform's clock. */
export const heldSince =
  (roomId: number): Query<number | undefined> =>
  async (db) =>
    (await waitingFor(roomId, null, 1)(db))[0]?.event.at;
