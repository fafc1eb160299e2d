import { declaredBy } from "../links/bridge.ts";
import { roomName } from "../links/titles.ts";
import { withStore } from "../operator/database.ts";
import { liveInstances } from "../operator/rpc.ts";
import {
  type AccountReport,
  type Queue,
  type RoomReport,
  type StatusReport,
  statusReport,
} from "../operator/status.ts";
import { age, counted, type Output, problemLines } from "./output.ts";
import type { Session } from "./session.ts";

export async function status({ config, output, signal }: Session, json: boolean): Promise<void> {
  const report = await withStore(config, async ({ store, daemonRuns }) => {
    if (!daemonRuns) return statusReport(declaredBy(config), store, undefined);
    return statusReport(declaredBy(config), store, store ? await liveInstances(store, signal) : []);
  });
  if (json) output.json(report);
  else show(report, output);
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
