import { and, desc, eq, gte, isNotNull, lt, ne, sql } from "drizzle-orm";
import { alias } from "drizzle-orm/pg-core";
import type { MessageId } from "../envelope/ids.ts";
import { among } from "./columns.ts";
import type { Query, Statement } from "./db.ts";
import { copies, messages } from "./schema.ts";

export type Message = typeof messages.$inferSelect;
export type Copy = typeof copies.$inferSelect;

/** A message as it stands in one room: the original, or the first part of its copy. */
export interface Presence {
  readonly nativeId: MessageId;
  readonly nativeThread: MessageId | null;
}

const isCopy = (roomId: number, nativeId: MessageId) => and(eq(copies.roomId, roomId), eq(copies.nativeId, nativeId));

export const messageById =
  (id: number): Query<Message | undefined> =>
  async (db) =>
    (await db.select().from(messages).where(eq(messages.id, id)))[0];

export const originals =
  (roomId: number, nativeIds: readonly MessageId[]): Query<Message[]> =>
  (db) =>
    db
      .select()
      .from(messages)
      .where(and(eq(messages.roomId, roomId), among(messages.nativeId, nativeIds)));

/** The message that a platform's id stands for, be it the original's or that of any part of a copy. */
export const resolveMessage =
  (roomId: number, nativeId: MessageId): Query<{ message: Message; copy?: Copy } | undefined> =>
  async (db) => {
    const [message] = await originals(roomId, [nativeId])(db);
    if (message) return { message };
    const [found] = await db
      .select({ message: messages, copy: copies })
      .from(copies)
      .innerJoin(messages, eq(messages.id, copies.messageId))
      .where(isCopy(roomId, nativeId));
    return found;
  };

export const roomHolding =
  (roomIds: readonly number[], nativeId: MessageId): Query<number | undefined> =>
  async (db) => {
    const holding = (table: typeof messages | typeof copies) =>
      db
        .select({ roomId: table.roomId })
        .from(table)
        .where(and(among(table.roomId, roomIds), eq(table.nativeId, nativeId)));
    return (await holding(messages).unionAll(holding(copies)))[0]?.roomId;
  };

/** In reading order, whatever their state. */
export const copiesIn =
  (messageId: number, roomId: number): Query<Copy[]> =>
  (db) =>
    db
      .select()
      .from(copies)
      .where(and(eq(copies.messageId, messageId), eq(copies.roomId, roomId)))
      .orderBy(copies.role, copies.position, copies.sentAt);

export const claimedCopies =
  (roomId: number, nativeIds: readonly MessageId[]): Query<Set<MessageId>> =>
  async (db) => {
    const rows = await db
      .select({ nativeId: copies.nativeId })
      .from(copies)
      .where(and(eq(copies.roomId, roomId), among(copies.nativeId, nativeIds)));
    return new Set(rows.map((row) => row.nativeId));
  };

export const presenceIn =
  (messageId: number, roomId: number): Query<Presence | undefined> =>
  async (db) => {
    const copy = (await copiesIn(messageId, roomId)(db)).find((it) => it.state === "live" && it.role !== "tally");
    if (copy) return copy;
    const message = await messageById(messageId)(db);
    return message?.roomId === roomId && !message.deleted ? message : undefined;
  };

/** The newest reply in a thread, accepted before the given message, that can be seen in the room. */
export const latestInThread =
  (threadId: number, roomId: number, before: number): Query<Presence | undefined> =>
  async (db) => {
    const copied = and(eq(copies.messageId, messages.id), eq(copies.roomId, roomId), eq(copies.state, "live"));
    const [row] = await db
      .select({ message: messages, copy: copies })
      .from(messages)
      .leftJoin(copies, and(copied, ne(copies.role, "tally")))
      .where(
        and(
          eq(messages.threadId, threadId),
          lt(messages.id, before),
          eq(messages.deleted, false),
          sql`(${messages.roomId} = ${roomId} or ${copies.nativeId} is not null)`,
        ),
      )
      .orderBy(desc(messages.id), copies.role, copies.position)
      .limit(1);
    return row && (row.copy ?? row.message);
  };

export const hasThread =
  (messageId: number): Query<boolean> =>
  async (db) =>
    (await db.select({ id: messages.id }).from(messages).where(eq(messages.threadId, messageId)).limit(1)).length > 0;

/** The room's own ids for the roots of threads in which anyone, on any side, has written since the given time. */
export const activeThreads =
  (roomId: number, linkedRoomIds: readonly number[], since: number): Query<MessageId[]> =>
  async (db) => {
    const root = alias(messages, "root");
    const rows = await db
      .selectDistinct({
        id: sql<MessageId | null>`coalesce(
          case when ${messages.roomId} = ${roomId} then ${messages.nativeThread} end,
          ${copies.nativeThread},
          case when ${root.roomId} = ${roomId} then ${root.nativeId} end)`,
      })
      .from(messages)
      .leftJoin(root, eq(root.id, messages.threadId))
      .leftJoin(
        copies,
        and(eq(copies.messageId, messages.id), eq(copies.roomId, roomId), isNotNull(copies.nativeThread)),
      )
      .where(and(among(messages.roomId, [roomId, ...linkedRoomIds]), gte(messages.writtenAt, since)));
    return rows.flatMap((row) => row.id ?? []);
  };

export const undeletedPosts =
  (roomId: number, from: number, to: number): Query<Pick<Message, "nativeId" | "nativeThread" | "writtenAt">[]> =>
  (db) =>
    db
      .select({ nativeId: messages.nativeId, nativeThread: messages.nativeThread, writtenAt: messages.writtenAt })
      .from(messages)
      .where(
        and(
          eq(messages.roomId, roomId),
          gte(messages.writtenAt, from),
          lt(messages.writtenAt, to),
          eq(messages.deleted, false),
          eq(messages.announcement, false),
        ),
      )
      .orderBy(messages.writtenAt);

export const newestPostTime =
  (roomId: number): Query<number> =>
  async (db) => {
    const [newest] = await db
      .select({ at: messages.writtenAt })
      .from(messages)
      .where(and(eq(messages.roomId, roomId), eq(messages.announcement, false)))
      .orderBy(desc(messages.writtenAt))
      .limit(1);
    return newest?.at ?? 0;
  };

export const updateMessage =
  (id: number, values: Partial<Message>): Statement =>
  (db) =>
    db.update(messages).set(values).where(eq(messages.id, id));

export const updateCopy =
  (roomId: number, nativeId: MessageId, values: Partial<Copy>): Statement =>
  (db) =>
    db.update(copies).set(values).where(isCopy(roomId, nativeId));
