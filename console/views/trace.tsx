import type { VNode } from "preact";
import type { Overview } from "../../src/console/overview.ts";
import type { Destination, Trace } from "../../src/console/trace/trace.ts";
import { useApi, withQuery } from "../api.ts";
import { linkTo } from "../location.ts";
import { Advice, Alert, Empty, Heading, Room, State, Time } from "../parts/basics.tsx";
import { Filters } from "../parts/filters.tsx";
import { duration, sentence } from "../words.ts";
import { platformOf, type ViewProps } from "./view.ts";

const REFRESH_MS = 3000;

const FATES = { live: "delivered", removing: "being deleted", removed: "deleted", moderated: "deleted there" };

export function TraceView({ overview, query: { q } }: ViewProps): VNode {
  const { data, error } = useApi<Trace[]>(q ? withQuery("api/trace", { q }) : undefined, REFRESH_MS);
  return (
    <>
      <Heading title="Trace" about="Where each copy of a message went, and when." />
      <Filters values={{ q }} action="Trace">
        <label class="wide">
          Message id or link
          <input name="q" required spellcheck={false} autocomplete="off" />
        </label>
      </Filters>
      <Alert text={error} />
      {!q && (
        <Empty title="Paste a message's link or id">
          A link from Slack or Matrix, a platform's own id, or the <code>message</code> number from the log. The
          original and any of its copies lead to the same trace.
        </Empty>
      )}
      {data?.length === 0 && (
        <Empty title="No such message is known">
          Its room may not be linked, it may have been written before the link was made, or it may be older than{" "}
          <code>retention.mappings</code>.
        </Empty>
      )}
      {data?.map((trace) => (
        <Journey key={trace.id} trace={trace} overview={overview} />
      ))}
    </>
  );
}

const Journey = ({ trace, overview }: { trace: Trace; overview: Overview }): VNode => (
  <section aria-label={`Message ${trace.id}`}>
    <h2>
      Message <span class="faint">{trace.id}</span>
    </h2>
    <ol class="card rows">
      <li class="stop">
        <Room place={trace.from} platform={platformOf(overview, trace.from.account)} />
        <div>
          <p>
            <State tone="idle">
              written by <bdi>{trace.authorId}</bdi>
              {trace.revisedAt !== null && ", since edited"}
              {trace.deleted && ", since deleted"}
            </State>
            <bdi class="id">{trace.nativeId}</bdi>
            <Time at={trace.writtenAt} />
          </p>
          {trace.destinations.length === 0 && (
            <small>It has no copy: it was ignored, dropped, or deleted before it left.</small>
          )}
        </div>
      </li>
      {trace.destinations.map((destination) => (
        <li key={`${destination.to.account} ${destination.to.room}`} class="stop onward">
          <Room place={destination.to} platform={platformOf(overview, destination.to.account)} />
          <Arrivals destination={destination} writtenAt={trace.writtenAt} />
        </li>
      ))}
    </ol>
  </section>
);

const Arrivals = ({ destination, writtenAt }: { destination: Destination; writtenAt: number }): VNode => (
  <div>
    {destination.parts.map(({ role, state, nativeId, sentAt }) => (
      <p key={nativeId}>
        <State tone={state === "live" ? "ok" : "idle"}>
          {role} {FATES[state]}
          {state === "live" && ` after ${duration(sentAt - writtenAt)}`}
        </State>
        <bdi class="id">{nativeId}</bdi>
        <Time at={sentAt} />
      </p>
    ))}
    {destination.open.map(({ id, kind, acceptedAt, failedAt, reason }) => (
      <p key={id}>
        <State tone={reason === null ? "warn" : "err"}>
          {kind} {reason === null ? "queued" : <a href={linkTo("undelivered", { after: id - 1 })}>set aside</a>}
        </State>
        <span>{reason !== null && <Advice text={sentence(reason)} />}</span>
        <Time at={failedAt ?? acceptedAt} />
      </p>
    ))}
  </div>
);
