import type { Sql } from "postgres";
import { connect, type Query, type Runner, StoreFailure, sqlState } from "./db.ts";
import { layoutAt, type Table } from "./layout.ts";
import { knownStamps, WrongSchema } from "./migrate.ts";

/** SQLSTATEs of a write to a view's computed column, and to a view that has no table. */
const NOT_WRITABLE = ["0A000", "55000"];
/** That of a statement such as VACUUM, which needs no view either. */
const NOT_IN_TRANSACTION = "25001";

/**
 * Runs this release's queries on a database that it has not migrated yet, which the older release may still be using.
 * Temporary views add what is missing: a column has its default, and a table is empty.
 */
export function olderStore(sql: Sql, version: number): Runner {
  const present = new Map(layoutAt(version).tables.map(({ name, columns }) => [name, columns]));
  const lacking = layoutAt(knownStamps().length).tables.filter(({ name, columns }) =>
    columns.some((column) => !present.get(name)?.includes(column)),
  );
  const views = lacking.map((table) => viewOf(table, present.get(table.name)));
  const removals = lacking.map(({ name }) => `drop view pg_temp."${name}"`);
  return {
    run: <T>(query: Query<T>): Promise<T> =>
      sql
        .begin(async (transaction) => {
          for (const view of views) await transaction.unsafe(view);
          const { begin, unsafe } = transaction;
          const result = await query(connect({ options: sql.options, begin, unsafe } as Sql));
          for (const removal of removals) await transaction.unsafe(removal);
          return { result };
        })
        .then(
          ({ result }) => result,
          (error) => (sqlState(error) === NOT_IN_TRANSACTION ? query(connect(sql)) : Promise.reject(error)),
        )
        .catch(explain),
  };
}

function viewOf({ name, defaults }: Table, present: readonly string[] | undefined): string {
  const columns = [...defaults].map(([it, value]) => (present?.includes(it) ? `"${it}"` : `${value} as "${it}"`));
  return `create temporary view "${name}" as select ${columns.join(", ")} ${present ? `from "${name}"` : "where false"}`;
}

function explain(error: unknown): never {
  if (!NOT_WRITABLE.includes(sqlState(error) ?? "")) throw StoreFailure.from(error);
  throw new WrongSchema(
    "The database is from an older release. Start this release's `chatspan run` once to upgrade it, and try again.",
  );
}
