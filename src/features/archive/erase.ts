import type { Settings } from "../../relay/shared/settings.ts";
import { barPeople, eraseArchived, type Subject, vacuumArchive } from "../../store/archive.ts";
import { noteInAudit } from "../../store/audit.ts";
import { inTransaction, type Runner } from "../../store/db.ts";

/** The given ids, and the others that `people` lists for the same persons. */
function allIdsOf(ids: readonly string[], people: Settings["people"]): string[] {
  const same = people.map((person) => Object.values(person)).filter((own) => own.some((id) => ids.includes(id)));
  return [...new Set([...ids, ...same.flat()])];
}

/** Returns how many messages went. */
export async function erase(store: Runner, asked: Subject, { people }: Pick<Settings, "people">): Promise<number> {
  const at = Date.now();
  const subject = "ids" in asked ? { ids: allIdsOf(asked.ids, people) } : asked;
  if ("ids" in subject) await store.run(barPeople(subject.ids, at));
  const count = await store.run(
    inTransaction(async (transaction) => {
      const count = await transaction.run(eraseArchived(subject));
      const detail = `${count} archived: ${"ids" in subject ? `by ${subject.ids.join(", ")}` : `in ${subject.bridge}`}`;
      await transaction.run(noteInAudit({ at, actor: "chatspan archive", address: null, action: "erase", detail }));
      return count;
    }),
  );
  await store.run(vacuumArchive);
  return count;
}
