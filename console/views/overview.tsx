import type { VNode } from "preact";
import type { Overview } from "../../src/console/overview.ts";
import type { Problem } from "../../src/envelope/failure.ts";
import type { AccountReport, RoomReport, StatusReport } from "../../src/operator/status.ts";
import { linkTo } from "../location.ts";
import { Advice, Platform, quotaTone, State, type Tone } from "../parts/basics.tsx";
import { Bridges } from "../parts/bridges.tsx";
import { addressOf } from "../parts/deliveries.tsx";
import { Widgets } from "../parts/widgets.tsx";
import { age, byteSize, counted, duration, moment, number, sentence } from "../words.ts";
import { isAdded, type ViewProps } from "./view.ts";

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

function accountFaults({ name, state, problem = UNATTENDED[state], warnings, rooms }: AccountReport): Fault[] {
  const troubled = rooms.filter((room) => room.problem);
  // An outage gives hundreds of rooms one and the same fault.
  const alike = [...Map.groupBy(troubled, (room) => `${room.behind} ${room.problem?.reason}`).values()].map(
    (same): Fault => {
      const names =
        same.length > MOST_NAMED ? counted(same.length, "room") : same.map((it) => it.title ?? it.room).join(", ");
      const [{ room, held, behind, problem }] = same as [RoomReport];
      const lag = behind && !held ? `${same.length > 1 ? " are" : " is"} behind` : "";
      const link = linkTo("queue", same.length > 1 ? {} : { room: addressOf({ account: name, room }) });
      const queue = same.some(({ queued }) => queued > 0) ? link : undefined;
      return {
        subject: `${names} on ${name}${lag}`,
        tone: held || behind ? "err" : "warn",
        reason: "",
        ...problem,
        queue,
      };
    },
  );
  return [
    ...(problem ? [{ subject: name, tone: TONES[state], ...problem }] : []),
    ...warnings.map((warning): Fault => ({ subject: name, tone: "warn", ...warning })),
    ...alike,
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
      <div class="heading">
        <h1 aria-live="polite">
          <State tone={tone}>{headline}</State>
        </h1>
        <p>
          {status.instances.length > 1 && `${status.instances.length} instances · `}
          Updated {moment(status.at).slice(11)}
        </p>
      </div>
      {faults.length > 0 && (
        <ul class="card rows" aria-label="Faults">
          {faults.map(({ subject, tone, reason, cure, queue }) => (
            <li key={subject + reason} class="fault">
              <State tone={tone}>
                <bdi>{subject}</bdi>
              </State>
              <div>
                <Advice text={sentence(reason)} />
                {(cure || queue) && (
                  <p>
                    {cure && <Advice text={cure} />} {queue && <a href={queue}>See what waits</a>}
                  </p>
                )}
              </div>
            </li>
          ))}
        </ul>
      )}
      <dl class="card figures">
        {figures.map(([title, value, link]) => (
          <div key={title}>
            <dt>{title}</dt>
            <dd>{link ? <a href={link}>{value}</a> : value}</dd>
          </div>
        ))}
      </dl>
      <section aria-labelledby="accounts">
        <h2 id="accounts">Accounts</h2>
        <ul class="tiles">
          {status.accounts
            .filter(({ name }) => !isAdded(name))
            .map((account) => (
              <Account key={account.name} account={account} now={status.at} />
            ))}
        </ul>
      </section>
      {widgets.length > 0 && <Widgets widgets={widgets} now={status.at} />}
      <Bridges overview={overview} />
    </>
  );
}

const Account = ({ account, now }: { account: AccountReport; now: number }): VNode => (
  <li class="card tile">
    <p>
      <strong>
        <bdi>{account.name}</bdi>
      </strong>
      <Platform name={account.platform} />
    </p>
    <p>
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
