import { type Column, type SQL, sql } from "drizzle-orm";
import { bigint, customType } from "drizzle-orm/pg-core";

// Longer text could overflow an index entry.
const LONGEST_TEXT = 600;
// A statement takes at most 65,535 parameters.
const ROWS_PER_INSERT = 5000;

/** PostgreSQL rejects NUL and lone surrogates, and one rejected value would fail a whole shared commit. */
export function storable(value: string): string {
  return value.slice(0, LONGEST_TEXT).toWellFormed().replaceAll("\0", "\ufffd");
}

/** An id, a name or a reason that came from outside. */
export const shortText = <T extends string = string>() =>
  customType<{ data: T; driverData: string }>({ dataType: () => "text", toDriver: storable })();

/** JSON kept as text, because `jsonb` refuses the escapes for NUL and lone surrogates that chat messages can hold. */
export const jsonText = <T>() =>
  customType<{ data: T; driverData: string }>({
    dataType: () => "text",
    toDriver: (value) => JSON.stringify(value),
    fromDriver: (value) => JSON.parse(value) as T,
  })();

export const int53 = () => bigint({ mode: "number" });

const arrayOf = (values: readonly (string | number)[]) =>
  sql.param(values.map((value) => (typeof value === "string" ? storable(value) : value)));

/** One array parameter in place of a list, so that the statement is the same for any count. */
export function among(column: Column, values: readonly (string | number)[]): SQL {
  return sql`${column} = any(${arrayOf(values)})`;
}

/** Written as a subquery, which the server hashes: the list may be long. */
export function notAmong(column: Column, values: readonly (string | number)[]): SQL {
  return sql`${column} not in (select unnest(${arrayOf(values)}::${sql.raw(column.getSQLType())}[]))`;
}

/** Parts rows into inserts that the server takes. */
export function chunks<T>(rows: readonly T[]): T[][] {
  return Array.from({ length: Math.ceil(rows.length / ROWS_PER_INSERT) }, (_, index) =>
    rows.slice(index * ROWS_PER_INSERT, (index + 1) * ROWS_PER_INSERT),
  );
}
