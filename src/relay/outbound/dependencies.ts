import type { Log } from "../../envelope/host.ts";
import type { Route } from "../../links/topology.ts";
import type { Store } from "../../store/store.ts";
import type { PlanDependencies } from "../plan/context.ts";
import type { Notices } from "../shared/notices.ts";
import type { Observer } from "../shared/observer.ts";
import type { Spool } from "./spool.ts";

/** What sending is given from outside. Each of its parts picks the few that it uses. */
export interface Dependencies extends PlanDependencies {
  readonly store: Store;
  readonly log: Log;
  readonly observer: Observer;
  readonly notices: Pick<Notices, "undelivered" | "warn">;
  readonly spool: Spool;
  /** Whether nobody else can have taken our accounts. A send needs this. */
  holdsLease(): boolean;
  /** Where a route takes less than `files.max_size` just now. */
  fileLimit(route: Route): Promise<FileLimit | undefined>;
}

export interface FileLimit {
  readonly bytes: number;
  /** Why a larger file stays behind, in words fit for the room to read. */
  readonly reason: string;
}
