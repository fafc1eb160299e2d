import type { Instance } from "../cluster/instance.ts";
import type { Clock } from "../envelope/clock.ts";
import type { RootLog } from "../log/log.ts";
import type { Runner } from "../store/db.ts";
import type { Meter } from "./usage/meter.ts";

/** What the console is given by the daemon. */
export interface Services {
  readonly instance: Instance;
  readonly store: Runner;
  readonly meter: Meter;
  readonly clock: Clock;
  readonly log: RootLog;
  readonly adminToken: string;
}
