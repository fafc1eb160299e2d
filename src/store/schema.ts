import { sql } from "drizzle-orm";
import {
  boolean,
  doublePrecision,
  index,
  integer,
  pgEnum,
  pgSequence,
  pgTable,
  primaryKey,
  smallint,
  text,
  timestamp,
  uniqueIndex,
} from "drizzle-orm/pg-core";
import type { Identity } from "../envelope/adapter.ts";
import type { Plan, Task } from "../envelope/delivery.ts";
import type { IgnoreReason, RoomEvent } from "../envelope/events.ts";
import type { Json, MessageId, RoomId, UserId } from "../envelope/ids.ts";
import { int53, jsonText, shortText } from "./columns.ts";
import type { InstanceStatus } from "./status.ts";

// Times are Unix ms. The busy tables have no foreign keys and list their widest columns first, to stay small and fast.

/** Who each configured account last turned out to be, so that its rooms are known while its platform is down. */
export const accounts = pgTable("accounts", {
  name: shortText().primaryKey(),
  platform: text().notNull(),
  identity: jsonText<Identity>().notNull(),
  /** The bots that it was before. */
  formerIdentities: jsonText<readonly Identity[]>(),
});

/** The links' `Bridge`. A hook's or an archive's holds none of its secrets. */
export const bridges = pgTable(
  "bridges",
  {
    id: integer().primaryKey().generatedByDefaultAsIdentity(),
    origin: text().notNull(),
    name: shortText().notNull(),
    definition: text().notNull(),
  },
  (table) => [uniqueIndex("bridges_by_name").on(table.origin, table.name)],
);

export const accountState = pgTable(
  "account_state",
  { platform: text().notNull(), key: text().notNull(), value: jsonText<Json>().notNull() },
  (table) => [primaryKey({ columns: [table.platform, table.key] })],
);

/** What a room has inherited from the bots that reached it before the present one. */
export interface Predecessor {
  /** The author ids of their output. */
  readonly authors: readonly string[];
  /** When the room changed hands, by its platform's clock. */
  readonly until: number;
  /** When the newest message that they had heard was written. */
  readonly heardUpTo: number | null;
}

/** A room is its realm and id. It has one row for each bot that reaches it, and a bot's successor takes its row. */
export const rooms = pgTable(
  "rooms",
  {
    id: integer().primaryKey().generatedByDefaultAsIdentity(),
    /** `REALM/USER` of the bot that reaches it; or `?ACCOUNT` for a placeholder, which has not been looked up yet. */
    owner: shortText().notNull(),
    realm: text().generatedAlwaysAs(sql`split_part(owner, '/', 1)`),
    predecessor: jsonText<Predecessor>(),
    nativeId: shortText<RoomId>().notNull(),
    /** As its platform last showed it. */
    title: shortText(),
    /** History has been read in full up to here. */
    cursor: doublePrecision(),
    /** When the newest of its expired messages was written. History up to there would pass for new. */
    expiredUpTo: doublePrecision(),
  },
  (table) => [uniqueIndex("rooms_by_realm").on(table.realm, table.nativeId, table.owner)],
);

/** What each name in the configuration meant when it was first looked up. */
export const roomNames = pgTable(
  "room_names",
  { owner: shortText().notNull(), reference: shortText().notNull(), roomId: integer().notNull() },
  (table) => [primaryKey({ columns: [table.owner, table.reference] })],
);

export const routes = pgTable(
  "routes",
  {
    sourceId: integer().notNull(),
    targetId: integer().notNull(),
    /** When the two were linked, by our clock. */
    since: doublePrecision().notNull(),
    /** The same moment by the source's clock. It is set once, as soon as that clock has been read. */
    start: doublePrecision(),
    /** The start that it had at first, once a restore has moved that. */
    firstStart: doublePrecision(),
  },
  (table) => [primaryKey({ columns: [table.sourceId, table.targetId] })],
);

/** Originals. */
export const messages = pgTable(
  "messages",
  {
    id: int53().primaryKey(),
    writtenAt: doublePrecision().notNull(),
    hash: int53().notNull(),
    /** The time of the newest content seen, once there has been an edit. */
    revisedAt: doublePrecision(),
    /** The time of the newest pin or unpin seen. */
    pinChangedAt: doublePrecision(),
    threadId: int53(),
    roomId: integer().notNull(),
    fileCount: smallint().notNull().default(0),
    deleted: boolean().notNull().default(false),
    /** A join, a topic, a call or a command: recorded only so that it is known again. */
    announcement: boolean().notNull().default(false),
    nativeId: shortText<MessageId>().notNull(),
    authorId: shortText<UserId>().notNull(),
    nativeThread: shortText<MessageId>(),
  },
  (table) => [
    uniqueIndex("messages_by_native_id").on(table.roomId, table.nativeId),
    index("messages_by_time").on(table.roomId, table.writtenAt),
    index("messages_by_thread").on(table.threadId).where(sql`thread_id is not null`),
  ],
);

/** A `label` names the author of a file; a `tally` stands in for reactions. A file's notice counts as the file. */
export const copyRole = pgEnum("copy_role", ["text", "label", "location", "file", "tally"]);

/** `removing` is set before the request, so that its echo is not taken for a moderator's doing. */
export const copyState = pgEnum("copy_state", ["live", "removing", "removed", "moderated"]);

