import { and, eq, gt, lt, sql } from "drizzle-orm";
import { query, statement } from "./db.ts";
import { failedSignIns, sessions } from "./schema-console.ts";

type Session = typeof sessions.$inferSelect;
type SignedIn = Pick<Session, "name" | "role">;

export const saveSession = statement((db, session: Session) => db.insert(sessions).values(session));

export const liveSession = query(async (db, key: string, now: number): Promise<SignedIn | undefined> => {
  const isLive = and(eq(sessions.key, key), gt(sessions.expiresAt, now));
  return (await db.select({ name: sessions.name, role: sessions.role }).from(sessions).where(isLive))[0];
});

export const endSession = query(async (db, key: string): Promise<Session | undefined> => {
  return (await db.delete(sessions).where(eq(sessions.key, key)).returning())[0];
});

const { address: from, count, expiresAt } = failedSignIns;

export const recentFailures = query(async (db, address: string, now: number): Promise<number> => {
  const running = and(eq(from, address), gt(expiresAt, now));
  return (await db.select({ count }).from(failedSignIns).where(running))[0]?.count ?? 0;
});

/** Returns how many came before this one. They are counted from the first, for `windowMs`. */
export const countFailure = query(async (db, address: string, now: number, windowMs: number): Promise<number> => {
  const running = gt(expiresAt, now);
  const first = { address, count: 1, expiresAt: now + windowMs };
  const set = {
    count: sql`case when ${running} then ${count} + 1 else 1 end`,
    expiresAt: sql`case when ${running} then ${expiresAt} else excluded.expires_at end`,
  };
  const [row] = await db.insert(failedSignIns).values(first).onConflictDoUpdate({ target: from, set }).returning();
  return (row?.count ?? 1) - 1;
});

export const expireSignIns = query(async (db, now: number): Promise<void> => {
  for (const table of [sessions, failedSignIns]) await db.delete(table).where(lt(table.expiresAt, now));
});
