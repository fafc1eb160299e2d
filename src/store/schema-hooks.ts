import { sql } from "drizzle-orm";
import { boolean, customType, doublePrecision, index, integer, pgTable, primaryKey, text } from "drizzle-orm/pg-core";
import type { Author } from "../envelope/events.ts";
import { jsonText, shortText } from "./columns.ts";

const bytes = customType<{ data: Buffer }>({ dataType: () => "bytea" });

/** Hooks made at run time; and those declared in the file, so that each keeps its id when it is changed there. */
export const hooks = pgTable(
  "hooks",
  {
    id: text().primaryKey(),
    createdAt: doublePrecision().notNull(),
    declared: boolean().notNull(),
    kind: text().$type<"incoming" | "widget" | "outgoing">().notNull(),
    name: shortText().notNull(),
    /** SHA-256 of its token, or of an outgoing hook's URL. */
    digest: text().notNull(),
    /** The ends of a generated token. */
    hint: text(),
    /** It belongs either to a bridge, or to the `room` that the bot `owner` knows by that reference. */
    bridge: shortText(),
    owner: shortText(),
    room: shortText(),
  },
  (table) => [index("hooks_by_digest").on(table.digest)],
);

/** What a hook has been told is accepted, so that any instance can answer for it. It holds no post's text. */
export const hookPosts = pgTable(
  "hook_posts",
  {
    id: text().primaryKey(),
    postedAt: doublePrecision().notNull(),
    changedAt: doublePrecision().notNull(),
    deleted: boolean().notNull().default(false),
    hookId: text().notNull(),
    author: jsonText<Author>().notNull(),
    /** A widget's latest rows, for the console. */
    snapshot: jsonText<readonly object[]>(),
  },
  (table) => [
    index("hook_posts_by_time").on(table.postedAt),
    index("hook_posts_of_widgets").on(table.hookId).where(sql`snapshot is not null`),
  ],
);

/** A post's files until it has been delivered, in pieces so that they can be read as a stream. */
export const hookFiles = pgTable(
  "hook_files",
  { postId: text().notNull(), file: integer().notNull(), piece: integer().notNull(), bytes: bytes().notNull() },
  (table) => [primaryKey({ columns: [table.postId, table.file, table.piece] })],
);

/** Chat commands that have been started, by a hash of their room and message. */
export const commandRuns = pgTable("command_runs", { key: text().primaryKey(), at: doublePrecision().notNull() });
