import type { Config } from "../config/schema.ts";
import { problemOf } from "../envelope/failure.ts";
import { inParallel } from "../lib/waits.ts";
import { roomUses } from "../links/directory.ts";
import { sameBotAs } from "../relay/accounts/account.ts";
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

export async function checkAccounts(config: Config, examine: Examiner): Promise<AccountCheck[]> {
  const checks: AccountCheck[] = [];
  const owners: string[] = [];
  await inParallel(Object.entries(config.accounts).entries(), AT_ONCE, async ([index, [name, settings]]) => {
    const uses = roomUses(config, name);
    const answer = await examine({ kind: "check", account: name, settings: digests(settings), rooms: uses });
    const { platform } = settings;
    if ("declined" in answer) {
      const verdict = answer.untried ? "unchecked" : "problem";
      const rooms = uses.map(({ reference }) => ({ room: reference, verdict: "unchecked" }) as const);
      checks[index] = { name, platform, verdict, problems: [answer.declined], notes: [], rooms };
      return;
    }
    const { owner, user, problems, notes } = answer;
    const rooms = answer.rooms.map((room) => ({ ...room, verdict: room.problem ? "problem" : "ok" }) as const);
    checks[index] = { name, platform, verdict: problems.length > 0 ? "problem" : "ok", user, problems, notes, rooms };
    owners[index] = owner;
  });
  return checks.map((check, index) => {
    const first = checks[owners.indexOf(owners[index] ?? "")];
    if (!first || first === check) return check;
    return { ...check, verdict: "problem", problems: [problemOf(sameBotAs(first.name)), ...check.problems] };
  });
}