/** One row for each message that we made on a platform. */
export const copies = pgTable(
  "copies",
  {
    messageId: int53().notNull(),
    sentAt: doublePrecision().notNull(),
    hash: int53().notNull(),
    roomId: integer().notNull(),
    role: copyRole().notNull(),
    state: copyState().notNull().default("live"),
    position: smallint().notNull(),
    /** The marks that an edit has to keep. */
    late: boolean().notNull().default(false),
    orphan: boolean().notNull().default(false),
    nativeId: shortText<MessageId>().notNull(),
    nativeThread: shortText<MessageId>(),
    sender: shortText(),
    fileId: shortText(),
  },
  (table) => [
    index("copies_by_message").on(table.messageId),
    index("copies_by_native_id").using("hash", table.nativeId),
  ],
);

/** The outbox. A row, and with it the message's text, is deleted when it has been delivered. */
export const deliveries = pgTable(
  "deliveries",
  {
    id: int53().primaryKey(),
    acceptedAt: doublePrecision().notNull(),
    messageId: int53(),
    failedAt: doublePrecision(),
    asideAt: doublePrecision(),
    troubleMs: doublePrecision().notNull().default(0),
    roomId: integer().notNull(),
    sourceId: integer(),
    /** How many steps of the plan are done. */
    step: integer().notNull().default(0),
    overtaken: boolean().notNull().default(false),
    retried: boolean().notNull().default(false),
    kind: text().$type<Task["kind"]>().notNull(),
    task: jsonText<Task>().notNull(),
    /** Present from the moment at which an attempt may have been made. */
    plan: jsonText<Plan>(),
    reason: shortText(),
    /** What its last try ran into, while it is still queued. */
    trouble: shortText(),
  },
  (table) => [
    index("deliveries_by_lane").on(table.roomId, table.id).where(sql`failed_at is null`),
    index("deliveries_by_message").on(table.messageId),
  ],
);

/** Acknowledged events that wait for their `target` to appear or, without one, for their room's catch-up. */
export const waiting = pgTable(
  "waiting",
  {
    id: int53().primaryKey(),
    receivedAt: doublePrecision().notNull(),
    roomId: integer().notNull(),
    target: shortText<MessageId>(),
    event: jsonText<RoomEvent>().notNull(),
  },
  (table) => [index("waiting_by_room").on(table.roomId, table.target, table.id)],
);

/** Why an event did not cross, for the trace. It holds no text. */
export const ignoredEvents = pgTable(
  "ignored_events",
  {
    /** A hash that is the same whenever the event is seen again. */
    eventKey: int53().notNull(),
    ignoredAt: doublePrecision().notNull(),
    /** Null for a hook's post that never reached its room. */
    roomId: integer(),
    /** The room that it was kept from, or 0 for all. */
    targetId: integer().notNull(),
    account: shortText().notNull(),
    /** "event" where its adapter did not say. */
    kind: text().$type<RoomEvent["kind"] | "event">().notNull(),
    reason: text().$type<IgnoreReason>().notNull(),
    /** The message that it is, or is about. */
    nativeId: shortText<MessageId>().notNull(),
  },
  (table) => [
    primaryKey({ columns: [table.eventKey, table.targetId] }),
    index("ignored_events_by_native_id").on(table.nativeId),
    index("ignored_events_by_time").on(table.ignoredAt),
  ],
);

/** People's reactions. One taken back stays, so that a redelivered event cannot revive it. */
export const reactions = pgTable(
  "reactions",
  {
    messageId: int53().notNull(),
    changedAt: doublePrecision().notNull(),
    roomId: integer().notNull(),
    active: boolean().notNull(),
    userId: shortText<UserId>().notNull(),
    key: shortText().notNull(),
    emoji: shortText().notNull(),
    nativeId: shortText<MessageId>(),
  },
  (table) => [
    primaryKey({ columns: [table.messageId, table.roomId, table.userId, table.key] }),
    index("reactions_by_native_id").on(table.nativeId).where(sql`native_id is not null`),
  ],
);

/** Our reactions on the platforms. */
export const ownReactions = pgTable(
  "own_reactions",
  {
    messageId: int53().notNull(),
    roomId: integer().notNull(),
    key: shortText().notNull(),
    /** Whom it stands for. Empty for one that is shared by all who have none of their own. */
    person: shortText().notNull(),
    emoji: shortText().notNull(),
    target: shortText<MessageId>().notNull(),
    nativeId: shortText<MessageId>(),
  },
  (table) => [primaryKey({ columns: [table.messageId, table.roomId, table.key, table.person] })],
);

/** Tallies whose reactions have changed, and whose edit has not been queued yet. */
export const staleTallies = pgTable(
  "stale_tallies",
  { messageId: int53().notNull(), roomId: integer().notNull(), sourceId: integer().notNull() },
  (table) => [primaryKey({ columns: [table.messageId, table.roomId] })],
);

/** Left for whichever instance owns the account: a platform's push, a hook's post, or a line for the alerts room. */
export const mail = pgTable("mail", {
  id: int53().primaryKey().generatedByDefaultAsIdentity(),
  receivedAt: doublePrecision().notNull(),
  account: shortText().notNull(),
  kind: text().$type<"push" | "alert">().notNull(),
  content: jsonText<Json>().notNull(),
});

/** One row for each running instance. Every commit checks that its own is still there. */
export const tenures = pgTable("tenures", {
  epoch: int53().primaryKey().generatedAlwaysAsIdentity(),
  instance: text().notNull(),
  expiresAt: timestamp({ withTimezone: true, mode: "string" }).notNull(),
  status: jsonText<InstanceStatus>(),
  /** In the future only if the database's clock has been set back. */
  renewedAt: timestamp({ withTimezone: true, mode: "string" }),
});

export const leases = pgTable("leases", {
  account: shortText().primaryKey(),
  epoch: int53()
    .notNull()
    .references(() => tenures.epoch, { onDelete: "cascade" }),
});

/** Each value is a block of ids for messages, deliveries and waiting events. */
export const idBlocks = pgSequence("id_blocks");
