import type { Adapter } from "../../envelope/adapter.ts";
import type { Delivery, Step } from "../../envelope/delivery.ts";
import type { Clock } from "../../envelope/host.ts";
import type { Route, Topology } from "../../links/topology.ts";
import type { Statement } from "../../store/db.ts";
import type { Store } from "../../store/store.ts";
import type { Connections } from "../shared/connections.ts";
import type { Settings } from "../shared/settings.ts";

/** What planning reads. It changes nothing, and makes no request but to a message's source. */
export interface PlanDependencies {
  readonly settings: Settings;
  readonly topology: Topology;
  readonly connections: Connections;
  readonly store: Pick<Store, "run">;
  readonly clock: Clock;
}

/** Where a delivery is going, and what can be done there. */
export interface PlanContext extends PlanDependencies {
  readonly route: Route;
  readonly adapter: Adapter;
  readonly messageId: number;
}

/** A task as the requests that carry it out on one platform, with each missing ability's fallback chosen. */
export interface Draft {
  readonly steps: readonly Step[];
  /** Committed with the plan, before the first step. */
  readonly statements?: readonly Statement[];
}

/** Undefined for a notice, and once the delivery's route is gone. */
export function planContext(
  deps: PlanDependencies,
  { sourceId, roomId, messageId }: Delivery,
): PlanContext | undefined {
  const { settings, topology, connections, store, clock } = deps;
  const route = topology.route(sourceId, roomId);
  const adapter = route && connections.get(route.target.account)?.adapter;
  if (!route || !adapter || messageId === null) return undefined;
  return { settings, topology, connections, store, clock, route, adapter, messageId };
}
