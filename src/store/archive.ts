import { and, desc, eq, getTableColumns, gte, lt, not, or, type SQL, sql } from "drizzle-orm";
import { digest } from "../lib/hash.ts";
import { among, storable } from "./columns.ts";
import { type Query, query, type Statement, sqlState } from "./db.ts";
import { messages } from "./schema.ts";
import { archive, erasures, parted, wordsIn } from "./schema-console.ts";

/** Keeps the words of any text well within what PostgreSQL can index. */
const LONGEST_TEXT = 65_536;
const CONTROLS = /[^\P{Cc}\n\t]/gu;
const EXPIRY_BATCH = 5000;
const LOCK_NOT_AVAILABLE = "55P03";

type Archived = typeof archive.$inferSelect;

/** Entries wait in the store as JSON: a later release must still be able to read them. */
export type Entry =
  | ({ kind: "post"; body: string } & Omit<Archived, "bridge" | "text" | "editedAt">)
  | { kind: "edit"; messageId: number; body: string; editedAt: number; fileIds?: readonly string[] }
  | { kind: "delete"; messageId: number };

function textOf(body: string, files: Archived["files"]): string {
  const text = [body, ...files.map(({ name }) => `📎 ${name}`)].filter(Boolean).join("\n");
  return text.slice(0, LONGEST_TEXT).toWellFormed().replace(CONTROLS, "");
}

/** The write that an entry comes to. It is safe to repeat, and never brings back what was deleted or erased. */
export const record = query(async (db, bridge: string, entry: Entry): Promise<Statement> => {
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
});

/** Keeps out what they wrote until now and is still on its way. Its own commit, so that the relay waits only a moment. */
export const barPeople = query(async (db, authorIds: readonly string[], now: number): Promise<void> => {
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
    if (sqlState(error) !== LOCK_NOT_AVAILABLE) throw error;
    await barPeople(authorIds, now)(db);
  }
});

export type Subject = { readonly bridge: string } | { readonly ids: readonly string[] };

/** Returns how many messages went. */
export const eraseArchived = query(async (db, subject: Subject): Promise<number> => {
  const isMeant = "ids" in subject ? among(archive.authorId, subject.ids) : eq(archive.bridge, subject.bridge);
  const erased = await db.delete(archive).where(isMeant).returning({ id: archive.messageId });
  return new Set(erased.map(({ id }) => id)).size;
});

/** Until this has run, erased rows are only marked as deleted. */
export const vacuumArchive: Query<unknown> = (db) => db.execute(sql`vacuum archive`);

/** Deletes a batch of what each bridge has from before its cutoff, and says whether more may be left. */
export const expireArchive = query(async (db, cutoffs: readonly { bridge: string; at: number }[]): Promise<boolean> => {
  const json = JSON.stringify(cutoffs.map(({ bridge, at }) => ({ bridge: storable(bridge), at })));
  const removed = await db.execute(sql`
    delete from archive where ctid = any(array(
      select old.ctid from json_to_recordset(${json}::text::json) as cutoff (bridge text, at float8)
      join archive as old on old.bridge = cutoff.bridge and old.written_at < cutoff.at limit ${EXPIRY_BATCH}
    )) returning 1`);
  return removed.length === EXPIRY_BATCH;
});

/** For what is left from a bridge that was renamed or stopped keeping its archive, and so missed deletes. */
export const sweepArchive = query(async (db, kept: readonly string[], now: number): Promise<void> => {
  await db.delete(archive).where(and(not(among(archive.bridge, kept)), lt(archive.expiresAt, now)));
  await db.execute(sql`delete from archive using messages where messages.id = message_id and deleted`);
});

const PAGE = 50;
// Control characters, which are taken out of text on its way into the archive.
const [START, STOP] = ["\u0001", "\u0002"];
const HIGHLIGHTING = `StartSel=${START}, StopSel=${STOP}, HighlightAll=true`;

export interface Search {
  /** As for a web search: words, "a phrase", or, -not. */
  readonly q?: string;
  readonly bridge?: string;
  /** A user id, or part of a name. */
  readonly author?: string;
  readonly from?: number;
  readonly to?: number;
  readonly offset: number;
}

export interface Hit extends Omit<Archived, "text" | "files" | "expiresAt"> {
  /** The text in pieces, of which every second one is a match. */
  readonly pieces: readonly string[];
}

export interface Findings {
  readonly hits: readonly Hit[];
  /** The offset of the next page. */
  readonly next?: number;
}

/** Newest first, and only in the bridges that keep an archive now. */
export const searchArchive = query((db, search: Search, kept: readonly string[]): Promise<Findings> => {
  const { q, bridge, author, from, to, offset } = search;
  return db.transaction(async (transaction) => {
    await transaction.execute(sql`set local statement_timeout = '15s'`);
    const words = q === undefined ? undefined : sql`websearch_to_tsquery('russian', ${parted(storable(q))})`;
    const { messageId, writtenAt, editedAt, platform, authorId, authorName, text } = archive;
    const marked = words ? sql<string>`ts_headline('russian', ${text}, ${words}, ${HIGHLIGHTING})` : text;
    const isMeant = and(
      words && sql`${wordsIn(text)} @@ ${words}`,
      among(archive.bridge, bridge === undefined ? kept : kept.filter((name) => name === bridge)),
      author === undefined ? undefined : isBy(author),
      from === undefined ? undefined : gte(writtenAt, from),
      to === undefined ? undefined : lt(writtenAt, to),
    );
    const rows = await transaction
      .select({ messageId, writtenAt, editedAt, bridge: archive.bridge, platform, authorId, authorName, marked })
      .from(archive)
      .where(isMeant)
      .orderBy(desc(writtenAt), desc(messageId), archive.bridge)
      .limit(PAGE + 1)
      .offset(offset);
    return {
      hits: rows
        .slice(0, PAGE)
        .map(({ marked, ...hit }) => ({ ...hit, pieces: marked.replaceAll(STOP, START).split(START) })),
      next: rows.length > PAGE ? offset + PAGE : undefined,
    };
  });
});

const isBy = (author: string): SQL | undefined =>
  or(eq(archive.authorId, author), sql`strpos(lower(${archive.authorName}), lower(${storable(author)})) > 0`);
