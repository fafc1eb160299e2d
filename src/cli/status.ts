import type { Command } from "commander";
import { declaredBy } from "../links/bridge.ts";
import { roomName } from "../links/titles.ts";
import type { AccountReport, Queue, RoomReport, StatusReport } from "../operator/status.ts";
import { jsonOption } from "./options.ts";
import { age, counted, type Output, problemLines } from "./output.ts";
import { inDatabaseSession, type Session, withStore } from "./session.ts";

export function registerStatus(program: Command): void {
  program
    .command("status")
    .description("show connections, queues and failures")
    .addOption(jsonOption())
    .action((options: { readonly json?: boolean }, command: Command) =>
      inDatabaseSession(command, async (session) => {
        const report = await gather(session);
        if (options.json) session.output.json(report);
        else show(report, session.output);
      }),
    );
}

async function gather({ config, signal }: Session): Promise<StatusReport> {
  const [{ statusReport }, { liveInstances }] = await Promise.all([
    import("../operator/status.ts"),
    import("../operator/rpc.ts"),
  ]);
  return withStore(config, async ({ store, daemonRuns }) => {
    if (!daemonRuns) return statusReport(declaredBy(config), store, undefined);
    return statusReport(declaredBy(config), store, store ? await liveInstances(store, signal) : []);
  });
}

function show(report: StatusReport, output: Output): void {
  const { at, accounts, instances, aside, failed } = report;
  const section = (lines: readonly string[]): void => output.lines(...(lines.length > 0 ? ["", ...lines] : []));
  const figures = (it: Queue): (string | number)[] => [it.queued, it.oldestAt ? age(at - it.oldestAt) : "-", it.failed];
  const state = (it: AccountReport): string => (it.since ? `${it.state} for ${age(at - it.since)}` : it.state);

  output.lines(...instanceLines(report), "");
  output.table([
    ["ACCOUNT", "PLATFORM", "STATE", "QUEUED", "OLDEST", "FAILED"],
    ...accounts.map((account) => [account.name, account.platform, state(account), ...figures(account)]),
  ]);
  const busyRooms = accounts.flatMap(({ name, rooms }) =>
    rooms
      .filter((room) => room.queued + room.failed > 0)
      .map((room) => [...figures(room), `${name} ${roomName(room)}`]),
  );
  if (busyRooms.length > 0) {
    output.lines("");
    output.table([["QUEUED", "OLDEST", "FAILED", "TO"], ...busyRooms]);
  }
  section(
    instances.flatMap(({ name, refusedReload: refusal }) =>
      refusal ? problemLines(refusal, `${name} has not reloaded its configuration: `) : [],
    ),
  );
  section(accounts.flatMap(troubleLines));
  if (aside > 0) {
    const subject = counted(aside, "delivery has stepped aside, and is", "deliveries have stepped aside, and are");
    section([`${subject} still being retried: see \`chatspan queue list\`.`]);
  }
  section(failed > 0 ? [`${counted(failed, "delivery", "deliveries")} set aside: see \`chatspan failed list\`.`] : []);
}

function instanceLines({ running, instances }: StatusReport): string[] {
  if (!running) return ["chatspan is not running."];
  if (instances.length === 0) return ["A daemon uses the database, but is starting or frozen."];
  return instances.map(({ name, answering, accounts }) => {
    if (!answering) return `${name} does not answer.`;
    return accounts.length > 0 ? `${name} runs ${accounts.join(", ")}.` : `${name} stands by.`;
  });
}

function troubleLines({ name, problem, warnings, rooms }: AccountReport): string[] {
  return [
    ...[...(problem ? [problem] : []), ...warnings].flatMap((it) => problemLines(it, `${name}: `)),
    ...rooms.flatMap((it) =>
      it.problem ? problemLines(it.problem, `${name} ${roomName(it)} is ${plight(it)}: `) : [],
    ),
  ];
}

function plight({ held, behind }: RoomReport): string {
  if (held) return "held";
  return behind ? "behind" : "waiting";
}
