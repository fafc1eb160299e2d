import type { Problem } from "../envelope/failure.ts";
import type { RoomId } from "../envelope/ids.ts";
import type { Declaration, Member } from "../links/bridge.ts";
import { Directory, NO_LINKS } from "../links/directory.ts";
import { roomUses } from "../links/routes.ts";
import type { Runner } from "../store/db.ts";
import { type Backlog, backlogs } from "../store/deliveries.ts";
import { storedLinks } from "../store/rooms.ts";
import type { AccountStatus, RefusedReload } from "../store/status.ts";
import type { LiveInstance } from "./rpc.ts";

/** What `chatspan status` prints and `GET /api/status` serves. Times are Unix ms. It holds no message's text. */
export interface StatusReport extends Queue {
  readonly at: number;
  readonly running: boolean;
  /** Every account is connected, and no room is in trouble. */
  readonly healthy: boolean;
  readonly instances: readonly InstanceReport[];
  readonly accounts: readonly AccountReport[];
  readonly bridges: readonly BridgeReport[];
}

export interface Queue {
  readonly queued: number;
  /** Those of the queued that have stepped aside, and are retried beside their room's talk. */
  readonly aside: number;
  readonly failed: number;
  /** When the queued delivery that has waited longest was accepted. */
  readonly oldestAt: number | null;
}

export interface InstanceReport {
  readonly name: string;
  readonly answering: boolean;
  /** None on standby. */
  readonly accounts: readonly string[];
  readonly refusedReload?: RefusedReload;
}

export interface AccountReport
  extends Queue,
    Pick<AccountStatus, "name" | "platform" | "user" | "problem" | "warnings"> {
  /** "stopped" when no instance runs it, and "unknown" when the one that does is silent. */
  readonly state: AccountStatus["state"] | "stopped" | "unknown";
  readonly since?: number;
  readonly rooms: readonly RoomReport[];
}

/** Its queue holds what is on the way to it. */
export interface RoomReport extends Queue {
  readonly room: string;
  readonly id?: RoomId;
  readonly title?: string;
  readonly problem?: Problem;
  /** Waiting for the operator, rather than for the platform to recover. */
  readonly held: boolean;
  /** Its next delivery has waited for longer than `delivery.alert_after`. */
  readonly behind: boolean;
}

export interface BridgeReport {
  readonly name: string;
  /** For a hook or an archive: the bridge that it serves. */
  readonly partOf?: string;
  /** `account` and `room` lead to an entry under `accounts`. */
  readonly rooms: readonly Pick<Member, "account" | "room" | "mode">[];
}

interface Facts {
  readonly declared: Declaration;
  readonly directory: Directory;
  readonly queues: ReadonlyMap<number | undefined, Backlog>;
  readonly instances: readonly LiveInstance[];
}

/** `store` is absent before any daemon has run, and `live` while none is running. */
export async function statusReport(
  declared: Declaration,
  store: Runner | undefined,
  live: readonly LiveInstance[] | undefined,
): Promise<StatusReport> {
  const [links, queues] = store ? await Promise.all([store.run(storedLinks), store.run(backlogs)]) : [NO_LINKS, []];
  const instances = live ?? [];
  const directory = new Directory(links);
  const facts = { declared, directory, instances, queues: new Map(queues.map((queue) => [queue.roomId, queue])) };
  // The daemon may run accounts that this configuration lacks.
  const platforms = new Map([
    ...Object.entries(declared.accounts).map(([name, { platform }]) => [name, platform] as const),
    ...instances.flatMap((it) => it.accounts.map(({ name, platform }) => [name, platform] as const)),
  ]);
  const accounts = [...platforms].map(([name, platform]) => accountReport(name, platform, facts));
  const isWell = ({ state, rooms }: AccountReport): boolean => state === "connected" && !rooms.some((it) => it.problem);
  return {
    at: Date.now(),
    running: live !== undefined,
    healthy: live !== undefined && accounts.every(isWell),
    ...total(queues),
    instances: instances.map(({ name, answering, accounts, refusedReload }) => ({
      name,
      answering,
      accounts: accounts.map((account) => account.name),
      refusedReload,
    })),
    accounts,
    bridges: declared.bridges
      .filter(({ origin }) => origin !== "alerts")
      .map(({ name, rooms, partOf }) => ({
        name,
        partOf,
        rooms: rooms.map(({ account, room, mode }) => ({ account, room, mode })),
      })),
  };
}

function accountReport(name: string, platform: string, facts: Facts): AccountReport {
  const { declared, directory, queues, instances } = facts;
  const owner = instances.findLast((instance) => instance.accounts.some((account) => account.name === name));
  const live = owner?.answering ? owner.accounts.find((account) => account.name === name) : undefined;
  const troubles = live?.troubledRooms ?? [];
  const references = new Set([
    ...roomUses(declared.bridges, name).map((it) => it.reference),
    ...troubles.map((it) => it.room),
  ]);
  const rooms = [...references].map((room): RoomReport => {
    const number = directory.numberOf(name, room);
    const trouble = troubles.find((it) => it.roomId === number || it.room === room);
    const queue = queues.get(number);
    const { id, title } = directory.named(name, room);
    return {
      room,
      id,
      title,
      problem: trouble && { reason: trouble.reason, cure: trouble.cure },
      held: trouble?.held ?? false,
      behind: trouble?.behind ?? false,
      ...total(queue ? [queue] : []),
    };
  });
  return {
    name,
    platform,
    state: live?.state ?? (owner ? "unknown" : "stopped"),
    since: live?.since,
    user: live?.user,
    problem: live?.problem,
    warnings: live?.warnings ?? [],
    ...total([...queues.values()].filter((queue) => directory.place(queue.roomId).account === name)),
    rooms,
  };
}

function total(queues: readonly Queue[]): Queue {
  const times = queues.flatMap((queue) => queue.oldestAt ?? []);
  return {
    queued: queues.reduce((sum, queue) => sum + queue.queued, 0),
    aside: queues.reduce((sum, queue) => sum + queue.aside, 0),
    failed: queues.reduce((sum, queue) => sum + queue.failed, 0),
    oldestAt: times.length > 0 ? Math.min(...times) : null,
  };
}
