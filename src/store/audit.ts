import { desc, lt } from "drizzle-orm";
import { query, statement } from "./db.ts";
import { audit } from "./schema-console.ts";

const PAGE = 100;

export type AuditEntry = typeof audit.$inferSelect;

export interface AuditPage {
  readonly entries: readonly AuditEntry[];
  /** Asks for the page of older ones. */
  readonly next?: number;
}

/** `detail` says what was acted on, and never holds a message's text or the words of a search. */
export const noteInAudit = statement((db, entry: Omit<AuditEntry, "id">) => db.insert(audit).values(entry));

export const auditPage = query(async (db, before: number | undefined): Promise<AuditPage> => {
  const older = before === undefined ? undefined : lt(audit.id, before);
  const newestFirst = db.select().from(audit).where(older).orderBy(desc(audit.id));
  const rows = await newestFirst.limit(PAGE + 1);
  return { entries: rows.slice(0, PAGE), next: rows.length > PAGE ? rows[PAGE - 1]?.id : undefined };
});

export const expireAudit = statement((db, before: number) => db.delete(audit).where(lt(audit.at, before)));
