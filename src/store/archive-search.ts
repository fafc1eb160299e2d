import { and, desc, eq, gte, lt, or, type SQL, sql } from "drizzle-orm";
import { among, storable } from "./columns.ts";
import { query } from "./db.ts";
import { archive, parted, wordsIn } from "./schema-console.ts";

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

export interface Hit extends Omit<typeof archive.$inferSelect, "text" | "files" | "expiresAt"> {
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
      hits: rows.slice(0, PAGE).map(({ marked, ...hit }) => ({ ...hit, pieces: piecesOf(marked) })),
      next: rows.length > PAGE ? offset + PAGE : undefined,
    };
  });
});

const isBy = (author: string): SQL | undefined =>
  or(eq(archive.authorId, author), sql`strpos(lower(${archive.authorName}), lower(${storable(author)})) > 0`);

const piecesOf = (marked: string): string[] => marked.replaceAll(STOP, START).split(START);
