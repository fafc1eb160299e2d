import { type SQL, type SQLWrapper, sql } from "drizzle-orm";
import {
  boolean,
  doublePrecision,
  index,
  integer,
  pgEnum,
  pgTable,
  primaryKey,
  text,
  timestamp,
} from "drizzle-orm/pg-core";
import { int53, jsonText, shortText } from "./columns.ts";

// What the console and the commands keep. Times are Unix ms, unless they run by the database's clock.

export const grain = pgEnum("grain", ["minute", "hour", "day"]);

const period = () => ({
  grain: grain().notNull(),
  at: int53().notNull(),
  bridge: shortText().notNull(),
  platform: text().notNull(),
});

/** Instances add to these rows, and never set them. `messages` were written on the platform; the rest went to it. */
export const traffic = pgTable(
  "traffic",
  {
    ...period(),
    messages: int53().notNull(),
    delivered: int53().notNull(),
    failed: int53().notNull(),
    files: int53().notNull(),
    bytes: int53().notNull(),
    /** The sum over those delivered. */
    delayMs: doublePrecision().notNull(),
    slowestMs: doublePrecision().notNull(),
  },
  (table) => [primaryKey({ columns: [table.grain, table.at, table.bridge, table.platform] })],
);

/** Who wrote in each period, as a hash: enough to count a person once. */
export const activePeople = pgTable("active_people", { ...period(), person: int53().notNull() }, (table) => [
  primaryKey({ columns: [table.grain, table.at, table.bridge, table.platform, table.person] }),
]);

/** Warnings that have been given, so that no restart and no other instance repeats one. */
export const quotaWarnings = pgTable(
  "quota_warnings",
  { month: int53().notNull(), quota: int53().notNull(), percent: integer().notNull(), bridge: shortText().notNull() },
  (table) => [primaryKey({ columns: [table.month, table.bridge, table.quota, table.percent] })],
);

export const sessions = pgTable("sessions", {
  /** A keyed hash of the cookie, so that reading this table signs nobody in. */
  key: text().primaryKey(),
  expiresAt: doublePrecision().notNull(),
  role: text().$type<"viewer" | "admin">().notNull(),
  name: shortText().notNull(),
});

export const failedSignIns = pgTable("failed_sign_ins", {
  address: shortText().primaryKey(),
  expiresAt: doublePrecision().notNull(),
  count: integer().notNull(),
});

export const audit = pgTable(
  "audit",
  {
    id: int53().primaryKey().generatedByDefaultAsIdentity(),
    at: doublePrecision().notNull(),
    actor: shortText().notNull(),
    /** Null for a command. */
    address: shortText(),
    action: text().notNull(),
    detail: shortText().notNull(),
  },
  (table) => [index("audit_by_time").on(table.at)],
);

/** Left in, these signs would make one word of a file's name or an address, and none of a tag. */
export const parted = (text: SQLWrapper | string): SQL => sql`translate(${text}, './@<>', '     ')`;

/** This configuration stems Cyrillic words as Russian, and Latin ones as English. */
export const wordsIn = (text: SQLWrapper): SQL => sql`to_tsvector('russian', ${parted(text)})`;

/** The text of messages, for bridges that ask for it to be kept. */
export const archive = pgTable(
  "archive",
  {
    messageId: int53().notNull(),
    writtenAt: doublePrecision().notNull(),
    editedAt: doublePrecision(),
    /** Counts only once its bridge keeps no archive: until then, the configured retention does. */
    expiresAt: doublePrecision().notNull(),
    bridge: shortText().notNull(),
    platform: text().notNull(),
    authorId: shortText().notNull(),
    authorName: shortText().notNull(),
    files: jsonText<readonly { readonly id: string; readonly name: string }[]>().notNull(),
    /** With the names of the files. */
    text: text().notNull(),
  },
  (table) => [
    primaryKey({ columns: [table.messageId, table.bridge] }),
    index("archive_by_bridge").on(table.bridge, table.writtenAt),
    // A search for a common word reads the newest messages, rather than all that have it.
    index("archive_by_time").on(table.writtenAt),
    index("archive_by_words").using("gin", wordsIn(table.text)),
  ],
);

/** Nothing that this person, known by a hash, wrote up to that time may enter the archive. */
export const erasures = pgTable("erasures", { person: int53().primaryKey(), at: doublePrecision().notNull() });

/** What a command asks of one running instance. The asker deletes the row once it has the answer. */
export const requests = pgTable("requests", {
  id: int53().primaryKey().generatedAlwaysAsIdentity(),
  /** The epoch that is to answer. */
  epoch: int53().notNull(),
  expiresAt: timestamp({ withTimezone: true, mode: "string" }).notNull(),
  taken: boolean().notNull().default(false),
  question: jsonText<object>().notNull(),
  answer: jsonText<object>(),
});
