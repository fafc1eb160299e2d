import { and, eq, gt, lt, not, sql } from "drizzle-orm";
import type { Query } from "./db.ts";
import { inMs, msUntil } from "./epochs.ts";
import { notify } from "./notifications.ts";
import { tenures } from "./schema.ts";
import { requests } from "./schema-console.ts";

/** Returns the request's id. Also clears away what killed commands have left. */
export const postRequest =
  (epoch: number, question: object, patienceMs: number): Query<number> =>
  async (db) => {
    await db.delete(requests).where(lt(requests.expiresAt, sql`now()`));
    const [row] = await db
      .insert(requests)
      .values({ epoch, question, expiresAt: inMs(patienceMs) })
      .returning({ id: requests.id });
    await notify("requests")(db);
    return Number(row?.id);
  };

/** Each request is handed out once, with the time that its asker will still wait. */
export const takeRequests =
  (epoch: number): Query<{ id: number; question: object; leftMs: number }[]> =>
  (db) =>
    db
      .update(requests)
      .set({ taken: true })
      .where(and(eq(requests.epoch, epoch), not(requests.taken), gt(requests.expiresAt, sql`now()`)))
      .returning({ id: requests.id, question: requests.question, leftMs: msUntil(requests.expiresAt) });

export const saveAnswer =
  (id: number, answer: object): Query<unknown> =>
  (db) =>
    db.update(requests).set({ answer }).where(eq(requests.id, id));

/** "never" once the time is up, or the epoch that was asked is over. */
export const answerTo =
  (id: number): Query<object | "not yet" | "never"> =>
  async (db) => {
    const [row] = await db
      .select({
        answer: requests.answer,
        open: sql<boolean | null>`${requests.expiresAt} > now() and ${tenures.expiresAt} > now()`,
      })
      .from(requests)
      .leftJoin(tenures, eq(tenures.epoch, requests.epoch))
      .where(eq(requests.id, id));
    return row?.answer ?? (row?.open ? "not yet" : "never");
  };

export const forgetRequest =
  (id: number): Query<unknown> =>
  (db) =>
    db.delete(requests).where(eq(requests.id, id));
