import type { Delivery } from "../../envelope/delivery.ts";
import type { IgnoreReason, RoomEvent } from "../../envelope/events.ts";
import type { Room, Route } from "../../links/topology.ts";

export type Outcome = "delivered" | "skipped" | "failed";

/** Hears what the relay does, for metrics and usage. It must be quick and must not throw. */
export interface Observer {
  accepted(room: Room, event: RoomEvent): void;
  ignored(account: string, reason: IgnoreReason): void;
  finished(room: Room, delivery: Delivery, outcome: Outcome, delayMs: number, route: Route | undefined): void;
  /** A file has arrived. */
  carried(route: Route, bytes: number): void;
  retried(room: Room): void;
  /** A send whose outcome was unknown has been looked for. After "unsettled" it is sent again, and may be doubled. */
  settled(room: Room, result: "found" | "absent" | "unsettled"): void;
  /** A send was still under way when this instance's lease ended, so the next owner may have repeated it. */
  outlivedLease(room: Room): void;
  throttled(account: string, ms: number): void;
}

/** Lets a second observer hear some of what the first does. */
export function combineObservers(
  first: Observer,
  second: Pick<Observer, "accepted" | "finished" | "carried">,
): Observer {
  return {
    accepted(room, event) {
      first.accepted(room, event);
      second.accepted(room, event);
    },
    finished(room, delivery, outcome, delayMs, route) {
      first.finished(room, delivery, outcome, delayMs, route);
      second.finished(room, delivery, outcome, delayMs, route);
    },
    carried(route, bytes) {
      first.carried(route, bytes);
      second.carried(route, bytes);
    },
    ignored: (account, reason) => first.ignored(account, reason),
    retried: (room) => first.retried(room),
    settled: (room, result) => first.settled(room, result),
    outlivedLease: (room) => first.outlivedLease(room),
    throttled: (account, ms) => first.throttled(account, ms),
  };
}
