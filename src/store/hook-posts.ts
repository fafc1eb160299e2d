import { and, eq, isNotNull, lt, not, sql } from "drizzle-orm";
import { type Query, query } from "./db.ts";
import type { StoredHook } from "./hooks.ts";
import { hookFiles, hookPosts, hooks } from "./schema-hooks.ts";

const PIECE_BYTES = 1_000_000;

export type HookPost = typeof hookPosts.$inferSelect;

const isPost = (hookId: string, id: string) => and(eq(hookPosts.id, id), eq(hookPosts.hookId, hookId));

/** Instances' clocks differ, and the relay drops an edit that is older than the one before. */
const laterThanLast = (now: number) => sql`greatest(${hookPosts.changedAt} + 1, ${now}::float8)`;

export const hookPost = query(async (db, hookId: string, id: string): Promise<HookPost | undefined> => {
  return (await db.select().from(hookPosts).where(isPost(hookId, id)))[0];
});

/** False if there is one with this id already. */
export const addHookPost = query(async (db, post: HookPost, files: readonly Buffer[]): Promise<boolean> => {
  if ((await db.insert(hookPosts).values(post).onConflictDoNothing().returning()).length === 0) return false;
  for (const [file, whole] of files.entries()) {
    for (let piece = 0; piece * PIECE_BYTES < whole.length; piece++) {
      const bytes = whole.subarray(piece * PIECE_BYTES, (piece + 1) * PIECE_BYTES);
      await db.insert(hookFiles).values({ postId: post.id, file, piece, bytes });
    }
  }
  return true;
});

/** Undefined for a post that is unknown or deleted. Its row stays locked, which puts its changes in order. */
export const changeHookPost = query(
  async (db, hookId: string, id: string, now: number, changes?: Partial<HookPost>): Promise<HookPost | undefined> => {
    const update = db.update(hookPosts).set({ ...changes, changedAt: laterThanLast(now) });
    return (await update.where(and(isPost(hookId, id), not(hookPosts.deleted))).returning())[0];
  },
);

export const filePiece = query(async (db, postId: string, file: number, piece: number): Promise<Buffer | undefined> => {
  const isPiece = and(eq(hookFiles.postId, postId), eq(hookFiles.file, file), eq(hookFiles.piece, piece));
  return (await db.select().from(hookFiles).where(isPiece))[0]?.bytes;
});

export const widgetSnapshots: Query<{ hook: StoredHook; updatedAt: number; rows: HookPost["snapshot"] }[]> = (db) =>
  db
    .select({ hook: hooks, updatedAt: hookPosts.changedAt, rows: hookPosts.snapshot })
    .from(hookPosts)
    .innerJoin(hooks, eq(hooks.id, hookPosts.hookId))
    .where(isNotNull(hookPosts.snapshot))
    .orderBy(hooks.bridge, hooks.name);

/** A post is in the inbox, or else has its deliveries: the entry is removed only after they are made. */
export const sweepHookPosts = query(async (db, idleSince: number): Promise<void> => {
  await db.execute(sql`
    delete from hook_files where post_id in (
      select post_id from (select distinct post_id from hook_files) as held
      where not exists (select from mail where strpos(content, post_id) > 0)
        and not exists (
          select from deliveries join messages on messages.id = message_id where kind = 'post' and native_id = post_id
        )
    )`);
  await db.delete(hookPosts).where(and(lt(hookPosts.postedAt, idleSince), lt(hookPosts.changedAt, idleSince)));
});
