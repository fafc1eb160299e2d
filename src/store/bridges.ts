import { and, eq, not, sql } from "drizzle-orm";
import { among, chunks, notAmong, storable } from "./columns.ts";
import type { Query } from "./db.ts";
import { bridges } from "./schema.ts";

export type StoredBridge = Omit<typeof bridges.$inferSelect, "id">;

export const bridgesNotFrom =
  (origins: readonly string[]): Query<StoredBridge[]> =>
  (db) =>
    db
      .select()
      .from(bridges)
      .where(not(among(bridges.origin, origins)))
      .orderBy(bridges.id);

/** A bridge keeps its id when it is changed. */
export const saveBridges =
  (changed: readonly StoredBridge[]): Query<void> =>
  async (db) => {
    const distinct = new Map(changed.map((it) => [`${it.origin} ${storable(it.name)}`, it]));
    const update = {
      target: [bridges.origin, bridges.name],
      set: { definition: sql`excluded.definition` },
      setWhere: sql`${bridges.definition} <> excluded.definition`,
    };
    for (const chunk of chunks([...distinct.values()]))
      await db.insert(bridges).values(chunk).onConflictDoUpdate(update);
  };

export const forgetBridgesExcept =
  (origin: string, names: readonly string[]): Query<unknown> =>
  (db) =>
    db.delete(bridges).where(and(eq(bridges.origin, origin), notAmong(bridges.name, names)));
