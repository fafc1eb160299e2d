import type { Config } from "../config/schema.ts";
import { problemOf } from "../envelope/failure.ts";
import { inParallel } from "../lib/waits.ts";
import { Directory, NO_LINKS, roomUses } from "../links/directory.ts";
import { sameBotAs } from "../relay/accounts/account.ts";
import type { Runner } from "../store/db.ts";
import { storedLinks } from "../store/rooms.ts";
import type { Examiner } from "./examiner.ts";
import type { Diagnosis, RoomFinding } from "./inspection.ts";
import { digests } from "./questions.ts";

const AT_ONCE = 8;

export type Verdict = "ok" | "problem" | "unchecked";

export interface AccountCheck extends Diagnosis {
  readonly name: string;
  readonly platform: string;
  readonly verdict: Verdict;
  readonly user?: string;
  readonly rooms: readonly (RoomFinding & { readonly verdict: Verdict })[];
}

export async function checkAccounts(config: Config, examine: Examiner, store?: Runner): Promise<AccountCheck[]> {
  const directory = new Directory(store ? await store.run(storedLinks) : NO_LINKS);
  const checks: AccountCheck[] = [];
  const owners: string[] = [];
  await inParallel(Object.entries(config.accounts).entries(), AT_ONCE, async ([index, [name, settings]]) => {
    const uses = roomUses(config, name);
    const answer = await examine({ kind: "check", account: name, settings: digests(settings), rooms: uses });
    const { platform } = settings;
    // A room that cannot be opened now is shown under the title that it had last.
    const titleOf = (room: string): string | undefined => directory.named(name, room).title;
    if ("declined" in answer) {
      const verdict = answer.untried ? "unchecked" : "problem";
      const rooms = uses.map(({ reference: room }) => ({ room, title: titleOf(room), verdict: "unchecked" }) as const);
      checks[index] = { name, platform, verdict, problems: [answer.declined], notes: [], rooms };
      return;
    }
    const { owner, user, problems, notes } = answer;
    const rooms = answer.rooms.map(
      (it) => ({ ...it, title: it.title ?? titleOf(it.room), verdict: it.problem ? "problem" : "ok" }) as const,
    );
    checks[index] = { name, platform, verdict: problems.length > 0 ? "problem" : "ok", user, problems, notes, rooms };
    owners[index] = owner;
  });
  return checks.map((check, index) => {
    const first = checks[owners.indexOf(owners[index] ?? "")];
    if (!first || first === check) return check;
    return { ...check, verdict: "problem", problems: [problemOf(sameBotAs(first.name)), ...check.problems] };
  });
}
