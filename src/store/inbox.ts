import { eq, inArray, lt, type SQL, sql } from "drizzle-orm";
import { among } from "./columns.ts";
import type { Query, Statement } from "./db.ts";
import { notify } from "./notifications.ts";
import { pageOf } from "./pages.ts";
import { mail } from "./schema.ts";

export type InboxEntry = typeof mail.$inferSelect;

export const addToInbox =
  (entry: Omit<InboxEntry, "id">): Query<void> =>
  async (db) => {
    await db.insert(mail).values(entry);
    await notify("mail")(db);
  };

export const inboxOf =
  (account: string, limit: number): Query<{ entries: InboxEntry[]; hasMore: boolean }> =>
  async (db) => {
    const sizes = db.select({ id: mail.id, bytes: sql<number>`octet_length(${mail.content})` }).from(mail);
    const { ids, hasMore } = pageOf(await sizes.where(eq(mail.account, account)).orderBy(mail.id).limit(limit), limit);
    const entries = ids.length > 0 ? await db.select().from(mail).where(among(mail.id, ids)).orderBy(mail.id) : [];
    return { entries, hasMore };
  };

export const removeFromInbox =
  (ids: readonly number[]): Statement =>
  (db) =>
    db.delete(mail).where(among(mail.id, ids));

/** Deletes and returns them. */
export const takeFromInbox =
  (condition: SQL, limit: number): Query<InboxEntry[]> =>
  (db) => {
    const ids = db.select({ id: mail.id }).from(mail).where(condition).limit(limit);
    return db.delete(mail).where(inArray(mail.id, ids)).returning();
  };

export const takeFromInboxBefore = (time: number, limit: number): Query<InboxEntry[]> =>
  takeFromInbox(lt(mail.receivedAt, time), limit);
