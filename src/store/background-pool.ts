import pLimit from "p-limit";
import type { Sql } from "postgres";
import { connect, type Db, type Query, type Runner, StoreFailure } from "./db.ts";

/** The rest of the pool is left to the relay. */
const CONNECTIONS = 2;
const PATIENCE_MS = 20_000;

/** Queries beside the relay's. Unlike those, one that fails or is slow harms nobody but whoever asked. */
export function backgroundPool(pool: () => Sql | undefined): Runner {
  const limit = pLimit(CONNECTIONS);
  // The pool is replaced after a failure.
  let last: { sql: Sql; db: Db } | undefined;
  return {
    async run<T>(query: Query<T>): Promise<T> {
      const sql = pool();
      if (!sql) throw new StoreFailure("the database cannot be reached");
      if (last?.sql !== sql) last = { sql, db: connect(sql) };
      const { db } = last;
      const silence = Promise.withResolvers<never>();
      const timer = setTimeout(silence.reject, PATIENCE_MS, new StoreFailure("the database does not answer"));
      try {
        // The silence comes first, so that a query whose asker has given up is not started at all.
        const inTurn = async (db: Db): Promise<T> => Promise.race([silence.promise, undefined]).then(() => query(db));
        return await Promise.race([silence.promise, limit(inTurn, db)]);
      } catch (error) {
        throw StoreFailure.from(error);
      } finally {
        clearTimeout(timer);
      }
    },
  };
}
