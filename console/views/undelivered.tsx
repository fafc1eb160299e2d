import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { FailurePage } from "../../src/console/api.ts";
import type { Choice } from "../../src/operator/failures.ts";
import type { Redirection } from "../../src/operator/redirect.ts";
import { call, useApi, withQuery } from "../api.ts";
import { linkTo } from "../location.ts";
import { Empty, Heading, Pager, Time } from "../parts/basics.tsx";
import { addressOf, DeliveryRow, deliveries, labelOf, ShowText, useAction } from "../parts/deliveries.tsx";
import type { ViewProps } from "./view.ts";

const REFRESH_MS = 3000;

type Answer = Pick<Redirection, "done" | "unlinked"> & Partial<Pick<Redirection, "left">>;

function leftovers({ unlinked, left }: Answer): string[] {
  if (left) return left.map(({ ids, reason }) => `${deliveries(ids)} left, as ${reason}.`);
  return unlinked.length > 0 ? [`${deliveries(unlinked)} left aside, for rooms that are not linked.`] : [];
}

export function UndeliveredView({ overview, isAdmin, query, refresh }: ViewProps): VNode {
  const [withText, setWithText] = useState(false);
  const [chosen, setChosen] = useState("");
  // Each reading of text is audited, so it is not repeated by itself.
  const path = withQuery("api/failures", { after: query.after, text: withText || undefined });
  const page = useApi<FailurePage>(path, withText ? undefined : REFRESH_MS);
  const [act, report] = useAction(page);
  const { failures, destinations = [], next } = page.data ?? {};
  const destination = destinations.find(({ to }) => addressOf(to) === chosen);
  const count = failures?.length;
  useEffect(() => {
    if (count !== undefined) refresh();
  }, [count]);

  function settle(action: "retry" | "drop", ids: Choice): void {
    const what = ids === "all" ? "every undelivered message" : "this message";
    const to = action === "retry" && destination ? chosen : undefined;
    const where = destination && labelOf(destination.to);
    if (action === "drop" && !confirm(`Give up ${what}? Its text is erased, and it cannot be retried.`)) return;
    if (to && ids === "all" && !confirm(`Send ${what} to ${where}, wherever its source is linked there?`)) return;
    void act(async () => {
      const answer = await call<Answer>(`api/failures/${action}`, "POST", { ids, to });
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
          <span class="actions wrapping">
            <ShowText checked={withText} onChange={setWithText} />
            {destinations.length > 0 && (
              <label class="inline">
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
            <DeliveryRow key={it.id} overview={overview} delivery={it} facts={<Time at={it.failedAt} />}>
              {isAdmin && buttons([it.id], destination ? destination.ids.includes(it.id) : it.retryable)}
            </DeliveryRow>
          ))}
        </ul>
      )}
      <Pager
        first={query.after && linkTo("undelivered")}
        next={next !== undefined && linkTo("undelivered", { after: next })}
      />
    </>
  );
}
