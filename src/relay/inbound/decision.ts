import type { Delivery, Task } from "../../envelope/delivery.ts";
import type { IgnoreReason, Remark } from "../../envelope/events.ts";
import type { Clock, Log } from "../../envelope/host.ts";
import { SKEW_TOLERANCE_MS } from "../../lib/server-clock.ts";
import type { Room, Route, Topology } from "../../links/topology.ts";
import type { Change } from "../../store/change.ts";
import type { Query } from "../../store/db.ts";
import type { Store } from "../../store/store.ts";
import type { RoomQueues } from "../outbound/room-queues.ts";
import type { Connections } from "../shared/connections.ts";
import type { Notices } from "../shared/notices.ts";
import type { Observer } from "../shared/observer.ts";
import type { Tallies } from "../shared/tallies.ts";

export interface Dependencies {
  readonly topology: Topology;
  readonly connections: Connections;
  readonly store: Store;
  readonly clock: Clock;
  readonly log: Log;
  readonly observer: Observer;
  readonly notices: Notices;
  readonly tallies: Tallies;
  readonly queues: Pick<RoomQueues, "submitted" | "stepRecorded" | "whilePaused">;
  commandIn(account: string, remark: Remark): (() => void) | undefined;
}

/** Runs a query once all that the room has submitted is committed. */
export type Read = <T>(query: Query<T>) => Promise<T>;

/** What becomes of an event on one route or, without a `route`, on all. */
export type Fate =
  | { readonly route: Route; readonly task: Task }
  /** It reaches the route's target in a tally, which is queued later. */
  | { readonly route: Route; readonly tallied: true }
  | { readonly route?: Route; readonly ignored: IgnoreReason };

/** Never empty, so that no event can be dropped without a reason. */
export type Fates = readonly [Fate, ...Fate[]];

/** A change whose deliveries have no ids yet: those are drawn at the moment of submitting it. */
export interface Decision extends Pick<Change, "statements"> {
  readonly fates: Fates;
  readonly original?: Omit<NonNullable<Change["message"]>, "id">;
  /** The message that the tasks are about, unless that is the new `original`. */
  readonly messageId?: number;
  /** Makes the deliveries failed from the start, for the operator to decide on. */
  readonly withheld?: string;
  /** Called once its deliveries are committed, and not at all for a duplicate. */
  accepted?(deliveries: readonly Delivery[]): Promise<void>;
}

export const ignore = (reason: IgnoreReason): Decision => ({ fates: [{ ignored: reason }] });

export const crosses = (fates: Fates): boolean => fates.some((fate) => !("ignored" in fate));

/** The room's routes that were already linked when something happened there. */
export function routesAt(room: Room, at: number): Route[] {
  return [...room.routes.values()].filter((route) => route.start <= at);
}

/**
 * Whether an event is older than one that was stamped `other`. A stamp that lies in the platform's future came from
 * a clock that was wrong, or has been stepped back since, and so orders nothing.
 */
export function precedes(deps: Pick<Dependencies, "connections">, room: Room, at: number, other: number): boolean {
  return at < other && !isFuture(deps, room, other);
}

export function isFuture(deps: Pick<Dependencies, "connections">, room: Room, at: number): boolean {
  return at > deps.connections.platformTime(room) + SKEW_TOLERANCE_MS;
}

/** Why nothing crosses from a room when `routesAt` is empty. */
export const whyUnrouted = (room: Room): IgnoreReason => (room.routes.size > 0 ? "before_link" : "target_only");

/** An event's fate on each of its room's routes. Those that were `linked` at its time are judged one by one. */
export function judgeRoutes(
  room: Room,
  linked: readonly Route[],
  judge: (route: Route) => Task | "tallied" | IgnoreReason,
): Fates {
  const [first, ...others] = linked.map((route): Fate => {
    const verdict = judge(route);
    if (verdict === "tallied") return { route, tallied: true };
    return typeof verdict === "string" ? { route, ignored: verdict } : { route, task: verdict };
  });
  if (!first) return [{ ignored: whyUnrouted(room) }];
  const later = linked.length < room.routes.size ? [...room.routes.values()].filter((it) => !linked.includes(it)) : [];
  return [first, ...others, ...later.map((route): Fate => ({ route, ignored: "before_link" }))];
}
