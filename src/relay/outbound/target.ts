import type { RoomUse } from "../../envelope/adapter.ts";
import { Failure, type Problem } from "../../envelope/failure.ts";
import { Pacer } from "../../lib/pacer.ts";
import { Condition, pause, sharedController } from "../../lib/waits.ts";
import type { Room } from "../../links/topology.ts";
import type { Connection } from "../shared/connections.ts";
import type { Dependencies } from "./dependencies.ts";

type Needs = Pick<Dependencies, "settings" | "topology" | "store" | "clock" | "observer" | "holdsLease">;

const LEASE_POLL_MS = 100;
/** A shorter wait for the connection may be the doing of one message. */
const SHORTEST_OUTAGE_MS = 5000;

const PACED: Problem = {
  reason: "messages come faster than the account's pace lets them out",
  cure: "Raise `pacing` if the platform allows more, or filter the busiest sender with `ignore`.",
};

/** One room as a place to send to: whether a request may leave now, and what its platform has shown lately. */
export class Target {
  readonly account: Connection;
  /** Rung whenever something that the room's queue waits for may have happened. */
  readonly changed: Condition;
  /** The limit that last made a request wait. */
  throttle: Problem | undefined;
  /** When the room last took something, monotonic. */
  tookAt = Number.NEGATIVE_INFINITY;
  readonly #deps: Needs;
  readonly #roomId: number;
  readonly #pacer: Pacer | undefined;
  readonly #stopping = sharedController();
  readonly #aborting = sharedController();
  #room: Room | undefined;
  #stillFor = 0;

  constructor(deps: Needs, roomId: number, account: Connection) {
    this.#deps = deps;
    this.#roomId = roomId;
    this.account = account;
    this.#pacer = account.pace && new Pacer(account.pace, deps.clock);
    this.changed = new Condition(deps.clock);
    this.#room = deps.topology.room(roomId);
  }

  /** As it was last linked: a request in flight may outlast the link. */
  get room(): Room {
    this.#room = this.#deps.topology.room(this.#roomId) ?? this.#room;
    return this.#room as Room;
  }

  /** Aborts when nothing new is to be started. */
  get stopping(): AbortSignal {
    return this.#stopping.signal;
  }

  /** Aborts a request that is under way. */
  get signal(): AbortSignal {
    return this.#aborting.signal;
  }

  /** Whether its queue is to be worked on. */
  get isServed(): boolean {
    const { topology, store } = this.#deps;
    return this.#stillFor === 0 && !this.stopping.aborted && !store.broken.aborted && !!topology.room(this.#roomId);
  }

  /** Whether a request could leave at once. */
  get isReady(): boolean {
    return this.isServed && this.account.canSendTo(this.#roomId);
  }

  keepStill(on: boolean): void {
    this.#stillFor += on ? 1 : -1;
  }

  stop(): void {
    this.#stopping.abort();
  }

  abort(): void {
    this.#aborting.abort();
  }

  /** Waits until a request could leave, or the queue is no longer served. False if that was long enough for an outage. */
  async regained(): Promise<boolean> {
    const { clock, settings } = this.#deps;
    const since = clock.monotonic();
    while (this.isServed && !this.isReady) await this.account.roomChange(this.#roomId, this.stopping);
    return clock.monotonic() - since <= Math.max(SHORTEST_OUTAGE_MS, 2 * settings.delivery.retry_max);
  }

  /** Resolves when a request with a visible effect may leave; rejects if the queue stops first. */
  async cleared(paced: boolean): Promise<void> {
    const { clock, observer } = this.#deps;
    const waited = paced ? await this.#pacer?.take(this.stopping) : 0;
    if (waited) {
      observer.throttled(this.account.name, waited);
      this.throttle = PACED;
    }
    while (!this.stopping.aborted && !this.#deps.holdsLease()) await pause(clock, LEASE_POLL_MS, this.stopping);
    this.stopping.throwIfAborted();
  }

  took(): void {
    this.tookAt = this.#deps.clock.monotonic();
    this.account.outage.succeeded();
  }

  /** Asks the platform about the room, and changes nothing there. Resolves with the failure, if there is one. */
  async check(): Promise<Failure | undefined> {
    const { nativeId, use } = this.room;
    const look: RoomUse = { ...use, dryRun: true };
    try {
      await this.account.adapter.openRoom(nativeId, look, this.stopping);
      return undefined;
    } catch (error) {
      if (!(error instanceof Failure)) return new Failure("retry", "the room could not be looked at");
      if (error.kind === "account") this.account.drop(error);
      return error;
    }
  }
}
