import type { Config } from "../config/schema.ts";
import { type Problem, problemOf } from "../envelope/failure.ts";
import type { AccountCheck, Verdict } from "../operator/check.ts";
import { counted, problemLines } from "./output.ts";
import { accountNamed, type Session } from "./session.ts";

export interface CheckFlags {
  readonly offline?: boolean;
  readonly print?: boolean;
  readonly json?: boolean;
  readonly timeout: number;
}

const MARKS: Record<Verdict, string> = { ok: "ok        ", problem: "PROBLEM   ", unchecked: "unchecked " };
const MARGIN = " ".repeat(MARKS.ok.length);

export async function check(session: Session, options: CheckFlags): Promise<void> {
  const { config, path, warnings, output } = session;
  const say = (...lines: string[]): void => (options.print ? output.remark(...lines) : output.lines(...lines));
  if (options.print) {
    const { maskedConfig } = await import("../config/shape.ts");
    console.log(JSON.stringify(maskedConfig(config), null, 2));
  } else if (!options.json) say(`${path} is valid.`);

  const { accounts, throughDaemon, database } = options.offline
    ? NOTHING_TRIED
    : await tryAccounts(session, options.timeout);
  const verdicts = accounts.flatMap((account) => [account, ...account.rooms]).map(({ verdict }) => verdict);
  const ok = !database && verdicts.every((verdict) => verdict === "ok");
  if (!ok) process.exitCode = 1;
  if (options.json) output.json({ ok, file: path, warnings, throughDaemon, database, accounts });
  else if (database)
    say("", `${MARKS.problem}the database`, ...problemLines(database, `${MARGIN}  ! `, `${MARGIN}    `));
  else if (!options.offline)
    say("", ...accounts.flatMap(accountLines), ...hookLines(config), summary(accounts, throughDaemon));
}

/** An outgoing hook is not tried, since its receiver would take any request for an event. */
function hookLines({ bridges }: Config): string[] {
  const lines = Object.entries(bridges).flatMap(([bridge, { hooks }]) =>
    Object.entries(hooks).flatMap(([kind, list]) =>
      list.length > 0 ? `${MARGIN}${bridge}, ${kind}: ${list.map(({ name }) => name).join(", ")}` : [],
    ),
  );
  return lines.length > 0 ? ["Hooks, which are valid and have not been called:", ...lines, ""] : [];
}

interface Trial {
  readonly accounts: readonly AccountCheck[];
  readonly throughDaemon: boolean;
  /** What kept every account from being tried. */
  readonly database?: Problem;
}

const NOTHING_TRIED: Trial = { accounts: [], throughDaemon: false };

async function tryAccounts(session: Session, timeoutMs: number): Promise<Trial> {
  const { checkAccounts } = await import("../operator/check.ts");
  return checkAccounts({ ...session, timeoutMs }).catch((error) => {
    session.signal.throwIfAborted();
    const cure = "Mend that first. Only the database can tell whether a daemon runs, so no account has been tried.";
    return { ...NOTHING_TRIED, database: { cure, ...problemOf(error) } };
  });
}

function accountLines({ name, platform, verdict, user, problems, notes, rooms }: AccountCheck): string[] {
  return [
    `${MARKS[verdict]}${name}${name === platform ? "" : ` on ${platform}`}${user ? `, as ${user}` : ""}`,
    ...problems.flatMap((problem) => problemLines(problem, `${MARGIN}  ! `, `${MARGIN}    `)),
    ...notes.flatMap((note) => problemLines(note, `${MARGIN}  Note: `, `${MARGIN}    `)),
    ...rooms.flatMap(({ room, id, title, verdict, problem }) => {
      const aliases = [...new Set([title, id])].filter((it) => it !== undefined && it !== room).join(", ");
      return [
        `${MARKS[verdict]}  ${room}${aliases && ` (${aliases})`}`,
        ...(problem ? problemLines(problem, `${MARGIN}    ! `, `${MARGIN}      `) : []),
      ];
    }),
    "",
  ];
}

function summary(accounts: readonly AccountCheck[], throughDaemon: boolean): string {
  const rooms = accounts.flatMap((account) => account.rooms);
  const share = (verdict: Verdict, words: string): string[] => {
    const counts = [[accounts, "account"] as const, [rooms, "room"] as const].flatMap(([all, noun]) => {
      const { length } = all.filter((it) => it.verdict === verdict);
      return length > 0 ? counted(length, noun) : [];
    });
    return counts.length > 0 ? [`${words}: ${counts.join(" and ")}.`] : [];
  };
  const source = throughDaemon ? ["The running daemon was asked."] : [];
  const shares = [share("ok", "In order"), share("problem", "Problems"), share("unchecked", "Not checked")];
  return [...shares.flat(), ...source].join(" ");
}

export async function showRooms(session: Session, written: string, options: CheckFlags): Promise<void> {
  const { config, output } = session;
  const [account] = accountNamed(config, written);
  const { listRooms } = await import("../operator/check.ts");
  const answer = await listRooms(account, { ...session, timeoutMs: options.timeout });
  if ("declined" in answer) throw new Error(problemLines(answer.declined, `${account}: `).map(output.clean).join("\n"));

  const rooms = answer.rooms.toSorted((a, b) => a.title.localeCompare(b.title));
  if (options.json) output.json(rooms);
  else if (rooms.length > 0) output.table([["ID", "TITLE"], ...rooms.map(({ id, title }) => [id, title])]);
  else output.remark(`${account} sees no rooms. Add or invite its bot to one.`);
}
