import { and, eq } from "drizzle-orm";
import type { MessageId } from "../envelope/ids.ts";
import { among } from "./columns.ts";
import type { Query, Statement } from "./db.ts";
import { ownReactions, reactions, staleTallies } from "./schema.ts";

export type StoredReaction = typeof reactions.$inferSelect;
export type OwnReaction = typeof ownReactions.$inferSelect;
export type StaleTally = typeof staleTallies.$inferSelect;

export const reactionsTo =
  (messageId: number): Query<StoredReaction[]> =>
  (db) =>
    db.select().from(reactions).where(eq(reactions.messageId, messageId)).orderBy(reactions.changedAt);

export const reactionByNativeId =
  (roomId: number, nativeId: MessageId): Query<StoredReaction | undefined> =>
  async (db) =>
    (
      await db
        .select()
        .from(reactions)
        .where(and(eq(reactions.roomId, roomId), eq(reactions.nativeId, nativeId)))
    )[0];

export const saveReaction =
  (reaction: StoredReaction): Statement =>
  (db) =>
    db
      .insert(reactions)
      .values(reaction)
      .onConflictDoUpdate({
        target: [reactions.messageId, reactions.roomId, reactions.userId, reactions.key],
        set: reaction,
      });

const isOwn = (it: Pick<OwnReaction, "messageId" | "roomId" | "key">) =>
  and(eq(ownReactions.messageId, it.messageId), eq(ownReactions.roomId, it.roomId), eq(ownReactions.key, it.key));

export const ownReactionsWith =
  (messageId: number, roomId: number, key: string): Query<OwnReaction[]> =>
  (db) =>
    db.select().from(ownReactions).where(isOwn({ messageId, roomId, key }));

export const saveOwnReaction =
  (reaction: OwnReaction): Statement =>
  (db) =>
    db.insert(ownReactions).values(reaction).onConflictDoNothing();

export const forgetOwnReaction =
  (reaction: Pick<OwnReaction, "messageId" | "roomId" | "key" | "person">): Statement =>
  (db) =>
    db.delete(ownReactions).where(and(isOwn(reaction), eq(ownReactions.person, reaction.person)));

export const staleTalliesIn =
  (roomIds: readonly number[]): Query<StaleTally[]> =>
  (db) =>
    db.select().from(staleTallies).where(among(staleTallies.roomId, roomIds));

export const saveStaleTally =
  (tally: StaleTally): Statement =>
  (db) =>
    db.insert(staleTallies).values(tally).onConflictDoNothing();

export const forgetStaleTally =
  (tally: StaleTally): Statement =>
  (db) =>
    db
      .delete(staleTallies)
      .where(and(eq(staleTallies.messageId, tally.messageId), eq(staleTallies.roomId, tally.roomId)));
