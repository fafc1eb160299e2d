import { and, eq, isNotNull, lt, not, sql } from "drizzle-orm";
import { inTransaction, type Query, query, type Runner, statement } from "./db.ts";
import { type InboxEntry, takeFromInbox } from "./inbox.ts";
import { notify } from "./notifications.ts";
import { mail } from "./schema.ts";
import { commandRuns, hookFiles, hookPosts, hooks } from "./schema-hooks.ts";

const HOOKS_LOCK = 0x63_73_70_10;
const PIECE_BYTES = 1_000_000;

export type StoredHook = typeof hooks.$inferSelect;
export type HookPost = typeof hookPosts.$inferSelect;

const generated = not(hooks.declared);

export const generatedHooks: Query<StoredHook[]> = (db) =>
  db.select().from(hooks).where(generated).orderBy(hooks.createdAt, hooks.id);

export const declaredHooks: Query<StoredHook[]> = (db) =>
  db.select().from(hooks).where(eq(hooks.declared, true)).orderBy(hooks.createdAt, hooks.id);

export const generatedHookWith = query(async (db, digest: string): Promise<StoredHook | undefined> => {
  const isIt = and(generated, eq(hooks.digest, digest));
  return (await db.select().from(hooks).where(isIt))[0];
});

/** One change to the hooks at a time. Every instance is told afterwards. */
export const changeHooks = <T>(change: (transaction: Runner) => Promise<T>): Query<T> =>
  inTransaction(async (transaction) => {
    await transaction.run((db) => db.execute(sql`select pg_advisory_xact_lock(${HOOKS_LOCK})`));
    await transaction.run(notify("hooks"));
    return change(transaction);
  });

export const saveHook = statement((db, hook: StoredHook) =>
  db.insert(hooks).values(hook).onConflictDoUpdate({ target: hooks.id, set: hook }),
);

export const forgetHook = statement((db, id: string) => db.delete(hooks).where(eq(hooks.id, id)));

export const readdressInbox = statement((db, from: string, to: string) =>
  db.update(mail).set({ account: to }).where(eq(mail.account, from)),
);

/** Deletes and returns the inbox entries of hooks that have been revoked. A generated hook's account ends in its id. */
export const takeRevokedPosts = (limit: number): Query<InboxEntry[]> =>
  takeFromInbox(
    sql`${mail.account} ~ '^[a-z]+/[^/]*#[0-9a-f]{12}$' and right(${mail.account}, 12) not in (select id from ${hooks})`,
    limit,
  );

/** True only the first time. */
export const claimCommand = query(async (db, key: string, at: number): Promise<boolean> => {
  return (await db.insert(commandRuns).values({ key, at }).onConflictDoNothing().returning()).length > 0;
});

export const forgetCommandsBefore = statement((db, time: number) =>
  db.delete(commandRuns).where(lt(commandRuns.at, time)),
);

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
