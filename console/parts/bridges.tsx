import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Overview } from "../../src/console/overview.ts";
import type { AccountReport, BridgeReport, RoomReport } from "../../src/operator/status.ts";
import { linkTo } from "../view.ts";
import { age, counted, number } from "../words.ts";
import { Empty, Name, Room, State, type Tone, useShortened } from "./basics.tsx";

type Member = BridgeReport["rooms"][number] & {
  readonly title?: string;
  readonly owner?: AccountReport;
  readonly report?: RoomReport;
};

interface Bridge {
  readonly name: string;
  readonly members: readonly Member[];
  readonly tone: Tone;
  readonly messages: number;
}

const DIRECTIONS = { both: "read and written to", source: "only read", target: "only written to" };
const URGENCY: readonly Tone[] = ["err", "warn", "ok"];

function toneOf({ owner, report }: Member): Tone {
  if (report?.held || report?.behind || (owner?.state !== "connected" && owner?.state !== "connecting")) return "err";
  return report?.problem || report?.aside || report?.failed || owner.state === "connecting" ? "warn" : "ok";
}

/** Those in trouble first, and otherwise in the order of the configuration. */
function bridgesOf({ status, activity }: Overview): Bridge[] {
  const accounts = new Map(
    status.accounts.map((owner) => [owner.name, { owner, rooms: new Map(owner.rooms.map((it) => [it.room, it])) }]),
  );
  const messages = new Map(activity);
  const parts = Map.groupBy(status.bridges, ({ partOf }) => partOf);
  return (parts.get(undefined) ?? [])
    .map(({ name, rooms }) => {
      const added = parts.get(name)?.flatMap((part) => part.rooms.filter(({ account }) => account === part.name)) ?? [];
      const members = [...rooms, ...added].map((room) => {
        const account = accounts.get(room.account);
        const report = account?.rooms.get(room.room);
        return { ...room, title: report?.title, owner: account?.owner, report };
      });
      const tone = URGENCY.find((it) => members.some((member) => toneOf(member) === it)) ?? "ok";
      return { name, members, tone, messages: messages.get(name) ?? 0 };
    })
    .sort((a, b) => URGENCY.indexOf(a.tone) - URGENCY.indexOf(b.tone));
}

export function Bridges({ overview }: { overview: Overview }): VNode {
  const [filter, setFilter] = useState("");
  const all = bridgesOf(overview);
  const matches = (text = ""): boolean => text.toLowerCase().includes(filter.trim().toLowerCase());
  const wanted = all.filter(
    (it) => matches(it.name) || it.members.some((m) => [m.title, m.room, m.account].some(matches)),
  );
  const [shown, toggle] = useShortened(wanted);
  return (
    <section aria-labelledby="bridges">
      <div class="heading row wrap spread">
        <h2 id="bridges">
          Bridges <span class="faint">{number(wanted.length)}</span>
        </h2>
        {all.length > 5 && (
          <input
            type="search"
            aria-label="Filter bridges"
            placeholder="Filter by bridge, account or room"
            onInput={(event) => setFilter(event.currentTarget.value)}
          />
        )}
      </div>
      {all.length === 0 && (
        <Empty title="No bridges yet">
          List a room's id with <code>chatspan rooms ACCOUNT</code>, and link it under <code>bridges</code> in the
          configuration. It appears here once the file is saved.
        </Empty>
      )}
      {all.length > 0 && wanted.length === 0 && (
        <Empty title="No bridge matches">Try a shorter part of its name.</Empty>
      )}
      {wanted.length > 0 && (
        <ul class="card rows">
          {shown.map((bridge) => (
            <BridgeRow key={bridge.name} bridge={bridge} now={overview.status.at} />
          ))}
        </ul>
      )}
      {toggle}
    </section>
  );
}

const BridgeRow = ({ bridge, now }: { bridge: Bridge; now: number }): VNode => (
  <li class="bridge">
    <div>
      <State tone={bridge.tone}>
        <a href={linkTo("traffic", { bridge: bridge.name })}>
          <Name>{bridge.name}</Name>
        </a>
      </State>
      <small>{bridge.messages > 0 ? `${counted(bridge.messages, "message")} in the last hour` : "Quiet"}</small>
    </div>
    <ul class="span">
      {bridge.members.map((member) => (
        <li key={`${member.account} ${member.room}`}>
          <svg viewBox="0 0 12 20" role="img">
            <title>{DIRECTIONS[member.mode]}</title>
            <path d="M6 0v20" />
            {member.mode !== "target" && <path d="M2.5 6.5 6 2l3.5 4.5" />}
            {member.mode !== "source" && <path d="M2.5 14.5 6 19l3.5-4.5" />}
          </svg>
          <div class={`end ${toneOf(member)}`}>
            <Room place={member} />
            <Backlog member={member} now={now} />
          </div>
        </li>
      ))}
    </ul>
  </li>
);

function Backlog({ member: { owner, report }, now }: { member: Member; now: number }): VNode | null {
  const facts = [
    owner?.state !== "connected" && owner?.state,
    report?.problem && (report.held ? "held" : report.behind ? "behind" : "retrying"),
    report?.oldestAt && `${number(report.queued)} queued for ${age(now - report.oldestAt)}`,
    report?.aside && `${number(report.aside)} stepped aside`,
    report?.failed && `${number(report.failed)} undelivered`,
  ].filter(Boolean);
  return facts.length > 0 ? <small>{facts.join(" · ")}</small> : null;
}
