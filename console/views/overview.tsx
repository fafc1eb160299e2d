import type { VNode } from "preact";
import type { Overview, Widget } from "../../src/console/overview.ts";
import type { Problem } from "../../src/envelope/failure.ts";
import type { AccountReport, RoomReport, StatusReport } from "../../src/operator/status.ts";
import { Advice, Name, Platform, quotaTone, State, type Tone } from "../parts/basics.tsx";
import { Bridges } from "../parts/bridges.tsx";
import { addressOf } from "../parts/deliveries.tsx";
import { isAdded, linkTo, type ViewProps } from "../view.ts";
import { age, byteSize, counted, duration, moment, number, sentence } from "../words.ts";

interface Fault extends Problem {
  readonly subject: string;
  readonly tone: Tone;
  /** Leads to the deliveries that it holds up. */
  readonly queue?: string;
}

const MOST_NAMED = 3;

const TONES: Record<AccountReport["state"], Tone> = {
  connected: "ok",
  connecting: "warn",
  disconnected: "err",
  stopped: "err",
  unknown: "err",
};

const UNATTENDED: Partial<Record<AccountReport["state"], Problem>> = {
  stopped: { reason: "no instance runs this account", cure: "Give every instance the same configuration." },
  unknown: { reason: "its instance does not answer", cure: "Another takes over when the lease runs out." },
};

function roomsFault(account: string, same: readonly RoomReport[]): Fault {
  const names =
    same.length > MOST_NAMED ? counted(same.length, "room") : same.map((it) => it.title ?? it.room).join(", ");
  const [{ room, held, behind, problem }] = same as [RoomReport];
  const lag = behind && !held ? `${same.length > 1 ? " are" : " is"} behind` : "";
  const link = linkTo("queue", same.length > 1 ? {} : { room: addressOf({ account, room }) });
  const queue = same.some(({ queued }) => queued > 0) ? link : undefined;
  return {
    subject: `${names} on ${account}${lag}`,
    tone: held || behind ? "err" : "warn",
    reason: "",
    ...problem,
    queue,
  };
}

function accountFaults({ name, state, problem = UNATTENDED[state], warnings, rooms }: AccountReport): Fault[] {
  const troubled = rooms.filter((room) => room.problem);
  // An outage gives hundreds of rooms one and the same fault.
  const alike = Map.groupBy(troubled, (room) => `${room.behind} ${room.problem?.reason}`);
  return [
    ...(problem ? [{ subject: name, tone: TONES[state], ...problem }] : []),
    ...warnings.map((warning): Fault => ({ subject: name, tone: "warn", ...warning })),
    ...Array.from(alike.values(), (same) => roomsFault(name, same)),
  ];
}

function generalFaults({ instances, aside }: StatusReport): Fault[] {
  const refusals = instances.flatMap(({ name, refusedReload }): Fault | [] => {
    const subject = `Configuration not reloaded${instances.length > 1 ? ` on ${name}` : ""}`;
    return refusedReload ? { subject, tone: "err", ...refusedReload } : [];
  });
  const steppedAside: Fault = {
    subject: `${counted(aside, "delivery has", "deliveries have")} stepped aside`,
    tone: "warn",
    reason: "what keeps failing while its room takes other messages is retried beside the talk",
    cure: "It arrives marked as late, or moves to Undelivered after `delivery.give_up_after`.",
    queue: linkTo("queue"),
  };
  return aside > 0 ? [...refusals, steppedAside] : refusals;
}

function faultsOf({ status, quotas }: Overview): Fault[] {
  const overQuota = quotas.map(({ bridge, used, quota }) => ({
    subject: bridge,
    tone: quotaTone(used, quota),
    reason: `${byteSize(used)} of this month's file quota of ${byteSize(quota)} is used`,
    cure: "A file that does not fit becomes a notice. Raise `file_quota`, or wait for the next month.",
  }));
  return [
    ...generalFaults(status),
    ...status.accounts.flatMap(accountFaults),
    ...overQuota.filter(({ tone }) => tone !== "ok"),
  ];
}

