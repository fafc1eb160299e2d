import { and, eq } from "drizzle-orm";
import type { MessageId } from "../envelope/ids.ts";
import { among } from "./columns.ts";
import { query, statement } from "./db.ts";
import { ownReactions, reactions, staleTallies } from "./schema.ts";

export type StoredReaction = typeof reactions.$inferSelect;
export type OwnReaction = typeof ownReactions.$inferSelect;
export type StaleTally = typeof staleTallies.$inferSelect;

export const reactionsTo = query((db, messageId: number): Promise<StoredReaction[]> => {
  return db.select().from(reactions).where(eq(reactions.messageId, messageId)).orderBy(reactions.changedAt);
});

export const reactionByNativeId = query(
  async (db, roomId: number, id: MessageId): Promise<StoredReaction | undefined> => {
    const isIt = and(eq(reactions.roomId, roomId), eq(reactions.nativeId, id));
    return (await db.select().from(reactions).where(isIt))[0];
  },
);

export const saveReaction = statement((db, reaction: StoredReaction) => {
  const target = [reactions.messageId, reactions.roomId, reactions.userId, reactions.key];
  return db.insert(reactions).values(reaction).onConflictDoUpdate({ target, set: reaction });
});

const isOwn = (it: Pick<OwnReaction, "messageId" | "roomId" | "key">) =>
  and(eq(ownReactions.messageId, it.messageId), eq(ownReactions.roomId, it.roomId), eq(ownReactions.key, it.key));

export const ownReactionsWith = query((db, messageId: number, roomId: number, key: string): Promise<OwnReaction[]> => {
  return db.select().from(ownReactions).where(isOwn({ messageId, roomId, key }));
});

export const saveOwnReaction = statement((db, reaction: OwnReaction) =>
  db.insert(ownReactions).values(reaction).onConflictDoNothing(),
);

export const forgetOwnReaction = statement(
  (db, reaction: Pick<OwnReaction, "messageId" | "roomId" | "key" | "person">) =>
    db.delete(ownReactions).where(and(isOwn(reaction), eq(ownReactions.person, reaction.person))),
);

export const staleTalliesIn = query((db, roomIds: readonly number[]): Promise<StaleTally[]> => {
  return db.select().from(staleTallies).where(among(staleTallies.roomId, roomIds));
});

export const saveStaleTally = statement((db, tally: StaleTally) =>
  db.insert(staleTallies).values(tally).onConflictDoNothing(),
);

export const forgetStaleTally = statement((db, { messageId, roomId }: StaleTally) =>
  db.delete(staleTallies).where(and(eq(staleTallies.messageId, messageId), eq(staleTallies.roomId, roomId))),
);
