import { and, eq, sql } from "drizzle-orm";
import type { AccountState, StateChanges } from "../envelope/host.ts";
import type { Query, Statement } from "./db.ts";
import { accountState } from "./schema.ts";

const isKey = (platform: string, key: string) => and(eq(accountState.platform, platform), eq(accountState.key, key));

export function stateWrites(platform: string, changes: StateChanges): Statement[] {
  return Object.entries(changes).map(([key, value]) => (db) => {
    if (value === null) return db.delete(accountState).where(isKey(platform, key));
    const target = [accountState.platform, accountState.key];
    const set = { value: sql`excluded.value` };
    return db.insert(accountState).values({ platform, key, value }).onConflictDoUpdate({ target, set });
  });
}

export function storedState(
  platform: string,
  read: <T>(query: Query<T>) => PromiseLike<T>,
  write: (statements: Statement[]) => Promise<unknown>,
): AccountState {
  return {
    async get(key) {
      return (await read((db) => db.select().from(accountState).where(isKey(platform, key))))[0]?.value;
    },
    async list(prefix) {
      const matches = and(eq(accountState.platform, platform), sql`starts_with(${accountState.key}, ${prefix})`);
      const rows = await read((db) => db.select().from(accountState).where(matches));
      return new Map(rows.map((row) => [row.key, row.value]));
    },
    async set(changes) {
      await write(stateWrites(platform, changes));
    },
  };
}
