import type { Config } from "../config/schema.ts";
import type { Remark } from "../envelope/events.ts";
import type { Clock, Log } from "../envelope/host.ts";
import type { Finding } from "../links/links.ts";
import type { Room, Route, Topology } from "../links/topology.ts";
import type { Store } from "../store/store.ts";
import type { Account } from "./accounts/account.ts";
import type { Intake } from "./inbound/intake.ts";
import type { FileLimit } from "./outbound/dependencies.ts";
import type { RoomQueues } from "./outbound/room-queues.ts";
import type { Spool } from "./outbound/spool.ts";
import type { Connections } from "./shared/connections.ts";
import type { Notices } from "./shared/notices.ts";
import type { Observer } from "./shared/observer.ts";
import type { Settings } from "./shared/settings.ts";
import type { Tallies } from "./shared/tallies.ts";

/** What the parts of the relay share. `config` and `topology` change on a reload, so they are read at each use. */
export interface Context {
  readonly config: Config;
  readonly settings: Settings;
  readonly connections: Connections;
  readonly topology: Topology;
  readonly store: Store;
  readonly clock: Clock;
  readonly log: Log;
  readonly observer: Observer;
  readonly intake: Intake;
  readonly queues: RoomQueues;
  readonly tallies: Tallies;
  readonly notices: Notices;
  readonly spool: Spool;
  /** One of the accounts that this instance owns. */
  account(name: string): Account | undefined;
  platformTitle(account: string): string;
  /** What the clock of the room's platform shows now, in Unix ms. */
  platformTime(room: Pick<Room, "account">): number;
  /** Whether a route from this account waits for its platform's clock to be read, which `relink` does. */
  isUndated(account: string): boolean;
  /** What was stamped before this has surely reached the age, whichever clock is wrong or has been stepped. */
  expiredBefore(ageMs: number, now?: number): number;
  /** If the post is a command to the account's bot, the way to start it. Starting it again does nothing. */
  commandIn(account: string, remark: Remark): (() => void) | undefined;
  /** Clears away what has expired outside the relay's own tables. */
  tidyAdded(): Promise<void>;
  /** Whether nobody else can have taken our accounts. A send needs this. */
  holdsLease(): boolean;
  relink(finding?: Finding): Promise<void>;
  /** Where a route takes less than `files.max_size` just now. */
  fileLimit(route: Route): Promise<FileLimit | undefined>;
}
