import { and, eq, gt, lt, sql } from "drizzle-orm";
import type { Query } from "./db.ts";
import { failedSignIns, sessions } from "./schema-console.ts";

type Session = typeof sessions.$inferSelect;

export const saveSession =
  (session: Session): Query<unknown> =>
  (db) =>
    db.insert(sessions).values(session);

export const liveSession =
  (key: string, now: number): Query<Pick<Session, "name" | "role"> | undefined> =>
  async (db) => {
    const isLive = and(eq(sessions.key, key), gt(sessions.expiresAt, now));
    return (await db.select({ name: sessions.name, role: sessions.role }).from(sessions).where(isLive))[0];
  };

export const endSession =
  (key: string): Query<Session | undefined> =>
  async (db) =>
    (await db.delete(sessions).where(eq(sessions.key, key)).returning())[0];

const { address: from, count, expiresAt } = failedSignIns;

export const recentFailures =
  (address: string, now: number): Query<number> =>
  async (db) => {
    const running = and(eq(from, address), gt(expiresAt, now));
    return (await db.select({ count }).from(failedSignIns).where(running))[0]?.count ?? 0;
  };

/** Returns how many came before this one. They are counted from the first, for `windowMs`. */
export const countFailure =
  (address: string, now: number, windowMs: number): Query<number> =>
  async (db) => {
    const running = gt(expiresAt, now);
    const [row] = await db
      .insert(failedSignIns)
      .values({ address, count: 1, expiresAt: now + windowMs })
      .onConflictDoUpdate({
        target: from,
        set: {
          count: sql`case when ${running} then ${count} + 1 else 1 end`,
          expiresAt: sql`case when ${running} then ${expiresAt} else excluded.expires_at end`,
        },
      })
      .returning({ count });
    return (row?.count ?? 1) - 1;
  };

export const expireSignIns =
  (now: number): Query<void> =>
  async (db) => {
    for (const table of [sessions, failedSignIns]) await db.delete(table).where(lt(table.expiresAt, now));
  };
