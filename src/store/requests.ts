import { and, eq, gt, lt, not, sql } from "drizzle-orm";
import { query, statement } from "./db.ts";
import { inMs, msUntil } from "./epochs.ts";
import { notify } from "./notifications.ts";
import { tenures } from "./schema.ts";
import { requests } from "./schema-console.ts";

/** Returns the request's id. Also clears away what killed commands have left. */
export const postRequest = query(async (db, epoch: number, question: object, patienceMs: number): Promise<number> => {
  await db.delete(requests).where(lt(requests.expiresAt, sql`now()`));
  const request = { epoch, question, expiresAt: inMs(patienceMs) };
  const [row] = await db.insert(requests).values(request).returning({ id: requests.id });
  await notify("requests")(db);
  return Number(row?.id);
});

/** Each request is handed out once, with the time that its asker will still wait. */
export const takeRequests = query((db, epoch: number): Promise<{ id: number; question: object; leftMs: number }[]> => {
  const { id, question, taken, expiresAt } = requests;
  const isOpen = and(eq(requests.epoch, epoch), not(taken), gt(expiresAt, sql`now()`));
  const handed = { id, question, leftMs: msUntil(expiresAt) };
  return db.update(requests).set({ taken: true }).where(isOpen).returning(handed);
});

export const saveAnswer = statement((db, id: number, answer: object) =>
  db.update(requests).set({ answer }).where(eq(requests.id, id)),
);

/** "never" once the time is up, or the epoch that was asked is over. */
export const answerTo = query(async (db, id: number): Promise<object | "not yet" | "never"> => {
  const open = sql<boolean | null>`${requests.expiresAt} > now() and ${tenures.expiresAt} > now()`;
  const [row] = await db
    .select({ answer: requests.answer, open })
    .from(requests)
    .leftJoin(tenures, eq(tenures.epoch, requests.epoch))
    .where(eq(requests.id, id));
  return row?.answer ?? (row?.open ? "not yet" : "never");
});

export const forgetRequest = statement((db, id: number) => db.delete(requests).where(eq(requests.id, id)));
