import { and, desc, eq, gte, isNotNull, lt, ne, sql } from "drizzle-orm";
import { alias } from "drizzle-orm/pg-core";
import type { MessageId } from "../envelope/ids.ts";
import { among } from "./columns.ts";
import { type Db, query, statement } from "./db.ts";
import { copies, messages } from "./schema.ts";

export type Message = typeof messages.$inferSelect;
export type Copy = typeof copies.$inferSelect;

/** A message as it stands in one room: the original, or the first part of its copy. */
export interface Presence {
  readonly nativeId: MessageId;
  readonly nativeThread: MessageId | null;
}

type Resolved = { message: Message; copy?: Copy };
type Undeleted = Pick<Message, "nativeId" | "nativeThread" | "writtenAt">;

/** Selects the message and the room of each original, or each copy, that has this id in one of the rooms. */
export const holders = (db: Db, table: typeof messages | typeof copies, roomIds: readonly number[], id: MessageId) =>
  db
    .select({ id: "id" in table ? table.id : table.messageId, roomId: table.roomId })
    .from(table)
    .where(and(among(table.roomId, roomIds), eq(table.nativeId, id)));

const isPostIn = (roomId: number) => and(eq(messages.roomId, roomId), eq(messages.announcement, false));
const isCopy = (roomId: number, nativeId: MessageId) => and(eq(copies.roomId, roomId), eq(copies.nativeId, nativeId));

export const messageById = query(async (db, id: number): Promise<Message | undefined> => {
  return (await db.select().from(messages).where(eq(messages.id, id)))[0];
});

export const originals = query((db, roomId: number, nativeIds: readonly MessageId[]): Promise<Message[]> => {
  const isMeant = and(eq(messages.roomId, roomId), among(messages.nativeId, nativeIds));
  return db.select().from(messages).where(isMeant);
});

/** The message that a platform's id stands for, be it the original's or that of any part of a copy. */
export const resolveMessage = query(async (db, roomId: number, nativeId: MessageId): Promise<Resolved | undefined> => {
  const [message] = await originals(roomId, [nativeId])(db);
  if (message) return { message };
  const [found] = await db
    .select({ message: messages, copy: copies })
    .from(copies)
    .innerJoin(messages, eq(messages.id, copies.messageId))
    .where(isCopy(roomId, nativeId));
  return found;
});

export const roomHolding = query(async (db, roomIds: readonly number[], id: MessageId): Promise<number | undefined> => {
  return (await holders(db, messages, roomIds, id).unionAll(holders(db, copies, roomIds, id)))[0]?.roomId;
});

/** In reading order, whatever their state. */
export const copiesIn = query((db, messageId: number, roomId: number): Promise<Copy[]> => {
  const isMeant = and(eq(copies.messageId, messageId), eq(copies.roomId, roomId));
  return db.select().from(copies).where(isMeant).orderBy(copies.role, copies.position, copies.sentAt);
});

export const claimedCopies = query(async (db, roomId: number, ids: readonly MessageId[]): Promise<Set<MessageId>> => {
  const isMeant = and(eq(copies.roomId, roomId), among(copies.nativeId, ids));
  const rows = await db.select({ nativeId: copies.nativeId }).from(copies).where(isMeant);
  return new Set(rows.map((row) => row.nativeId));
});

export const presenceIn = query(async (db, messageId: number, roomId: number): Promise<Presence | undefined> => {
  const copy = (await copiesIn(messageId, roomId)(db)).find((it) => it.state === "live" && it.role !== "tally");
  if (copy) return copy;
  const message = await messageById(messageId)(db);
  return message?.roomId === roomId && !message.deleted ? message : undefined;
});

/** The newest reply in a thread, accepted before the given message, that can be seen in the room. */
export const latestInThread = query(
  async (db, threadId: number, roomId: number, before: number): Promise<Presence | undefined> => {
    const copied = and(eq(copies.messageId, messages.id), eq(copies.roomId, roomId), eq(copies.state, "live"));
    const isEarlierReply = and(eq(messages.threadId, threadId), lt(messages.id, before), eq(messages.deleted, false));
    const [row] = await db
      .select({ message: messages, copy: copies })
      .from(messages)
      .leftJoin(copies, and(copied, ne(copies.role, "tally")))
      .where(and(isEarlierReply, sql`(${messages.roomId} = ${roomId} or ${copies.nativeId} is not null)`))
      .orderBy(desc(messages.id), copies.role, copies.position)
      .limit(1);
    return row && (row.copy ?? row.message);
  },
);

export const hasThread = query(async (db, messageId: number): Promise<boolean> => {
  const replies = await db.select({ id: messages.id }).from(messages).where(eq(messages.threadId, messageId)).limit(1);
  return replies.length > 0;
});

/** The room's own ids for the roots of threads in which anyone, on any side, has written since the given time. */
export const activeThreads = query(
  async (db, roomId: number, linkedRoomIds: readonly number[], since: number): Promise<MessageId[]> => {
    const root = alias(messages, "root");
    const copied = and(eq(copies.messageId, messages.id), eq(copies.roomId, roomId), isNotNull(copies.nativeThread));
    const rows = await db
      .selectDistinct({
        id: sql<MessageId | null>`coalesce(
          case when ${messages.roomId} = ${roomId} then ${messages.nativeThread} end,
          ${copies.nativeThread},
          case when ${root.roomId} = ${roomId} then ${root.nativeId} end)`,
      })
      .from(messages)
      .leftJoin(root, eq(root.id, messages.threadId))
      .leftJoin(copies, copied)
      .where(and(among(messages.roomId, [roomId, ...linkedRoomIds]), gte(messages.writtenAt, since)));
    return rows.flatMap((row) => row.id ?? []);
  },
);

export const undeletedPosts = query((db, roomId: number, from: number, to: number): Promise<Undeleted[]> => {
  const { nativeId, nativeThread, writtenAt } = messages;
  const isMeant = and(isPostIn(roomId), gte(writtenAt, from), lt(writtenAt, to), eq(messages.deleted, false));
  return db.select({ nativeId, nativeThread, writtenAt }).from(messages).where(isMeant).orderBy(writtenAt);
});

export const newestPostTime = query(async (db, roomId: number): Promise<number> => {
  const at = messages.writtenAt;
  const [newest] = await db.select({ at }).from(messages).where(isPostIn(roomId)).orderBy(desc(at)).limit(1);
  return newest?.at ?? 0;
});

export const updateMessage = statement((db, id: number, values: Partial<Message>) =>
  db.update(messages).set(values).where(eq(messages.id, id)),
);

export const updateCopy = statement((db, roomId: number, nativeId: MessageId, values: Partial<Copy>) =>
  db.update(copies).set(values).where(isCopy(roomId, nativeId)),
);
