import { sql } from "drizzle-orm";
import type { Config } from "../../config/schema.ts";
import { noteInAudit } from "../../console/audit.ts";
import type { Runner } from "../../store/db.ts";
import { barPeople, eraseBridge, erasePeople } from "./records.ts";

export type Subject = { readonly bridge: string } | { readonly ids: readonly string[] };

/** The given ids, and the others that `people` lists for the same persons. */
function allIdsOf(ids: readonly string[], people: Config["people"]): string[] {
  const same = people.map((person) => Object.values(person)).filter((own) => own.some((id) => ids.includes(id)));
  return [...new Set([...ids, ...same.flat()])];
}

/** Returns how many messages went. */
export async function erase(store: Runner, subject: Subject, { people }: Config): Promise<number> {
  const at = Date.now();
  const ids = "ids" in subject ? allIdsOf(subject.ids, people) : [];
  if (ids.length > 0) await store.run(barPeople(ids, at));
  const count = await store.run((db) =>
    db.transaction(async (transaction) => {
      const count = await ("ids" in subject ? erasePeople(ids) : eraseBridge(subject.bridge))(transaction);
      const detail = `${count} archived: ${"ids" in subject ? `by ${ids.join(", ")}` : `in ${subject.bridge}`}`;
      await noteInAudit({ at, actor: "chatspan archive", address: null, action: "erase", detail })(transaction);
      return count;
    }),
  );
  // Until then, the rows would only be marked as deleted.
  await store.run((db) => db.execute(sql`vacuum archive`));
  return count;
}
