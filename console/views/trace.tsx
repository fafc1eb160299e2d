import type { VNode } from "preact";
import type { Destination, Ignored, Trace } from "../../src/console/trace.ts";
import type { IgnoreReason } from "../../src/envelope/events.ts";
import type { Place } from "../../src/links/directory.ts";
import { useApi, withQuery } from "../api.ts";
import { Advice, Alert, Empty, Heading, Room, State, Time } from "../parts/basics.tsx";
import { Field, Filters } from "../parts/filters.tsx";
import { linkTo, type ViewProps } from "../view.ts";
import { duration, sentence } from "../words.ts";

const REFRESH_MS = 3000;

const FATES = { live: "delivered", removing: "being deleted", removed: "deleted", moderated: "deleted there" };

const REASONS: Readonly<Record<IgnoreReason, string>> = {
  own: "The bridge itself made it.",
  duplicate: "It had been seen before.",
  empty: "It has no words, file or location.",
  unsupported: "This kind of event cannot cross.",
  malformed: "It is not in the platform's documented form.",
  unauthorized: "It is not from the message's author.",
  filtered: "It matches the bridge's `ignore`.",
  switched_off: "The bridge's `mirror` or `moderation` is off for it.",
  before_link: "It happened before the rooms were linked.",
  target_only: "The bridge only writes to this room.",
  command: "It is a command to the bot.",
  stale: "A newer one had come first.",
  deleted: "The message had been deleted.",
  unknown_message: "The message did not appear within an hour.",
  unlinked: "Its room was unlinked, or its hook revoked, before it was taken in.",
  expired: "No instance took it in within `retention.failures`.",
  error: "Taking it in failed. The log has the cause.",
};

const anyOf = new Intl.ListFormat("en-GB", { type: "disjunction" });

const keyOf = ({ account, room }: Place): string => `${account} ${room}`;

export function TraceView({ overview, query: { q } }: ViewProps): VNode {
  const linked = overview.platforms.filter(({ hasLinks }) => hasLinks).map(({ title }) => title);
  const { data, error } = useApi<Trace[]>(q ? withQuery("api/trace", { q }) : undefined, REFRESH_MS);
  return (
    <>
      <Heading title="Trace" about="Where each copy of a message went and when, or why it did not." />
      <Filters values={{ q }} action="Trace">
        <Field label="Message id or link" name="q" required spellcheck={false} wide />
      </Filters>
      <Alert text={error} />
      {!q && (
        <Empty title="Paste a message's link or id">
          A link from {anyOf.format(linked)}, a platform's own id, or the <code>message</code> number from the log. The
          original and any of its copies lead to the same trace.
        </Empty>
      )}
      {data?.length === 0 && (
        <Empty title="No such message is known">
          Its room may not be linked, it may have been written before the link was made, or its record may have expired.
        </Empty>
      )}
      {data?.map((trace) => (
        <Journey key={trace.id ?? keyOf(trace.from)} trace={trace} />
      ))}
    </>
  );
}

function Journey({ trace }: { trace: Trace }): VNode {
  const { destinations, ignored, waiting } = trace;
  // An event that crossed nowhere stands where it happened; any other, at the room that it was kept from.
  const placeOf = ({ to, from }: Ignored): Place => to ?? from ?? trace.from;
  const ignoredAt = Map.groupBy(ignored, (it) => keyOf(placeOf(it)));
  const onward = new Map([...destinations.map(({ to }) => to), ...ignored.map(placeOf)].map((it) => [keyOf(it), it]));
  onward.delete(keyOf(trace.from));
  const eventsAt = (place: Place): VNode => {
    const destination = destinations.find(({ to }) => keyOf(to) === keyOf(place));
    return (
      <>
        {destination && <Arrivals destination={destination} writtenAt={trace.writtenAt ?? 0} />}
        {ignoredAt.get(keyOf(place))?.map((event, index) => (
          <IgnoredEvent key={index} event={event} />
        ))}
      </>
    );
  };
  return (
    <section aria-label={`Message ${trace.id ?? trace.nativeId}`}>
      <h2>
        Message <span class="faint">{trace.id}</span>
      </h2>
      <ol class="card rows">
        <li class="stop">
          <Room place={trace.from} />
          <div>
            <Origin trace={trace} />
            {eventsAt(trace.from)}
            {waiting.map(({ kind, receivedAt }, index) => (
              <p key={index}>
                <State tone="warn">{kind} waiting</State>
                <span>It waits up to an hour for the message to appear.</span>
                <Time at={receivedAt} />
              </p>
            ))}
            {destinations.length + ignored.length + waiting.length === 0 && (
              <small>It has no copy: it was dropped, was deleted before it left, or was ignored long ago.</small>
            )}
          </div>
        </li>
        {[...onward].map(([key, place]) => (
          <li key={key} class="stop onward">
            <Room place={place} />
            <div>{eventsAt(place)}</div>
          </li>
        ))}
      </ol>
    </section>
  );
}

const Origin = ({ trace }: { trace: Trace }): VNode => (
  <p>
    {trace.id === null ? (
      <State tone="idle">never recorded</State>
    ) : (
      <State tone="idle">
        written by <bdi>{trace.authorId}</bdi>
        {trace.revisedAt !== null && ", since edited"}
        {trace.deleted && ", since deleted"}
      </State>
    )}
    <bdi class="id">{trace.nativeId}</bdi>
    {trace.id !== null && <Time at={trace.writtenAt} />}
  </p>
);

const IgnoredEvent = ({ event: { kind, reason, ignoredAt, to } }: { event: Ignored }): VNode => (
  <p>
    <State tone={reason === "error" ? "err" : "idle"}>
      {kind} {to ? "not sent here" : "ignored"}: <code>{reason}</code>
    </State>
    <span>
      <Advice text={REASONS[reason]} />
    </span>
    <Time at={ignoredAt} />
  </p>
);

const Arrivals = ({ destination, writtenAt }: { destination: Destination; writtenAt: number }): VNode => (
  <>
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
    {destination.open.map(({ id, kind, acceptedAt, failedAt, reason, asideAt, trouble }) => {
      const cause = reason ?? trouble;
      const progress = asideAt === null ? "queued" : "stepped aside, still being tried";
      return (
        <p key={id}>
          <State tone={reason === null ? "warn" : "err"}>
            {kind} {reason === null ? progress : <a href={linkTo("undelivered", { after: id - 1 })}>set aside</a>}
          </State>
          <span>{cause !== null && <Advice text={sentence(cause)} />}</span>
          <Time at={failedAt ?? asideAt ?? acceptedAt} />
        </p>
      );
    })}
  </>
);