function verdict({ status }: Overview, faults: readonly Fault[]): [Tone, string] {
  const worst = faults.some(({ tone }) => tone === "err") ? "err" : "warn";
  if (faults.length > 0) return [worst, `${counted(faults.length, "thing needs", "things need")} attention`];
  if (!status.healthy) return ["warn", "Connecting"];
  if (status.failed > 0) return ["warn", `${counted(status.failed, "delivery has", "deliveries have")} been set aside`];
  return status.bridges.length > 0 ? ["ok", "Everything is flowing"] : ["idle", "Ready for a first bridge"];
}

export function OverviewView({ overview }: ViewProps): VNode {
  const { status, lastHour, widgets } = overview;
  const accounts = status.accounts.filter(({ name }) => !isAdded(name));
  const faults = faultsOf(overview);
  const [tone, headline] = verdict(overview, faults);
  const figures = [
    ["Queued", number(status.queued), linkTo("queue")],
    ["Longest wait", status.oldestAt === null ? "–" : age(status.at - status.oldestAt)],
    ["Undelivered", number(status.failed), linkTo("undelivered")],
    ["Messages, last hour", number(lastHour.messages), linkTo("traffic", { range: "hour" })],
    ["Mean delay, last hour", duration(lastHour.meanDelayMs)],
  ];
  return (
    <>
      <div class="heading row wrap spread">
        <h1 aria-live="polite">
          <State tone={tone}>{headline}</State>
        </h1>
        <p class="faint">
          {status.instances.length > 1 && `${status.instances.length} instances · `}
          Updated {moment(status.at).slice(11)}
        </p>
      </div>
      {faults.length > 0 && (
        <ul class="card rows" aria-label="Faults">
          {faults.map(({ subject, tone, reason, cure, queue }) => (
            <li key={subject + reason} class="fault">
              <State tone={tone}>
                <Name>{subject}</Name>
              </State>
              <div>
                <Advice text={sentence(reason)} />
                {(cure || queue) && (
                  <p class="faint">
                    {cure && <Advice text={cure} />} {queue && <a href={queue}>See what waits</a>}
                  </p>
                )}
              </div>
            </li>
          ))}
        </ul>
      )}
      <dl class="card figures wrap">
        {figures.map(([title, value, link]) => (
          <div key={title}>
            <dt class="small">{title}</dt>
            <dd>{link ? <a href={link}>{value}</a> : value}</dd>
          </div>
        ))}
      </dl>
      <Tiles title="Accounts">{accounts.map((it) => accountTile(it, status.at))}</Tiles>
      {widgets.length > 0 && <Tiles title="Widgets">{widgets.map((it) => widgetTile(it, status.at))}</Tiles>}
      <Bridges overview={overview} />
    </>
  );
}

const Tiles = ({ title, children }: { title: string; children: VNode[] }): VNode => (
  <section aria-label={title}>
    <h2>{title}</h2>
    <ul class="tiles">{children}</ul>
  </section>
);

const accountTile = (account: AccountReport, now: number): VNode => (
  <li key={account.name} class="card tile stack">
    <p class="line spread">
      <Name>{account.name}</Name>
      <Platform name={account.platform} />
    </p>
    <p class="line spread">
      <State tone={TONES[account.state]}>
        {account.state}
        {account.since !== undefined && ` for ${age(now - account.since)}`}
      </State>
      <small>
        {counted(account.rooms.length, "room")}
        {account.queued > 0 && ` · ${number(account.queued)} queued`}
      </small>
    </p>
    {account.user && <bdi class="id">{account.user}</bdi>}
  </li>
);

function Value({ row }: { row: Widget["rows"][number] }): VNode {
  switch (row.kind) {
    case "counter":
      return <strong>{number(row.value)}</strong>;
    case "status":
      return <State tone={row.state}>{row.text || row.state}</State>;
    case "text":
      return <bdi>{row.value}</bdi>;
    case "progress":
      return (
        <span class="row">
          <progress value={row.max && row.current} max={row.max || 1} aria-label={row.label} />
          {number(row.current)} / {number(row.max)}
        </span>
      );
  }
}

const widgetTile = ({ id, name, home, title, updatedAt, rows }: Widget, now: number): VNode => (
  <li key={id} class="card tile stack">
    <p class="line spread">
      <Name>{name}</Name>
      <small>
        <bdi>{title ?? home}</bdi> · {age(now - updatedAt)} ago
      </small>
    </p>
    {rows.map((row, index) => (
      <p key={index} class="line spread">
        <bdi class="faint">{row.label}</bdi>
        <Value row={row} />
      </p>
    ))}
  </li>
);
