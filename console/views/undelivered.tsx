import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import type { FailurePage } from "../../src/console/api.ts";
import type { Choice, Settlement } from "../../src/operator/failures.ts";
import { call, useApi, withQuery } from "../api.ts";
import { linkTo } from "../location.ts";
import { Advice, Alert, Empty, Heading, Pager, Room, Time } from "../parts/basics.tsx";
import { counted, sentence } from "../words.ts";
import { platformOf, type ViewProps } from "./view.ts";

const REFRESH_MS = 3000;

const deliveries = ({ length }: readonly number[]): string => counted(length, "delivery", "deliveries");

export function UndeliveredView({ overview, isAdmin, query, refresh }: ViewProps): VNode {
  const [withText, setWithText] = useState(false);
  const [outcome, setOutcome] = useState<{ done?: string; error?: string }>({});
  const report = useRef<HTMLParagraphElement>(null);
  // Each reading of text is audited, so it is not repeated by itself.
  const path = withQuery("api/failures", { after: query.after, text: withText || undefined });
  const { data, error, reload } = useApi<FailurePage>(path, withText ? undefined : REFRESH_MS);
  const count = data?.failures.length;
  useEffect(() => {
    if (count !== undefined) refresh();
  }, [count]);

  async function settle(action: "retry" | "drop", ids: Choice): Promise<void> {
    const what = ids === "all" ? "every undelivered message" : "this message";
    if (action === "drop" && !confirm(`Give up ${what}? Its text is erased, and it cannot be retried.`)) return;
    try {
      const { done, unlinked } = await call<Omit<Settlement, "unknown">>(`api/failures/${action}`, "POST", { ids });
      const left = unlinked.length > 0 ? ` ${deliveries(unlinked)} left aside, for rooms that are not linked.` : "";
      setOutcome({ done: `${deliveries(done)} ${action === "retry" ? "queued again" : "dropped"}.${left}` });
    } catch (failure) {
      setOutcome({ error: (failure as Error).message });
    }
    // The button is about to go with its row.
    report.current?.focus();
    reload();
  }

  const buttons = (ids: Choice, retryable: boolean): VNode => (
    <>
      <button type="button" disabled={!retryable} onClick={() => settle("retry", ids)}>
        {ids === "all" ? "Retry all" : "Retry"}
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
        about="What was refused for good, oldest first. Later messages have gone on without it."
      >
        {isAdmin && (withText || Boolean(count)) && (
          <span class="actions">
            <label class="inline">
              <input type="checkbox" checked={withText} onChange={() => setWithText(!withText)} />
              Show text
            </label>
            {Boolean(count) && buttons("all", true)}
          </span>
        )}
      </Heading>
      <Alert text={outcome.error ?? error} />
      <p class="outcome" role="status" tabIndex={-1} ref={report}>
        {outcome.done}
      </p>
      {count === 0 && (
        <Empty title="Nothing has been set aside">
          A message that a platform refuses waits here with the reason. During an outage, messages stay in their queue
          instead.
        </Empty>
      )}
      {Boolean(count) && (
        <ul class="card rows" aria-label="Undelivered messages">
          {data?.failures.map(({ id, message, kind, failedAt, from, to, reason, retryable, text }) => (
            <li key={id} class="failure">
              <div>
                <p class="route">
                  {from ? <Room place={from} platform={platformOf(overview, from.account)} /> : "chatspan"}
                  <span class="faint">→</span>
                  <Room place={to} platform={platformOf(overview, to.account)} />
                </p>
                <p>
                  <Advice text={sentence(reason)} />
                </p>
                {text && <blockquote dir="auto">{text}</blockquote>}
                <small>
                  {kind} · <Time at={failedAt} />
                  {message !== null && " · "}
                  {message !== null && <a href={linkTo("trace", { q: message })}>Trace</a>}
                </small>
              </div>
              {isAdmin && <span class="actions">{buttons([id], retryable)}</span>}
            </li>
          ))}
        </ul>
      )}
      <Pager
        first={query.after && linkTo("undelivered")}
        next={data?.next !== undefined && linkTo("undelivered", { after: data.next })}
      />
    </>
  );
}
