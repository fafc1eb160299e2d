import { and, eq, getTableColumns, gte, sql } from "drizzle-orm";
import { digest } from "../../lib/hash.ts";
import { among } from "../../store/columns.ts";
import type { Query, Statement } from "../../store/db.ts";
import { messages } from "../../store/schema.ts";
import { archive, erasures } from "../../store/schema-console.ts";

/** Keeps the words of any text well within what PostgreSQL can index. */
const LONGEST_TEXT = 65_536;
const LOCK_NOT_AVAILABLE = "55P03";

type Archived = typeof archive.$inferSelect;

/** Entries wait in the store as JSON: a later release must still be able to read them. */
export type Entry =
  | ({ kind: "post"; body: string } & Omit<Archived, "bridge" | "text" | "editedAt">)
  | { kind: "edit"; messageId: number; body: string; editedAt: number; fileIds?: readonly string[] }
  | { kind: "delete"; messageId: number };

function textOf(body: string, files: Archived["files"]): string {
  const text = [body, ...files.map(({ name }) => `📎 ${name}`)].filter(Boolean).join("\n");
  return text
    .slice(0, LONGEST_TEXT)
    .toWellFormed()
    .replace(/[^\P{Cc}\n\t]/gu, "");
}

/** The write that an entry comes to. It is safe to repeat, and never brings back what was deleted or erased. */
export const record =
  (bridge: string, entry: Entry): Query<Statement> =>
  async (db) => {
    const isIt = and(eq(archive.messageId, entry.messageId), eq(archive.bridge, bridge));
    const remove: Statement = (db) => db.delete(archive).where(isIt);
    if (entry.kind === "delete") return remove;
    if (entry.kind === "edit") {
      const [known] = await db.select({ files: archive.files }).from(archive).where(isIt);
      const files = known?.files.filter(({ id }) => entry.fileIds?.includes(id) ?? true) ?? [];
      const changes = { files, text: textOf(entry.body, files), editedAt: entry.editedAt };
      return (db) => db.update(archive).set(changes).where(isIt);
    }
    const { kind: _kind, body, ...row } = entry;
    if ((await db.$count(messages, and(eq(messages.id, row.messageId), messages.deleted))) > 0) return remove;
    const values: Archived = { ...row, bridge, editedAt: null, text: textOf(body, row.files) };
    const fields = Object.entries(getTableColumns(archive)).map(([key, column]) =>
      sql.param(values[key as keyof Archived], column),
    );
    // Asked by the write itself, since an erasure may come between a look and the commit.
    const erased = and(eq(erasures.person, digest(row.authorId)), gte(erasures.at, row.writtenAt));
    const unlessErased = sql`select ${sql.join(fields, sql`, `)} where not exists (select from ${erasures} where ${erased})`;
    return (db) => db.insert(archive).select(unlessErased).onConflictDoNothing();
  };

/** Keeps out what they wrote until now and is still on its way. Its own commit, so that the relay waits only a moment. */
export const barPeople =
  (authorIds: readonly string[], now: number): Query<void> =>
  async (db) => {
    try {
      await db.transaction(async (transaction) => {
        // The relay's writes queue behind this lock, so it must not wait out another erasure in one go.
        await transaction.execute(sql`set local lock_timeout = '1500ms'`);
        // Waits for the writes that have not seen the bar, so that erasing finds them.
        await transaction.execute(sql`lock table ${archive} in share mode`);
        await transaction
          .insert(erasures)
          .values([...new Set(authorIds)].map((id) => ({ person: digest(id), at: now })))
          .onConflictDoUpdate({ target: erasures.person, set: { at: sql`excluded.at` } });
      });
    } catch (error) {
      if ((error as { cause?: { code?: string } }).cause?.code !== LOCK_NOT_AVAILABLE) throw error;
      await barPeople(authorIds, now)(db);
    }
  };

/** Returns how many messages went. */
export const erasePeople =
  (authorIds: readonly string[]): Query<number> =>
  async (db) => {
    const erased = await db
      .delete(archive)
      .where(among(archive.authorId, authorIds))
      .returning({ id: archive.messageId });
    return new Set(erased.map(({ id }) => id)).size;
  };

export const eraseBridge =
  (bridge: string): Query<number> =>
  async (db) =>
    (await db.delete(archive).where(eq(archive.bridge, bridge)).returning({ id: archive.messageId })).length;
