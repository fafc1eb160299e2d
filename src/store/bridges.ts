import { and, eq, not, sql } from "drizzle-orm";
import { among, chunks, notAmong, storable } from "./columns.ts";
import { query, statement } from "./db.ts";
import { bridges } from "./schema.ts";

export type StoredBridge = Omit<typeof bridges.$inferSelect, "id">;

export const bridgesNotFrom = query((db, origins: readonly string[]): Promise<StoredBridge[]> => {
  return db
    .select()
    .from(bridges)
    .where(not(among(bridges.origin, origins)))
    .orderBy(bridges.id);
});

/** A bridge keeps its id when it is changed. */
export const saveBridges = query(async (db, changed: readonly StoredBridge[]): Promise<void> => {
  const distinct = new Map(changed.map((it) => [`${it.origin} ${storable(it.name)}`, it]));
  const update = {
    target: [bridges.origin, bridges.name],
    set: { definition: sql`excluded.definition` },
    setWhere: sql`${bridges.definition} <> excluded.definition`,
  };
  for (const chunk of chunks([...distinct.values()])) await db.insert(bridges).values(chunk).onConflictDoUpdate(update);
});

export const forgetBridgesExcept = statement((db, origin: string, names: readonly string[]) =>
  db.delete(bridges).where(and(eq(bridges.origin, origin), notAmong(bridges.name, names))),
);
