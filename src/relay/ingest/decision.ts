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
export function routesAt(context: Pick<Context, "topology">, room: Room, at: number): Route[] {
  const ourTime = at - context.topology.skew(room);
  return [...room.routes.values()].filter((route) => route.since <= ourTime);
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
