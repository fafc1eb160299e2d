import { backlogs } from "../../store/deliveries.ts";
import type { Account } from "../accounts/account.ts";
import type { Context } from "../context.ts";
import type { Delivery } from "../task.ts";
import { Lane } from "./lane.ts";

/** One lane for each room that has had anything to deliver. */
export class Lanes {
  readonly #context: Context;
  readonly #lanes = new Map<number, Lane>();
  /** Rooms whose last lane is still finishing a request. */
  readonly #closing = new Set<number>();

  constructor(context: Context) {
    this.#context = context;
  }

  existing(roomId: number): Lane | undefined {
    return this.#lanes.get(roomId);
  }

  expect(delivery: Delivery): void {
    if (delivery.reason === null) this.#laneOf(delivery.roomId)?.expect(delivery);
  }

  committed(delivery: Delivery, fresh: boolean): void {
    if (delivery.reason === null) this.#laneOf(delivery.roomId)?.committed(delivery, fresh);
  }

  stepRecorded(roomId: number): (() => Promise<void>) | undefined {
    return this.#lanes.get(roomId)?.stepRecorded();
  }

  async whileStill(roomIds: readonly number[], task: () => Promise<void>): Promise<void> {
    const resumes = roomIds.map((roomId) => this.#laneOf(roomId)?.keepStill());
    try {
      await task();
    } finally {
      for (const resume of resumes) resume?.();
    }
  }

  /** Has every lane with a queue in the store read it again. */
  async reload(): Promise<void> {
    const waiting = (await this.#context.store.run(backlogs)).filter((backlog) => backlog.queued > 0);
    for (const { roomId } of waiting) this.#laneOf(roomId);
    this.invalidate();
  }

  /** The store's queues have changed under the lanes. */
  invalidate(): void {
    for (const lane of this.#lanes.values()) lane.reload();
  }

  /** Stops the lanes whose room or account is no longer ours. Call `reload` afterwards. */
  async prune(graceMs: number): Promise<void> {
    const stale = [...this.#lanes].filter(([roomId, lane]) => this.#accountOf(roomId) !== lane.account);
    await Promise.all(
      stale.map(async ([roomId, lane]) => {
        this.#lanes.delete(roomId);
        this.#closing.add(roomId);
        await lane.stop(graceMs);
        this.#closing.delete(roomId);
      }),
    );
  }

  #accountOf(roomId: number): Account | undefined {
    const account = this.#context.account(this.#context.topology.room(roomId)?.account ?? "");
    return account?.leaving ? undefined : account;
  }

  #laneOf(roomId: number): Lane | undefined {
    const known = this.#lanes.get(roomId);
    if (known || this.#closing.has(roomId)) return known;
    const account = this.#accountOf(roomId);
    if (!account) return undefined;
    const lane = new Lane(this.#context, roomId, account);
    this.#lanes.set(roomId, lane);
    // The store may hold older deliveries, which must go first.
    lane.reload();
    return lane;
  }
}
