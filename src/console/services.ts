import type { Instance } from "../cluster/instance.ts";
import type { Config } from "../config/schema.ts";
import type { Clock } from "../envelope/host.ts";
import type { Usage } from "../features/usage/usage.ts";
import type { RootLog } from "../lib/log/log.ts";
import type { Runner } from "../store/db.ts";

/** What the console is given by the daemon. */
export interface Services {
  readonly instance: Instance<Config>;
  readonly store: Runner;
  readonly usage: Usage;
  readonly clock: Clock;
  readonly log: RootLog;
  readonly adminToken: string;
}
