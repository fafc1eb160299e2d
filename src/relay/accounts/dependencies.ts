import type { Remark } from "../../envelope/events.ts";
import type { Clock, Log } from "../../envelope/host.ts";
import type { Links } from "../../links/links.ts";
import type { Topology } from "../../links/topology.ts";
import type { Store } from "../../store/store.ts";
import type { Intake } from "../inbound/intake.ts";
import type { RoomQueues } from "../outbound/room-queues.ts";
import type { Connection, Connections } from "../shared/connections.ts";
import type { Notices } from "../shared/notices.ts";
import type { Observer } from "../shared/observer.ts";
import type { Settings } from "../shared/settings.ts";

/** What an account is given from outside. Each of its parts picks the few that it uses. */
export interface Dependencies {
  readonly settings: Settings;
  readonly topology: Topology;
  readonly links: Pick<Links, "identify" | "bind" | "move" | "retitle">;
  readonly connections: Connections;
  readonly store: Store;
  readonly clock: Clock;
  readonly log: Log;
  readonly observer: Observer;
  readonly notices: Notices;
  readonly intake: Intake;
  readonly queues: Pick<RoomQueues, "existing">;
  /** The account that is connected as this bot. */
  accountOf(owner: string): string | undefined;
  /** If the post is a command to the account's bot, the way to start it. Starting it again does nothing. */
  commandIn(account: string, remark: Remark): (() => void) | undefined;
}

/** An account, as its own parts see it. */
export interface Self extends Pick<Connection, "name" | "adapter" | "closeRoom" | "drop"> {
  readonly platform: string;
  /** For work that nobody awaits. Its failure costs the connection that it began on. */
  inBackground(work: Promise<unknown>): void;
}
