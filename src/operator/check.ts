import pMap from "p-map";
import type { AccountSettings } from "../../adapters/registry.ts";
import type { Config } from "../config/schema.ts";
import { problemOf } from "../envelope/failure.ts";
import { systemClock } from "../lib/clock.ts";
import { createLog, type RootLog } from "../lib/log/log.ts";
import { declaredBy } from "../links/bridge.ts";
import { Directory, NO_LINKS } from "../links/directory.ts";
import { roomUses } from "../links/routes.ts";
import { sameBotAs } from "../relay/accounts/account.ts";
import type { Runner } from "../store/db.ts";
import { storedLinks } from "../store/rooms.ts";
import { type Database, withStore } from "./database.ts";
import { connectDirectly } from "./direct.ts";
import { type Diagnosis, inspect, type RoomFinding } from "./inspection.ts";
import { keptSecrets } from "./private-file.ts";
import {
  type AccountQuestion,
  type Answers,
  ask,
  type Declined,
  digests,
  type LiveInstance,
  liveInstances,
  otherConfiguration,
} from "./rpc.ts";

const AT_ONCE = 8;
/** Long enough for a daemon to start, or for a standby to take over. */
const SETTLING_MS = 20_000;
const POLL_MS = 200;

export interface CheckOptions {
  readonly config: Config;
  readonly secrets: readonly string[];
  /** For each account. */
  readonly timeoutMs: number;
  readonly signal: AbortSignal;
}

export type Verdict = "ok" | "problem" | "unchecked";

export interface AccountCheck extends Diagnosis {
  readonly name: string;
  readonly platform: string;
  readonly verdict: Verdict;
  readonly user?: string;
  readonly rooms: readonly (RoomFinding & { readonly verdict: Verdict })[];
}

type AskAccount = <Q extends AccountQuestion>(question: Q) => Promise<Answers[Q["kind"]] | Declined>;

export function checkAccounts(options: CheckOptions): Promise<{ accounts: AccountCheck[]; throughDaemon: boolean }> {
  const { config } = options;
  return withStore(config, async (database) => {
    const askAccount = await reachAccounts(Object.keys(config.accounts), database, options);
    const directory = new Directory(database.store ? await database.store.run(storedLinks) : NO_LINKS);
    const owners: string[] = [];
    const { bridges } = declaredBy(config);

    async function check([name, settings]: [string, AccountSettings], index: number): Promise<AccountCheck> {
      const uses = roomUses(bridges, name);
      const answer = await askAccount({ kind: "check", account: name, settings: digests(settings), rooms: uses });
      const { platform } = settings;
      // A room that cannot be opened now is shown under the title that it had last.
      const titleOf = (room: string): string | undefined => directory.named(name, room).title;
      if ("declined" in answer) {
        const verdict = answer.untried ? "unchecked" : "problem";
        const rooms = uses.map(({ reference: room }) => ({
          room,
          title: titleOf(room),
          verdict: "unchecked" as const,
        }));
        return { name, platform, verdict, problems: [answer.declined], notes: [], rooms };
      }
      const { owner, user, problems, notes } = answer;
      const rooms = answer.rooms.map(
        (it) => ({ ...it, title: it.title ?? titleOf(it.room), verdict: it.problem ? "problem" : "ok" }) as const,
      );
      owners[index] = owner;
      return { name, platform, verdict: problems.length > 0 ? "problem" : "ok", user, problems, notes, rooms };
    }

    const checks = await pMap(Object.entries(config.accounts), check, { concurrency: AT_ONCE });
    const accounts = checks.map((check, index): AccountCheck => {
      const first = checks[owners.indexOf(owners[index] ?? "")];
      if (!first || first === check) return check;
      return { ...check, verdict: "problem", problems: [problemOf(sameBotAs(first.name)), ...check.problems] };
    });
    return { accounts, throughDaemon: database.daemonRuns };
  });
}

export function listRooms(account: string, options: CheckOptions): Promise<Answers["rooms"]> {
  return withStore(options.config, async (database) => {
    const askAccount = await reachAccounts([account], database, options);
    return askAccount({ kind: "rooms", account, settings: digests(options.config.accounts[account] ?? {}) });
  });
}

/** An account is asked through the daemon that owns it or, if none runs, on its platform. */
async function reachAccounts(accounts: string[], database: Database, options: CheckOptions): Promise<AskAccount> {
  const { store, daemonRuns } = database;
  const { config, secrets, timeoutMs, signal } = options;
  if (!daemonRuns) {
    const log = createLog({ ...config.log, level: config.log.level === "debug" ? "debug" : "error" }, secrets);
    const probed = new Set<string>();
    return ((question) => askPlatform(question, store, options, log, probed)) as AskAccount;
  }
  const instances = store ? await settledInstances(accounts, store, options) : [];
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
  { config, timeoutMs, signal: interrupted }: CheckOptions,
  log: RootLog,
  probed: Set<string>,
): Promise<Answers["check" | "rooms"]> {
  const deadline = AbortSignal.timeout(timeoutMs);
  const signal = AbortSignal.any([interrupted, deadline]);
  try {
    const settings = config.accounts[question.account] as AccountSettings;
    const secrets = keptSecrets(config.data_dir, log);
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
async function settledInstances(accounts: readonly string[], store: Runner, { timeoutMs, signal }: CheckOptions) {
  const deadline = systemClock.monotonic() + Math.min(timeoutMs, SETTLING_MS);
  for (;;) {
    const instances = await liveInstances(store, signal);
    const tried = instances
      .flatMap((it) => (it.answering ? it.accounts : []))
      .filter((it) => it.state !== "connecting");
    const isSettled = (name: string): boolean => isUnknown(name, instances) || tried.some((it) => it.name === name);
    if (accounts.every(isSettled) || systemClock.monotonic() > deadline) return instances;
    await systemClock.sleep(POLL_MS, signal);
  }
}

function isUnknown(account: string, instances: readonly LiveInstance[]): boolean {
  return instances.some((it) => it.answering) && !instances.some((it) => it.configured.includes(account));
}

function unowned(account: string, instances: readonly LiveInstance[]): Declined {
  if (isUnknown(account, instances)) return otherConfiguration("the running daemon has no such account");
  const reason = "a daemon uses the database, but has not answered for this account";
  return { declined: { reason, cure: "It may be starting, or frozen: see its log, and try again." }, untried: true };
}

function tooSlow(who: string, timeoutMs: number): Declined {
  const reason = `${who} has not answered within ${timeoutMs / 1000} s`;
  return { declined: { reason, cure: "Try again, with a longer --timeout if there are many rooms." }, untried: true };
}
