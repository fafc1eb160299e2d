import type { PendingQuery, Row, Sql } from "postgres";
import type { Delivery, Plan, Task } from "../envelope/delivery.ts";
import { storable } from "./columns.ts";
import type { Statement } from "./db.ts";
import type { copies, messages } from "./schema.ts";

export type NewMessage = Omit<typeof messages.$inferSelect, "deleted" | "pinChangedAt">;
export type NewCopy = Omit<typeof copies.$inferSelect, "state">;

/** Writes that succeed or fail together. The named ones happen for every message, and are merged across changes. */
export interface Change {
  /** An original. If it is already recorded, this change's deliveries are dropped. */
  readonly message?: NewMessage;
  readonly deliveries?: readonly Delivery[];
  readonly copy?: NewCopy;
  /** Marks a delivery as attempted, or moves it on a step. */
  readonly progress?: { readonly id: number; readonly step: number; readonly plan?: Plan };
  readonly finished?: number;
  readonly statements?: readonly Statement[];
}

type Value = string | number | boolean | null;
type Parameter = Value[] | string;
type Columns<T> = readonly (readonly [name: string, type: string, value: (row: T) => Value])[];

const text = (value: string | null | undefined): string | null => (value == null ? null : storable(value));

/** JSON goes as the lines of one text. It has no line break of its own, and in an array each quote needs escaping. */
const LINES = "lines";
const LARGE_TASK = 50_000;

const MESSAGE: Columns<NewMessage> = [
  ["id", "bigint", (row) => row.id],
  ["written_at", "float8", (row) => row.writtenAt],
  ["hash", "bigint", (row) => row.hash],
  ["revised_at", "float8", (row) => row.revisedAt],
  ["thread_id", "bigint", (row) => row.threadId],
  ["room_id", "int", (row) => row.roomId],
  ["file_count", "smallint", (row) => row.fileCount],
  ["announcement", "bool", (row) => row.announcement],
  ["native_id", "text", (row) => text(row.nativeId)],
  ["author_id", "text", (row) => text(row.authorId)],
  ["native_thread", "text", (row) => text(row.nativeThread)],
];

const writtenTasks = new WeakMap<Task, string>();

/** A message's deliveries share one task, which may be megabytes. */
function written(task: Task): string {
  const json = writtenTasks.get(task) ?? JSON.stringify(task);
  if (json.length > LARGE_TASK) writtenTasks.set(task, json);
  return json;
}

const DELIVERY: Columns<Delivery> = [
  ["id", "bigint", (row) => row.id],
  ["accepted_at", "float8", (row) => row.acceptedAt],
  ["message_id", "bigint", (row) => row.messageId],
  ["failed_at", "float8", (row) => (row.reason === null ? null : row.acceptedAt)],
  ["room_id", "int", (row) => row.roomId],
  ["source_id", "int", (row) => row.sourceId],
  ["kind", "text", (row) => row.task.kind],
  ["task", LINES, (row) => written(row.task)],
  ["plan", LINES, (row) => row.plan && JSON.stringify(row.plan)],
  ["reason", "text", (row) => text(row.reason)],
];

const COPY: Columns<NewCopy> = [
  ["message_id", "bigint", (row) => row.messageId],
  ["sent_at", "float8", (row) => row.sentAt],
  ["hash", "bigint", (row) => row.hash],
  ["room_id", "int", (row) => row.roomId],
  ["role", "copy_role", (row) => row.role],
  ["position", "smallint", (row) => row.position],
  ["late", "bool", (row) => row.late],
  ["orphan", "bool", (row) => row.orphan],
  ["native_id", "text", (row) => text(row.nativeId)],
  ["native_thread", "text", (row) => text(row.nativeThread)],
  ["sender", "text", (row) => text(row.sender)],
  ["file_id", "text", (row) => text(row.fileId)],
];

const PROGRESS: Columns<NonNullable<Change["progress"]>> = [
  ["id", "bigint", (row) => row.id],
  ["step", "int", (row) => row.step],
  ["plan", LINES, (row) => (row.plan ? JSON.stringify(row.plan) : null)],
];

const names = <T>(columns: Columns<T>): string => columns.map(([name]) => `"${name}"`).join(", ");

/** Rows passed as one array per column, in the parameters that follow the first `offset`. */
function table<T>(columns: Columns<T>, offset = 0): string {
  const arrays = columns.map(([, type], index) => {
    const parameter = `$${offset + index + 1}`;
    return type === LINES ? `string_to_array(${parameter}::text, chr(10), '')` : `${parameter}::${type}[]`;
  });
  return `unnest(${arrays.join(", ")}) as given (${names(columns)})`;
}

const arrays = <T>(columns: Columns<T>, rows: readonly T[]): Parameter[] =>
  columns.map(([, type, value]) => (type === LINES ? rows.map(value).join("\n") : rows.map(value)));

const ACCEPT = `
  with fresh as (
    insert into messages (${names(MESSAGE)}) select * from ${table(MESSAGE)} on conflict do nothing returning id
  ), queued as (
    insert into deliveries (${names(DELIVERY)}) select * from ${table(DELIVERY, MESSAGE.length)}
    where message_id is null or message_id <> all($1) or message_id in (select id from fresh)
  )
  select id::float8 from fresh`;
const RECORD_COPIES = `insert into copies (${names(COPY)}) select * from ${table(COPY)}`;
const ADVANCE = `
  update deliveries set step = given.step, plan = coalesce(given.plan, deliveries.plan)
  from ${table(PROGRESS)} where deliveries.id = given.id and deliveries.id = any($1)`;
const FINISH = "delete from deliveries where id = any($1::bigint[])";

/** The merged writes of many changes. If any has a message, the first query returns the ids of the new ones. */
export function mergedWrites(sql: Sql, changes: readonly Change[]): PendingQuery<Row[]>[] {
  const messages = changes.flatMap((change) => change.message ?? []);
  const deliveries = changes.flatMap((change) => change.deliveries ?? []);
  const copies = changes.flatMap((change) => change.copy ?? []);
  const progress = changes.flatMap((change) => change.progress ?? []);
  const finished = changes.flatMap((change) => change.finished ?? []);
  const writes: [string, Parameter[]][] = [];
  if (messages.length + deliveries.length > 0) {
    writes.push([ACCEPT, [...arrays(MESSAGE, messages), ...arrays(DELIVERY, deliveries)]]);
  }
  if (copies.length > 0) writes.push([RECORD_COPIES, arrays(COPY, copies)]);
  if (progress.length > 0) writes.push([ADVANCE, arrays(PROGRESS, progress)]);
  if (finished.length > 0) writes.push([FINISH, [finished]]);
  return writes.map(([statement, parameters]) => sql.unsafe(statement, parameters, { prepare: true }));
}
