import { and, desc, eq } from "drizzle-orm";
import type { MessageId } from "../../envelope/ids.ts";
import { Directory, type Place } from "../../operator/directory.ts";
import { among } from "../../store/columns.ts";
import type { Db, Query } from "../../store/db.ts";
import type { Copy, Message } from "../../store/messages.ts";
import { storedLinks } from "../../store/rooms.ts";
import { copies, deliveries, messages } from "../../store/schema.ts";
import type { Clue } from "./clue.ts";

const MOST_MATCHES = 10;

/** Where a message came from and where it went. It holds no text. */
export interface Trace extends Pick<Message, "id" | "nativeId" | "authorId" | "writtenAt" | "revisedAt" | "deleted"> {
  readonly from: Place;
  readonly destinations: readonly Destination[];
}

export interface Destination {
  readonly to: Place;
  readonly parts: readonly Pick<Copy, "role" | "state" | "nativeId" | "sentAt">[];
  /** What is still queued for this room, or has been set aside. */
  readonly open: readonly Pick<typeof deliveries.$inferSelect, "id" | "kind" | "acceptedAt" | "failedAt" | "reason">[];
}

export const traceMessages =
  (clue: Clue): Query<Trace[]> =>
  async (db) => {
    const links = await storedLinks(db);
    const directory = new Directory(links);
    const rooms = links.rooms.filter((room) => clue.room === undefined || room.nativeId === clue.room);
    const roomIds = rooms.map((room) => room.id);
    const isMeant = (table: typeof messages | typeof copies) =>
      and(among(table.roomId, roomIds), eq(table.nativeId, clue.nativeId as MessageId));
    const matches = await db
      .select({ id: messages.id })
      .from(messages)
      .where(isMeant(messages))
      .union(db.select({ id: copies.messageId }).from(copies).where(isMeant(copies)));
    const ids = [...matches.map((match) => match.id), ...(clue.id === undefined ? [] : [clue.id])];
    const found = await db
      .select()
      .from(messages)
      .where(among(messages.id, ids))
      .orderBy(desc(messages.id))
      .limit(MOST_MATCHES);
    return Promise.all(found.map((message) => follow(db, directory, message)));
  };

async function follow(db: Db, directory: Directory, message: Message): Promise<Trace> {
  const { id, nativeId, authorId, writtenAt, revisedAt, deleted } = message;
  const parts = await db
    .select({
      roomId: copies.roomId,
      part: { role: copies.role, state: copies.state, nativeId: copies.nativeId, sentAt: copies.sentAt },
    })
    .from(copies)
    .where(eq(copies.messageId, id))
    .orderBy(copies.sentAt);
  const { id: deliveryId, kind, acceptedAt, failedAt, reason } = deliveries;
  const open = await db
    .select({ roomId: deliveries.roomId, delivery: { id: deliveryId, kind, acceptedAt, failedAt, reason } })
    .from(deliveries)
    .where(eq(deliveries.messageId, id))
    .orderBy(deliveryId);
  const destinations = [...new Set([...parts, ...open].map((row) => row.roomId))].map((roomId) => ({
    to: directory.place(roomId),
    parts: parts.filter((row) => row.roomId === roomId).map((row) => row.part),
    open: open.filter((row) => row.roomId === roomId).map((row) => row.delivery),
  }));
  return { id, nativeId, authorId, writtenAt, revisedAt, deleted, from: directory.place(message.roomId), destinations };
}
