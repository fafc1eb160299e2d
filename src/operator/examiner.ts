import { problemOf } from "../envelope/failure.ts";
import type { KeptSecrets } from "../envelope/host.ts";
import { systemClock } from "../lib/clock.ts";
import type { RootLog } from "../lib/log/log.ts";
import type { AccountSettings } from "../relay/accounts/account.ts";
import type { Runner } from "../store/db.ts";
import { storedLinks } from "../store/rooms.ts";
import { connectDirectly } from "./direct.ts";
import { inspect } from "./inspection.ts";
import { type AccountQuestion, type Answers, type Declined, otherConfiguration } from "./questions.ts";
import { ask, type SurveyedInstance, surveyInstances } from "./survey.ts";
import type { Situation } from "./visit.ts";

/** Long enough for a daemon to start, or for a standby to take over. */
const SETTLING_MS = 20_000;
const RESURVEY_MS = 200;

export interface Examination {
  readonly accounts: Readonly<Record<string, AccountSettings>>;
  readonly log: RootLog;
  readonly secrets: KeptSecrets;
  /** For each account. */
  readonly timeoutMs: number;
  readonly signal: AbortSignal;
}

/** Gets a question about an account answered: by the daemon that owns it or, if none runs, by its platform. */
export type Examiner = <Q extends AccountQuestion>(question: Q) => Promise<Answers[Q["kind"]] | Declined>;

export async function examiner({ store, daemonRuns }: Situation, examination: Examination): Promise<Examiner> {
  const probed = new Set<string>();
  if (!daemonRuns) return ((question) => askPlatform(question, store, examination, probed)) as Examiner;
  const { timeoutMs, signal } = examination;
  const instances = store ? await settledInstances(store, examination) : [];
  return async (question) => {
    const owner = instances.find((it) => it.answering && it.accounts.some(({ name }) => name === question.account));
    if (!store || !owner) return unowned(question.account, instances);
    const answer = await ask(store, owner.epoch, question, timeoutMs, signal);
    return answer ?? tooSlow("the daemon", timeoutMs);
  };
}

async function askPlatform(
  question: AccountQuestion,
  store: Runner | undefined,
  { accounts, log, secrets, timeoutMs, signal: interrupted }: Examination,
  probed: Set<string>,
): Promise<Answers["check" | "rooms"]> {
  const deadline = AbortSignal.timeout(timeoutMs);
  const signal = AbortSignal.any([interrupted, deadline]);
  try {
    const settings = accounts[question.account] as AccountSettings;
    const connection = await connectDirectly(question.account, settings, { log, store, secrets, signal });
    try {
      if (question.kind === "rooms") return { rooms: await connection.adapter.listRooms(signal) };
      const inspection = await inspect(connection, question.rooms, await store?.run(storedLinks), signal);
      // A faulty token would be reported twice, and two accounts that are one bot would see each other's sessions.
      if (inspection.problems.length > 0 || probed.has(inspection.owner)) return inspection;
      probed.add(inspection.owner);
      const warnings = await connection.adapter.probeWarnings?.(signal).catch((error) => [problemOf(error)]);
      signal.throwIfAborted();
      return { ...inspection, problems: warnings ?? [] };
    } finally {
      await connection.close();
    }
  } catch (error) {
    interrupted.throwIfAborted();
    return deadline.aborted ? tooSlow("the platform", timeoutMs) : { declined: problemOf(error) };
  }
}

/** Waits until each account has an owner that has tried to connect it, or is unknown to the daemon. */
async function settledInstances(store: Runner, examination: Examination): Promise<SurveyedInstance[]> {
  const { accounts, timeoutMs, signal } = examination;
  const deadline = systemClock.monotonic() + Math.min(timeoutMs, SETTLING_MS);
  for (;;) {
    const instances = await surveyInstances(store, signal);
    const isSettled = (name: string): boolean =>
      isUnknown(name, instances) ||
      instances.some(
        (it) => it.answering && it.accounts.some((its) => its.name === name && its.state !== "connecting"),
      );
    if (Object.keys(accounts).every(isSettled) || systemClock.monotonic() > deadline) return instances;
    await systemClock.sleep(RESURVEY_MS, signal);
  }
}

function isUnknown(account: string, instances: readonly SurveyedInstance[]): boolean {
  return instances.some((it) => it.answering) && !instances.some((it) => it.configured.includes(account));
}

function unowned(account: string, instances: readonly SurveyedInstance[]): Declined {
  if (isUnknown(account, instances)) return otherConfiguration("the running daemon has no such account");
  const reason = "a daemon uses the database, but has not answered for this account";
  return { declined: { reason, cure: "It may be starting, or frozen: see its log, and try again." }, untried: true };
}

function tooSlow(who: string, timeoutMs: number): Declined {
  const reason = `${who} has not answered within ${timeoutMs / 1000} s`;
  return { declined: { reason, cure: "Try again, with a longer --timeout if there are many rooms." }, untried: true };
}
