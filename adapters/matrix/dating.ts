import { SKEW_TOLERANCE_MS } from "../../src/lib/server-clock.ts";
import { type MatrixEvent, redactionTarget, relationOf } from "./schemas.ts";

/** A stretch of one room's stream. Its times are by our homeserver's clock. */
export interface Stretch {
  /** When the stream stood at its beginning. Undefined where that is not known. */
  readonly from: number | undefined;
  readonly now: number;
  /** Whether our homeserver stamps this sender's events. */
  isLocal(sender: string): boolean;
}

/**
 * How many of the events came before the moment `start`. Each server stamps its own events, so this goes by their
 * order, and believes a stamp only if it fits the time in which the event must have arrived.
 */
function countBefore(events: readonly MatrixEvent[], start: number, { from, now, isLocal }: Stretch): number {
  if (from !== undefined && from >= start) return 0;
  const fits = ({ origin_server_ts: at }: MatrixEvent): boolean =>
    at >= (from ?? -Infinity) - SKEW_TOLERANCE_MS && at <= now + SKEW_TOLERANCE_MS;
  const isBefore = (event: MatrixEvent): boolean => fits(event) && event.origin_server_ts < start;
  const lastLocal = events.findLastIndex((event) => isLocal(event.sender) && isBefore(event));
  const first = events.findIndex(
    (event, index) => fits(event) && !isBefore(event) && (index > lastLocal || isLocal(event.sender)),
  );
  const surelyAfter = first < 0 ? events.length : first;
  // Without a beginning, an odd stamp may be of any age. With one, it is given the benefit of the doubt.
  return from === undefined ? surelyAfter : events.slice(0, surelyAfter).findLastIndex(isBefore) + 1;
}

/** When the oldest and the newest of a room's links were made. */
export interface Links {
  readonly oldest: number;
  readonly newest: number;
}

/** Corrects the stamps that lie in the future, or would put an event on the wrong side of a link. */
export function dated(events: readonly MatrixEvent[], { oldest, newest }: Links, stretch: Stretch): MatrixEvent[] {
  const { from = -Infinity, now } = stretch;
  const old = countBefore(events, oldest, stretch);
  const between = countBefore(events.slice(old), newest, { ...stretch, from: Math.max(from, oldest) });
  const boundsAt = (index: number): [number, number] => {
    if (index < old) return [0, oldest - 1];
    return index < old + between ? [oldest, newest - 1] : [newest, Math.max(newest, now + SKEW_TOLERANCE_MS)];
  };
  return events.map((event, index) => {
    const [least, most] = boundsAt(index);
    const stamp = event.origin_server_ts;
    if (stamp >= least && stamp <= most) return event;
    // An edit or a reaction is moved no further than need be, since the next one's stamp is compared with it.
    if (stamp < least && isFollowUp(event)) return { ...event, origin_server_ts: least };
    // The last stretch's events may be dated at `from`, and an unpin with its pin's time would pass for a duplicate.
    const arrivedAt = Math.max(least, stamp > most ? Math.min(now, most) : from + 0.5);
    // The fraction keeps their order.
    return { ...event, origin_server_ts: arrivedAt + (index + 1) / 1000 };
  });
}

const isFollowUp = (event: MatrixEvent): boolean =>
  redactionTarget(event) !== undefined || ["m.replace", "m.annotation"].includes(relationOf(event).rel_type ?? "");
