import { desc, lt } from "drizzle-orm";
import type { Query } from "./db.ts";
import { audit } from "./schema-console.ts";

const PAGE = 100;

export type AuditEntry = typeof audit.$inferSelect;

export interface AuditPage {
  readonly entries: readonly AuditEntry[];
  /** Asks for the page of older ones. */
  readonly next?: number;
}

/** `detail` says what was acted on, and never holds a message's text or the words of a search. */
export const noteInAudit =
  (entry: Omit<AuditEntry, "id">): Query<unknown> =>
  (db) =>
    db.insert(audit).values(entry);

export const auditPage =
  (before: number | undefined): Query<AuditPage> =>
  async (db) => {
    const older = before === undefined ? undefined : lt(audit.id, before);
    const rows = await db
      .select()
      .from(audit)
      .where(older)
      .orderBy(desc(audit.id))
      .limit(PAGE + 1);
    return { entries: rows.slice(0, PAGE), next: rows.length > PAGE ? rows[PAGE - 1]?.id : undefined };
  };

export const expireAudit =
  (before: number): Query<unknown> =>
  (db) =>
    db.delete(audit).where(lt(audit.at, before));
