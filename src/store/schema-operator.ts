import { boolean, pgTable, timestamp } from "drizzle-orm/pg-core";
import { int53, jsonText } from "./columns.ts";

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
