import type { PgDatabase } from "drizzle-orm/pg-core";
import { drizzle, type PostgresJsQueryResultHKT } from "drizzle-orm/postgres-js";
import type { Sql } from "postgres";

/** The driver's connections. Other layers only hand them on. */
export type Pool = Sql;

/** A connection pool or a transaction, as a query sees it. Only the store uses one. */
export type Db = PgDatabase<PostgresJsQueryResultHKT>;

export type Query<T> = (db: Db) => PromiseLike<T>;

/** A write that needs no answer, and so can share a commit with others. Also a `Query`. */
export type Statement = (db: Db) => PromiseLike<unknown> & { toSQL(): { sql: string; params: unknown[] } };

/** Defines a query with arguments. Callers give those, and whoever runs the result gives the `db`. */
export function query<Args extends unknown[], T>(run: (db: Db, ...args: Args) => PromiseLike<T>) {
  return (...args: Args): Query<T> =>
    (db) =>
      run(db, ...args);
}

/** The same for a statement. */
export function statement<Args extends unknown[]>(build: (db: Db, ...args: Args) => ReturnType<Statement>) {
  return (...args: Args): Statement =>
    (db) =>
      build(db, ...args);
}

/** A way to run queries: a command's connection, the daemon's store, or a transaction. */
export interface Runner {
  run<T>(query: Query<T>): Promise<T>;
}

export function connect(sql: Sql): Db {
  // Drizzle prepares nothing unasked, which costs each read a second round trip and a new plan. Writes are left as
  // they are, since an insert's text varies with its number of rows.
  const unsafe = (query: string, parameters: never[]): unknown =>
    sql.unsafe(query, parameters, { prepare: query.startsWith("select ") });
  return drizzle({ client: { options: sql.options, begin: sql.begin, unsafe } as Sql, casing: "snake_case" });
}

/** Runs queries on a pool, with no fence and no time limit. */
export function runnerOn(pool: Pool): Runner {
  const db = connect(pool);
  return { run: (query) => Promise.resolve(query(db)).catch((error) => Promise.reject(StoreFailure.from(error))) };
}

/** Makes one query of all that `work` runs: it takes effect in full or not at all. */
export const inTransaction =
  <T>(work: (transaction: Runner) => Promise<T>): Query<T> =>
  (db) =>
    db.transaction((transaction) => work({ run: async (query) => query(transaction) }));

/** The server's code for an error, whether or not Drizzle has wrapped it. */
export function sqlState(error: unknown): string | undefined {
  const { code, cause } = error as { code?: string; cause?: { code?: string } };
  return cause?.code ?? code;
}

/** The database did not do what was asked, or may not have. */
export class StoreFailure extends Error {
  override readonly name = "StoreFailure";

  static from(error: unknown): StoreFailure {
    if (error instanceof StoreFailure) return error;
    // Drizzle's wrapper quotes the parameters, which may be a message's text.
    const cause = error instanceof Error && "params" in error ? error.cause : error;
    if (!(cause instanceof Error)) return new StoreFailure("the query failed");
    return new StoreFailure(cause.message || String((cause as NodeJS.ErrnoException).code));
  }
}
