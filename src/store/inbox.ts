import { eq, inArray, lt, type SQL, sql } from "drizzle-orm";
import { among } from "./columns.ts";
import { type Query, query, statement } from "./db.ts";
import { notify } from "./notifications.ts";
import { pageOf } from "./pages.ts";
import { mail } from "./schema.ts";

export type InboxEntry = typeof mail.$inferSelect;

export const addToInbox = query(async (db, entry: Omit<InboxEntry, "id">): Promise<void> => {
  await db.insert(mail).values(entry);
  await notify("mail")(db);
});

export const inboxOf = query(
  async (db, account: string, limit: number): Promise<{ entries: InboxEntry[]; hasMore: boolean }> => {
    const sizes = db.select({ id: mail.id, bytes: sql<number>`octet_length(${mail.content})` }).from(mail);
    const { ids, hasMore } = pageOf(await sizes.where(eq(mail.account, account)).orderBy(mail.id).limit(limit), limit);
    const entries = ids.length > 0 ? await db.select().from(mail).where(among(mail.id, ids)).orderBy(mail.id) : [];
    return { entries, hasMore };
  },
);

export const removeFromInbox = statement((db, ids: readonly number[]) => db.delete(mail).where(among(mail.id, ids)));

/** Deletes and returns them. */
export const takeFromInbox = query((db, condition: SQL, limit: number): Promise<InboxEntry[]> => {
  const ids = db.select({ id: mail.id }).from(mail).where(condition).limit(limit);
  return db.delete(mail).where(inArray(mail.id, ids)).returning();
});

export const takeFromInboxBefore = (time: number, limit: number): Query<InboxEntry[]> =>
  takeFromInbox(lt(mail.receivedAt, time), limit);
