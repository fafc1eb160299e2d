import { and, eq, lt, not, sql } from "drizzle-orm";
import { inTransaction, type Query, query, type Runner, statement } from "./db.ts";
import { type InboxEntry, takeFromInbox } from "./inbox.ts";
import { notify } from "./notifications.ts";
import { mail } from "./schema.ts";
import { commandRuns, hooks } from "./schema-hooks.ts";

const HOOKS_LOCK = 0x63_73_70_10;

export type StoredHook = typeof hooks.$inferSelect;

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
