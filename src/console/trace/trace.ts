import { and, desc, eq } from "drizzle-orm";
import type { MessageId } from "../../envelope/ids.ts";
import { Directory, type Place } from "../../links/directory.ts";
import { among } from "../../store/columns.ts";
import type { Db, Query } from "../../store/db.ts";
import type { Copy, Message } from "../../store/messages.ts";
import { storedLinks } from "../../store/rooms.ts";
import { copies, deliveries, messages } from "../../store/schema.ts";
import type { Clue } from "./message-reference.ts";
import { type Uncarried, uncarriedAt, unrecordedIn } from "./uncarried.ts";

const MOST_MATCHES = 10;

type Recorded = Pick<Message, "id" | "authorId" | "writtenAt">;

/** Where a message came from and where it went. It holds no text. */
export type Trace = Pick<Message, "nativeId" | "revisedAt" | "deleted"> &
  // Of a message that was never recorded, only what became of the events that name it is known.
  (Recorded | Record<keyof Recorded, null>) &
  Uncarried & {
    readonly from: Place;
    readonly destinations: readonly Destination[];
  };

export interface Destination {
  readonly to: Place;
  readonly parts: readonly Pick<Copy, "role" | "state" | "nativeId" | "sentAt">[];
  /** What is still queued for this room, has stepped aside, or has failed. */
  readonly open: readonly Pick<
    typeof deliveries.$inferSelect,
    "id" | "kind" | "acceptedAt" | "failedAt" | "reason" | "asideAt" | "trouble"
  >[];
}

export const traceMessages =
  (clue: Clue): Query<Trace[]> =>
  async (db) => {
    const links = await storedLinks(db);
    const directory = new Directory(links);
    const rooms = links.rooms.filter((room) => clue.room === undefined || room.nativeId === clue.room);
    const roomIds = rooms.map((room) => room.id);
    const nativeId = clue.nativeId as MessageId;
    const isMeant = (table: typeof messages | typeof copies) =>
      and(among(table.roomId, roomIds), eq(table.nativeId, nativeId));
    const matches = await db
      .select({ id: messages.id, roomId: messages.roomId })
      .from(messages)
      .where(isMeant(messages))
      .union(db.select({ id: copies.messageId, roomId: copies.roomId }).from(copies).where(isMeant(copies)));
    const ids = [...matches.map((match) => match.id), ...(clue.id === undefined ? [] : [clue.id])];
    const found = await db
      .select()
      .from(messages)
      .where(among(messages.id, ids))
      .orderBy(desc(messages.id))
      .limit(MOST_MATCHES);
    const others = roomIds.filter((roomId) => !matches.some((match) => match.roomId === roomId));
    const unrecorded = (await unrecordedIn(db, others, nativeId)).slice(0, MOST_MATCHES);
    return Promise.all([
      ...found.map((message) => follow(db, directory, message)),
      ...unrecorded.map(async ({ roomId, account }): Promise<Trace> => {
        const from = roomId === null ? { account, room: account } : directory.place(roomId);
        const unknown = { id: null, authorId: null, writtenAt: null, revisedAt: null, deleted: false };
        return {
          ...unknown,
          nativeId,
          from,
          destinations: [],
          ...(await uncarriedAt(db, directory, [{ roomId, nativeId }])),
        };
      }),
    ]);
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
  const { id: deliveryId, kind, acceptedAt, failedAt, reason, asideAt, trouble } = deliveries;
  const delivery = { id: deliveryId, kind, acceptedAt, failedAt, reason, asideAt, trouble };
  const open = await db
    .select({ roomId: deliveries.roomId, delivery })
    .from(deliveries)
    .where(eq(deliveries.messageId, id))
    .orderBy(deliveryId);
  const destinations = [...new Set([...parts, ...open].map((row) => row.roomId))].map((roomId) => ({
    to: directory.place(roomId),
    parts: parts.filter((row) => row.roomId === roomId).map((row) => row.part),
    open: open.filter((row) => row.roomId === roomId).map((row) => row.delivery),
  }));
  const sites = [message, ...parts.map(({ roomId, part }) => ({ roomId, nativeId: part.nativeId }))];
  const uncarried = await uncarriedAt(db, directory, sites);
  const from = directory.place(message.roomId);
  return { id, nativeId, authorId, writtenAt, revisedAt, deleted, from, destinations, ...uncarried };
}
