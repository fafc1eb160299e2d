import { and, desc, eq, isNull, or, sql } from "drizzle-orm";
import type { RoomEvent } from "../../envelope/events.ts";
import type { MessageId } from "../../envelope/ids.ts";
import type { Directory, Place } from "../../links/directory.ts";
import { among } from "../../store/columns.ts";
import type { Db } from "../../store/db.ts";
import type { IgnoredEvent } from "../../store/ignored.ts";
import { ignoredEvents, waiting } from "../../store/schema.ts";

const MOST_SHOWN = 100;

/** The events about a message, itself included, that have not crossed. Oldest first. */
export interface Uncarried {
  readonly ignored: readonly Ignored[];
  /** Those that wait for the message to appear. */
  readonly waiting: readonly { readonly kind: RoomEvent["kind"]; readonly receivedAt: number }[];
}

export interface Ignored extends Pick<IgnoredEvent, "kind" | "reason" | "ignoredAt"> {
  /** Where it happened: in the original's room or a copy's. Null for a hook's post that never reached its room. */
  readonly from: Place | null;
  /** The room that it was kept from, or null for all. */
  readonly to: Place | null;
}

/** Where a message stands, as the original or as a part of a copy. */
type Site = Pick<IgnoredEvent, "roomId" | "nativeId">;

export async function uncarriedAt(db: Db, directory: Directory, sites: readonly Site[]): Promise<Uncarried> {
  const isIgnoredAt = ({ roomId, nativeId }: Site) =>
    and(sql`${ignoredEvents.roomId} is not distinct from ${roomId}::int`, eq(ignoredEvents.nativeId, nativeId));
  const waitsAt = ({ roomId, nativeId }: Site) => and(eq(waiting.roomId, roomId ?? 0), eq(waiting.target, nativeId));
  const [ignored, early] = await Promise.all([
    db
      .select()
      .from(ignoredEvents)
      .where(or(...sites.map(isIgnoredAt)))
      .orderBy(desc(ignoredEvents.ignoredAt))
      .limit(MOST_SHOWN),
    db
      .select()
      .from(waiting)
      .where(or(...sites.map(waitsAt)))
      .orderBy(waiting.id)
      .limit(MOST_SHOWN),
  ]);
  const place = (roomId: number | null): Place | null => (roomId ? directory.place(roomId) : null);
  return {
    ignored: ignored.toReversed().map(({ kind, reason, ignoredAt, roomId, targetId }) => {
      return { kind, reason, ignoredAt, from: place(roomId), to: place(targetId) };
    }),
    waiting: early.map(({ event, receivedAt }) => ({ kind: event.kind, receivedAt })),
  };
}

/** Those of the rooms, and the hooks without one, in which an event that names this id was ignored or waits. */
export async function unrecordedIn(
  db: Db,
  roomIds: readonly number[],
  nativeId: MessageId,
): Promise<Pick<IgnoredEvent, "roomId" | "account">[]> {
  const { roomId, account } = ignoredEvents;
  const [ignored, early] = await Promise.all([
    db
      .selectDistinct({ roomId, account })
      .from(ignoredEvents)
      .where(and(eq(ignoredEvents.nativeId, nativeId), or(among(roomId, roomIds), isNull(roomId)))),
    db
      .selectDistinct({ roomId: waiting.roomId })
      .from(waiting)
      .where(and(among(waiting.roomId, roomIds), eq(waiting.target, nativeId))),
  ]);
  const all = [...early.map((row) => ({ ...row, account: "" })), ...ignored];
  return [...new Map(all.map((row) => [row.roomId, row])).values()];
}
