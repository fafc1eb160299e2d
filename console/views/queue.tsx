import type { VNode } from "preact";
import type { Queued, QueueListing, Skipping } from "../../src/operator/queue.ts";
import { Empty, Heading, State, type Tone } from "../parts/basics.tsx";
import { addressOf, DeliveryRow, deliveries, labelOf, useListing } from "../parts/deliveries.tsx";
import { Choice, Filters } from "../parts/filters.tsx";
import { linkTo, type ViewProps } from "../view.ts";
import { number } from "../words.ts";

const TONES: Record<Queued["state"], Tone> = { waiting: "idle", sending: "ok", "in doubt": "warn", aside: "warn" };

function withoutRepeatedCure(delivery: Queued, index: number, all: readonly Queued[]): Queued {
  const first = all.findIndex(({ cure, to }) => cure === delivery.cure && addressOf(to) === addressOf(delivery.to));
  return first < index ? { ...delivery, cure: undefined } : delivery;
}

export function QueueView({ overview, isAdmin, query }: ViewProps): VNode {
  const room = query.room || undefined;
  const { data, withText, showText, report, act } = useListing<QueueListing>("api/queue", { room }, (it) => it.total);
  const { deliveries: shown = [], total } = data ?? {};
  const places = overview.status.accounts.flatMap(({ name, rooms }) => rooms.map((it) => ({ ...it, account: name })));
  const offered = [...places.filter((it) => it.queued > 0 || addressOf(it) === room), ...shown.map(({ to }) => to)];
  const labels = new Map(offered.map((it) => [addressOf(it), labelOf(it)]));
  if (room && !labels.has(room)) labels.set(room, room);

  function skip(selection: { ids: number[] } | { room: string }): void {
    if ("room" in selection && !confirm(`Move everything that waits for ${labels.get(selection.room)} to Undelivered?`))
      return;
    act("skip", selection, ({ done, attempted }: Omit<Skipping, "unknown">) => {
      const doubt = attempted.length > 0 ? ` ${deliveries(attempted)} had been tried, and may have arrived.` : "";
      return `${deliveries(done)} moved to Undelivered.${doubt}`;
    });
  }

  return (
    <>
      <Heading title="Queue" about="What waits to be delivered, and why, oldest first.">
        {isAdmin && (withText || shown.length > 0) && (
          <span class="row wrap">
            {showText}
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
          <Choice label="Room" name="room" all="All" options={[...labels.keys()]} titleOf={(it) => labels.get(it)} />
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
            <DeliveryRow key={it.id} delivery={it} at={it.acceptedAt} detail={`delivery ${it.id}`}>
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
