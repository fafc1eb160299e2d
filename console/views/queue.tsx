import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { Queued, QueueListing, Skipping } from "../../src/operator/queue.ts";
import { call, useApi, withQuery } from "../api.ts";
import { linkTo } from "../location.ts";
import { Empty, Heading, State, Time, type Tone } from "../parts/basics.tsx";
import { addressOf, DeliveryRow, deliveries, labelOf, ShowText, useAction } from "../parts/deliveries.tsx";
import { Choice, Filters } from "../parts/filters.tsx";
import { number } from "../words.ts";
import type { ViewProps } from "./view.ts";

const REFRESH_MS = 3000;

const TONES: Record<Queued["state"], Tone> = { waiting: "idle", sending: "ok", "in doubt": "warn", aside: "warn" };

function withoutRepeatedCure(delivery: Queued, index: number, all: readonly Queued[]): Queued {
  const first = all.findIndex(({ cure, to }) => cure === delivery.cure && addressOf(to) === addressOf(delivery.to));
  return first < index ? { ...delivery, cure: undefined } : delivery;
}

export function QueueView({ overview, isAdmin, query, refresh }: ViewProps): VNode {
  const room = query.room || undefined;
  const [withText, setWithText] = useState(false);
  // Each reading of text is audited, so it is not repeated by itself.
  const path = withQuery("api/queue", { room, text: withText || undefined });
  const listing = useApi<QueueListing>(path, withText ? undefined : REFRESH_MS);
  const [act, report] = useAction(listing);
  const { deliveries: shown = [], total } = listing.data ?? {};
  useEffect(() => {
    if (total !== undefined) refresh();
  }, [total]);
  const places = overview.status.accounts.flatMap(({ name, rooms }) => rooms.map((it) => ({ ...it, account: name })));
  const offered = [...places.filter((it) => it.queued > 0 || addressOf(it) === room), ...shown.map(({ to }) => to)];
  const labels = new Map(offered.map((it) => [addressOf(it), labelOf(it)]));
  if (room && !labels.has(room)) labels.set(room, room);

  function skip(selection: { ids: number[] } | { room: string }): void {
    if ("room" in selection && !confirm(`Move everything that waits for ${labels.get(selection.room)} to Undelivered?`))
      return;
    void act(async () => {
      const { done, attempted } = await call<Omit<Skipping, "unknown">>("api/queue/skip", "POST", selection);
      const doubt = attempted.length > 0 ? ` ${deliveries(attempted)} had been tried, and may have arrived.` : "";
      return `${deliveries(done)} moved to Undelivered.${doubt}`;
    });
  }

  return (
    <>
      <Heading title="Queue" about="What waits to be delivered, and why, oldest first.">
        {isAdmin && (withText || shown.length > 0) && (
          <span class="actions wrapping">
            <ShowText checked={withText} onChange={setWithText} />
            {room && shown.length > 0 && (
              <button type="button" onClick={() => skip({ room })}>
                Skip all for this room
              </button>
            )}
          </span>
        )}
      </Heading>
      {labels.size > 0 && (
        <Filters values={query}>
          <Choice label="Room" name="room" options={[["", "All"], ...labels]} />
        </Filters>
      )}
      {report}
      {total === 0 && (
        <Empty title="Nothing is waiting">
          A message stays here until its room has taken it. One that is skipped moves to{" "}
          <a href={linkTo("undelivered")}>Undelivered</a>, where it can be retried.
        </Empty>
      )}
      {total !== undefined && total > shown.length && (
        <p class="faint">
          {number(shown.length)} of {number(total)} are shown, from the front of each room's queue.
        </p>
      )}
      {shown.length > 0 && (
        <ul class="card rows" aria-label="Queued messages">
          {shown.map(withoutRepeatedCure).map((it) => (
            <DeliveryRow key={it.id} overview={overview} delivery={it} facts={<Facts delivery={it} />}>
              <State tone={TONES[it.state]}>{it.state}</State>
              {isAdmin && (
                <button type="button" onClick={() => skip({ ids: [it.id] })}>
                  Skip
                </button>
              )}
            </DeliveryRow>
          ))}
        </ul>
      )}
    </>
  );
}

const Facts = ({ delivery: { id, acceptedAt } }: { delivery: Queued }): VNode => (
  <>
    <Time at={acceptedAt} /> · delivery {id}
  </>
);
