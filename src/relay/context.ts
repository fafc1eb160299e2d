import type { Config } from "../config/schema.ts";
import type { Clock } from "../envelope/clock.ts";
import type { Remark, RoomEvent } from "../envelope/events.ts";
import type { IgnoreReason } from "../envelope/fates.ts";
import type { Log } from "../envelope/host.ts";
import type { Store } from "../store/store.ts";
import type { Account } from "./accounts/account.ts";
import type { Intake } from "./ingest/intake.ts";
import type { Finding } from "./linking.ts";
import type { Notices } from "./notices.ts";
import type { RoomQueues } from "./outbound/room-queues.ts";
import type { Spool } from "./outbound/spool.ts";
import type { Tallies } from "./tallies.ts";
import type { Delivery } from "./task.ts";
import type { Room, Route, Topology } from "./topology.ts";

/** What the parts of the relay share. `config` and `topology` change on a reload, so they are read at each use. */
export interface Context {
  readonly config: Config;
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
  /** Keeps the topology as it is while `task` decides on deliveries and submits them. */
  whileLinked<T>(task: () => T | Promise<T>): Promise<T>;
  relink(finding?: Finding): Promise<void>;
  /** Where a route takes less than `files.max_size` just now. */
  fileLimit(route: Route): Promise<FileLimit | undefined>;
}

export interface FileLimit {
  readonly bytes: number;
  /** Why a larger file stays behind, in words fit for the room to read. */
  readonly reason: string;
}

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
export function overheard(first: Observer, second: Pick<Observer, "accepted" | "finished" | "carried">): Observer {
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

export function newDelivery(
  context: Pick<Context, "store" | "clock">,
  fields: Pick<Delivery, "roomId" | "sourceId" | "messageId" | "task"> & { readonly reason?: string },
): Delivery {
  const { roomId, sourceId, messageId, task, reason = null } = fields;
  const id = context.store.newId();
  const untried = { plan: null, step: 0, asideAt: null, troubleMs: 0, overtaken: false, retried: false };
  return { id, acceptedAt: context.clock.now(), roomId, sourceId, messageId, task, reason, ...untried };
}
