import { eq, inArray, lt, type SQL, sql } from "drizzle-orm";
import { among } from "./columns.ts";
import type { Query, Statement } from "./db.ts";
import { announce } from "./news.ts";
import { pageOf } from "./pages.ts";
import { mail } from "./schema.ts";

export type Letter = typeof mail.$inferSelect;

export const postLetter =
  (letter: Omit<Letter, "id">): Query<void> =>
  async (db) => {
    await db.insert(mail).values(letter);
    await announce("mail")(db);
  };

export const lettersFor =
  (account: string, limit: number): Query<{ letters: Letter[]; hasMore: boolean }> =>
  async (db) => {
    const sizes = db.select({ id: mail.id, bytes: sql<number>`octet_length(${mail.content})` }).from(mail);
    const { ids, hasMore } = pageOf(await sizes.where(eq(mail.account, account)).orderBy(mail.id).limit(limit), limit);
    const letters = ids.length > 0 ? await db.select().from(mail).where(among(mail.id, ids)).orderBy(mail.id) : [];
    return { letters, hasMore };
  };

export const forgetLetters =
  (ids: readonly number[]): Statement =>
  (db) =>
    db.delete(mail).where(among(mail.id, ids));

/** Deletes and returns them. */
export const takeLetters =
  (condition: SQL, limit: number): Query<Letter[]> =>
  (db) => {
    const ids = db.select({ id: mail.id }).from(mail).where(condition).limit(limit);
    return db.delete(mail).where(inArray(mail.id, ids)).returning();
  };

export const takeLettersBefore = (time: number, limit: number): Query<Letter[]> =>
  takeLetters(lt(mail.receivedAt, time), limit);
