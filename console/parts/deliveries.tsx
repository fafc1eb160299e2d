import type { ComponentChildren, VNode } from "preact";
import { useRef, useState } from "preact/hooks";
import type { Overview } from "../../src/console/overview.ts";
import type { Place } from "../../src/links/directory.ts";
import type { Queued } from "../../src/operator/queue.ts";
import { linkTo } from "../location.ts";
import { platformOf } from "../views/view.ts";
import { counted, sentence } from "../words.ts";
import { Advice, Alert, Room } from "./basics.tsx";

// What the views of queued and of undelivered messages share.

export const deliveries = ({ length }: readonly number[]): string => counted(length, "delivery", "deliveries");

/** As the API takes a room. */
export const addressOf = ({ account, room }: Place): string => `${account}:${room}`;

/** For a choice among rooms, where two may have one title. */
export const labelOf = (place: Place): string =>
  place.title && place.title !== place.room ? `${place.title} (${addressOf(place)})` : addressOf(place);

interface RowProps {
  readonly overview: Overview;
  readonly delivery: Pick<Queued, "message" | "kind" | "from" | "to" | "reason" | "cure" | "text">;
  /** Follow its kind, in small print. */
  readonly facts: ComponentChildren;
  /** Its buttons. */
  readonly children?: ComponentChildren;
}

export function DeliveryRow({ overview, delivery, facts, children }: RowProps): VNode {
  const { message, kind, from, to, reason, cure, text } = delivery;
  return (
    <li class="delivery">
      <div>
        <p class="route">
          {from ? <Room place={from} platform={platformOf(overview, from.account)} /> : "chatspan"}
          <span class="faint">→</span>
          <Room place={to} platform={platformOf(overview, to.account)} />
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
          {kind} · {facts}
          {message !== null && " · "}
          {message !== null && <a href={linkTo("trace", { q: message })}>Trace</a>}
        </small>
      </div>
      {children && <span class="actions">{children}</span>}
    </li>
  );
}

export const ShowText = ({ checked, onChange }: { checked: boolean; onChange(checked: boolean): void }): VNode => (
  <label class="inline">
    <input type="checkbox" checked={checked} onChange={() => onChange(!checked)} />
    Show text
  </label>
);

/** A way to run an admin's action, which resolves to a sentence, and the lines that show how it went. */
export function useAction({
  error,
  reload,
}: {
  readonly error?: string;
  reload(): void;
}): [act: (action: () => Promise<string>) => Promise<void>, report: VNode] {
  const [outcome, setOutcome] = useState<{ done?: string; error?: string }>({});
  const line = useRef<HTMLParagraphElement>(null);
  async function act(action: () => Promise<string>): Promise<void> {
    try {
      setOutcome({ done: await action() });
    } catch (failure) {
      setOutcome({ error: (failure as Error).message });
    }
    // The button is about to go with its row.
    line.current?.focus();
    reload();
  }
  const report = (
    <>
      <Alert text={outcome.error ?? error} />
      <p class="outcome" role="status" tabIndex={-1} ref={line}>
        {outcome.done}
      </p>
    </>
  );
  return [act, report];
}
