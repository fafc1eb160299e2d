import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { FailurePage } from "../../src/console/api.ts";
import type { Action, Choice, Settlement } from "../../src/operator/failures.ts";
import { Empty, Heading, Pager } from "../parts/basics.tsx";
import { addressOf, DeliveryRow, deliveries, labelOf, useListing } from "../parts/deliveries.tsx";
import { linkTo, type ViewProps } from "../view.ts";

const countOf = ({ failures }: FailurePage): number => failures.length;

function leftovers({ unlinked, left }: Omit<Settlement, "unknown">): string[] {
  if (left) return left.map(({ ids, reason }) => `${deliveries(ids)} left, as ${reason}.`);
  return unlinked.length > 0 ? [`${deliveries(unlinked)} left aside, for rooms that are not linked.`] : [];
}

export function UndeliveredView({ isAdmin, query: { after } }: ViewProps): VNode {
  const [chosen, setChosen] = useState("");
  const { data, withText, showText, report, act } = useListing("api/failures", { after }, countOf);
  const { failures, destinations = [], next } = data ?? {};
  const destination = destinations.find(({ to }) => addressOf(to) === chosen);
  const count = failures?.length;

  function settle(action: Action, ids: Choice): void {
    const what = ids === "all" ? "every undelivered message" : "this message";
    const to = action === "retry" && destination ? chosen : undefined;
    const where = destination && labelOf(destination.to);
    if (action === "drop" && !confirm(`Give up ${what}? Its text is erased, and it cannot be retried.`)) return;
    if (to && ids === "all" && !confirm(`Send ${what} to ${where}, wherever its source is linked there?`)) return;
    act(action, { ids, to }, (answer: Omit<Settlement, "unknown">) => {
      const done = action === "retry" ? `queued again${to ? `, for ${where}` : ""}` : "dropped";
      return [`${deliveries(answer.done)} ${done}.`, ...leftovers(answer)].join(" ");
    });
  }

  const buttons = (ids: Choice, retryable: boolean): VNode => (
    <>
      <button type="button" disabled={!retryable} onClick={() => settle("retry", ids)}>
        {ids === "all" ? "Retry all" : "Retry"}
        {destination && " there"}
      </button>
      <button type="button" class="danger" onClick={() => settle("drop", ids)}>
        {ids === "all" ? "Drop all" : "Drop"}
      </button>
    </>
  );

  return (
    <>
      <Heading
        title="Undelivered"
        about="What was refused, given up or skipped, oldest first. Later messages have gone on without it."
      >
        {isAdmin && (withText || Boolean(count)) && (
          <span class="row wrap">
            {showText}
            {destinations.length > 0 && (
              <label class="row">
                Retry into
                <select value={destination ? chosen : ""} onChange={(event) => setChosen(event.currentTarget.value)}>
                  <option value="">its own room</option>
                  {destinations.map(({ to }) => (
                    <option key={addressOf(to)} value={addressOf(to)}>
                      {labelOf(to)}
                    </option>
                  ))}
                </select>
              </label>
            )}
            {Boolean(count) && buttons("all", true)}
          </span>
        )}
      </Heading>
      {report}
      {count === 0 && (
        <Empty title="Nothing has been set aside">
          A message that a platform refuses waits here with the reason. During an outage, messages stay in their{" "}
          <a href={linkTo("queue")}>queue</a> instead.
        </Empty>
      )}
      {Boolean(count) && (
        <ul class="card rows" aria-label="Undelivered messages">
          {failures?.map((it) => (
            <DeliveryRow key={it.id} delivery={it} at={it.failedAt}>
              {isAdmin && buttons([it.id], destination ? destination.ids.includes(it.id) : it.retryable)}
            </DeliveryRow>
          ))}
        </ul>
      )}
      <Pager by="after" next={next} />
    </>
  );
}
