import type { ComponentChildren, VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import type { Place } from "../../src/links/directory.ts";
import type { Queued } from "../../src/operator/queue.ts";
import { call, type Parameters, useApi, withQuery } from "../api.ts";
import { linkTo, useView } from "../view.ts";
import { counted, sentence } from "../words.ts";
import { Advice, Alert, Room, Time } from "./basics.tsx";

// What the views of queued and of undelivered messages share.

const REFRESH_MS = 3000;

export const deliveries = ({ length }: readonly number[]): string => counted(length, "delivery", "deliveries");

/** As the API takes a room. */
export const addressOf = ({ account, room }: Place): string => `${account}:${room}`;

/** For a choice among rooms, where two may have one title. */
export const labelOf = (place: Place): string =>
  place.title && place.title !== place.room ? `${place.title} (${addressOf(place)})` : addressOf(place);

interface RowProps {
  readonly delivery: Pick<Queued, "message" | "kind" | "from" | "to" | "reason" | "cure" | "text">;
  readonly at: number;
  /** Follows the time, in small print. */
  readonly detail?: string;
  /** Its buttons. */
  readonly children?: ComponentChildren;
}

export function DeliveryRow({ delivery, at, detail, children }: RowProps): VNode {
  const { message, kind, from, to, reason, cure, text } = delivery;
  return (
    <li class="delivery wrap">
      <div class="stack">
        <p class="line wrap">
          {from ? <Room place={from} /> : "chatspan"}
          <span class="faint">→</span>
          <Room place={to} />
        </p>
        <p>
          <Advice text={sentence(reason)} />
        </p>
        {cure && (
          <p class="faint">
            <Advice text={cure} />
          </p>
        )}
        {text && <blockquote dir="auto">{text}</blockquote>}
        <small>
          {kind} · <Time at={at} />
          {detail && ` · ${detail}`}
          {message !== null && " · "}
          {message !== null && <a href={linkTo("trace", { q: message })}>Trace</a>}
        </small>
      </div>
      {children && <span class="actions row">{children}</span>}
    </li>
  );
}

interface Listing<T> {
  readonly data?: T;
  readonly withText: boolean;
  readonly showText: VNode;
  /** The lines that show how the last action went. */
  readonly report: VNode;
  /** Posts an admin's action, and reports its answer as a sentence. */
  act<Answer>(action: string, body: object, tell: (answer: Answer) => string): void;
}

/** Keeps a list of deliveries fresh, and with it the overview whenever their `count` changes. */
export function useListing<T>(path: string, parameters: Parameters, count: (data: T) => number): Listing<T> {
  const { refresh } = useView();
  const [withText, setWithText] = useState(false);
  const [outcome, setOutcome] = useState<{ done?: string; error?: string }>({});
  const line = useRef<HTMLParagraphElement>(null);
  const address = withQuery(path, { ...parameters, text: withText || undefined });
  // Each reading of text is audited, so it is not repeated by itself.
  const { data, error, reload } = useApi<T>(address, withText ? undefined : REFRESH_MS);
  useEffect(() => {
    if (data) refresh();
  }, [data && count(data)]);

  async function act<Answer>(action: string, body: object, tell: (answer: Answer) => string): Promise<void> {
    try {
      setOutcome({ done: tell(await call(`${path}/${action}`, "POST", body)) });
    } catch (failure) {
      setOutcome({ error: (failure as Error).message });
    }
    // The button is about to go with its row.
    line.current?.focus();
    reload();
  }
  const showText = (
    <label class="row">
      <input type="checkbox" checked={withText} onChange={() => setWithText(!withText)} />
      Show text
    </label>
  );
  const report = (
    <>
      <Alert text={outcome.error ?? error} />
      <p class="outcome" role="status" tabIndex={-1} ref={line}>
        {outcome.done}
      </p>
    </>
  );
  return { data, withText, showText, report, act };
}
