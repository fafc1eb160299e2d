import type { Delivery } from "../../envelope/delivery.ts";
import { pause } from "../../lib/waits.ts";
import { describe } from "../../links/titles.ts";
import { roomsWithQueue } from "../../store/deliveries.ts";
import type { Connection } from "../shared/connections.ts";
import type { Dependencies } from "./dependencies.ts";
import { RoomQueue } from "./room-queue.ts";

const LONGEST_WATCH_MS = 15_000;

/** One queue for each room that has had anything to deliver. */
export class RoomQueues {
  readonly #deps: Dependencies;
  readonly #queues = new Map<number, RoomQueue>();
  /** Rooms whose last queue is still finishing a request. */
  readonly #closing = new Set<number>();
  #watching = false;

  constructor(deps: Dependencies) {
    this.#deps = deps;
  }

  existing(roomId: number): RoomQueue | undefined {
    return this.#queues.get(roomId);
  }

  /** A delivery with a `reason` has failed from the start, and is never queued. */
  submitted(delivery: Delivery): void {
    if (delivery.reason === null) this.#queueOf(delivery.roomId)?.submitted(delivery);
  }

  committed(delivery: Delivery, isNew: boolean): void {
    if (delivery.reason === null) this.#queueOf(delivery.roomId)?.committed(delivery, isNew);
    this.#watch();
  }

  stepRecorded(roomId: number): (() => Promise<void>) | undefined {
    return this.#queues.get(roomId)?.stepRecorded();
  }

  /** Starts nothing new in these rooms until the task has ended. */
  async whilePaused(roomIds: readonly number[], task: () => Promise<void>): Promise<void> {
    const resumes = roomIds.map((roomId) => this.#queueOf(roomId)?.pause());
    try {
      await task();
    } finally {
      for (const resume of resumes) resume?.();
    }
  }

  /** Has every room that has anything queued read its queue again, or only those among `roomIds`. */
  async reload(roomIds?: ReadonlySet<number>): Promise<void> {
    for (const { roomId } of await this.#deps.store.run(roomsWithQueue(roomIds))) this.#queueOf(roomId);
    this.invalidate(roomIds);
  }

  /** The queues have changed in the store: all of them, or those of `roomIds`. */
  invalidate(roomIds?: ReadonlySet<number>): void {
    for (const roomId of roomIds ?? this.#queues.keys()) this.#queues.get(roomId)?.reload();
    this.#watch();
  }

  /** Stops the queues whose room or account is no longer ours. Call `reload` afterwards. */
  async prune(graceMs: number): Promise<void> {
    const stale = [...this.#queues].filter(([roomId, queue]) => this.#accountOf(roomId) !== queue.account);
    await Promise.all(
      stale.map(async ([roomId, queue]) => {
        this.#queues.delete(roomId);
        this.#closing.add(roomId);
        await queue.stop(graceMs);
        this.#closing.delete(roomId);
      }),
    );
  }

  /** Tells the operator of rooms that are stuck or far behind, for as long as any room has anything queued. */
  #watch(): void {
    if (this.#watching) return;
    this.#watching = true;
    const { clock, settings, store } = this.#deps;
    pause(clock, Math.min(settings.delivery.alert_after / 4, LONGEST_WATCH_MS), store.broken)
      .then(async () => {
        if (store.broken.aborted) return;
        await this.#reportBehind();
        this.#watching = false;
        if ([...this.#queues.values()].some((queue) => queue.isBusy)) this.#watch();
      })
      .catch((error) => store.fail(error));
  }

  /** One alert for each account, since its rooms mostly fall behind together. A held room has an alert of its own. */
  async #reportBehind(): Promise<void> {
    const { topology, notices } = this.#deps;
    const behind = [...this.#queues].flatMap(([roomId, { trouble }]) => {
      const room = trouble?.behind && !trouble.held && topology.room(roomId);
      return room && trouble ? { room, trouble } : [];
    });
    for (const [account, [first, ...more]] of Map.groupBy(behind, ({ room }) => room.account)) {
      const others = more.length > 0 ? `, like ${more.length} more of its rooms` : "";
      if (first) await notices.warn(`behind ${account}`, `${describe(first.room)} is behind${others}`, first.trouble);
    }
  }

  #accountOf(roomId: number): Connection | undefined {
    const account = this.#deps.connections.get(this.#deps.topology.room(roomId)?.account ?? "");
    return account?.leaving ? undefined : account;
  }

  #queueOf(roomId: number): RoomQueue | undefined {
    const known = this.#queues.get(roomId);
    if (known || this.#closing.has(roomId)) return known;
    const account = this.#accountOf(roomId);
    if (!account) return undefined;
    const queue = new RoomQueue(this.#deps, roomId, account);
    this.#queues.set(roomId, queue);
    // The store may hold older deliveries, which must go first.
    queue.reload();
    return queue;
  }
}
