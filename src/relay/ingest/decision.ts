import { SKEW_TOLERANCE_MS } from "../../envelope/server-clock.ts";
import type { Change } from "../../store/change.ts";
import { type Context, newDelivery } from "../context.ts";
import type { Delivery, Task } from "../task.ts";
import type { Room, Route } from "../topology.ts";

/** A change whose deliveries have no ids yet: those are drawn at the moment of submitting it. */
export interface Decision extends Pick<Change, "statements"> {
  readonly original?: Omit<NonNullable<Change["message"]>, "id">;
  /** The message that the tasks are about, unless that is the new `original`. */
  readonly messageId?: number;
  readonly tasks?: readonly (readonly [Route, Task])[];
  /** Sets the deliveries aside for the operator from the start. */
  readonly withheld?: string;
}

export const NOTHING: Decision = {};

/** The room's routes that were already linked when something happened there. */
export function routesAt(_context: Pick<Context, "topology">, room: Room, at: number): Route[] {
  return [...room.routes.values()].filter((route) => route.start <= at);
}

/**
 * Whether an event is older than one that was stamped `other`. A stamp that lies in the platform's future came from
 * a clock that was wrong, or has been stepped back since, and so orders nothing.
 */
export function precedes(context: Pick<Context, "platformTime">, room: Room, at: number, other: number): boolean {
  return at < other && other <= context.platformTime(room) + SKEW_TOLERANCE_MS;
}

export const along = (routes: readonly Route[], task: Task): [Route, Task][] => routes.map((route) => [route, task]);

export function toChange(context: Context, decision: Decision): Change {
  const message = decision.original && { ...decision.original, id: context.store.newId() };
  const messageId = message?.id ?? decision.messageId ?? null;
  const deliveries = (decision.tasks ?? []).map(([{ source, target }, task]): Delivery => {
    return newDelivery(context, { roomId: target.id, sourceId: source.id, messageId, task, reason: decision.withheld });
  });
  return { message, deliveries, statements: decision.statements };
}
