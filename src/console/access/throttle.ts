import { and, eq, gt, sql } from "drizzle-orm";
import type { Query } from "../../store/db.ts";
import { failedSignIns } from "../../store/schema-console.ts";

export const ALLOWED_FAILURES = 10;
export const THROTTLE_MINUTES = 5;

const { address: from, count, expiresAt } = failedSignIns;

export const recentFailures =
  (address: string, now: number): Query<number> =>
  async (db) => {
    const running = and(eq(from, address), gt(expiresAt, now));
    return (await db.select({ count }).from(failedSignIns).where(running))[0]?.count ?? 0;
  };

/** Returns how many came before this one. They are counted from the first, for a fixed time. */
export const countFailure =
  (address: string, now: number): Query<number> =>
  async (db) => {
    const running = gt(expiresAt, now);
    const [row] = await db
      .insert(failedSignIns)
      .values({ address, count: 1, expiresAt: now + THROTTLE_MINUTES * 60_000 })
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
