import type { RoomUse } from "../../envelope/adapter.ts";
import { Failure, type Problem } from "../../envelope/failure.ts";
import { Pacer } from "../../lib/pacer.ts";
import { Condition, pause, sharedController } from "../../lib/waits.ts";
import type { Room } from "../../links/topology.ts";
import type { Account } from "../accounts/account.ts";
import type { Context } from "../context.ts";

const LEASE_POLL_MS = 100;
/** A shorter wait for the connection may be the doing of one message. */
const SHORTEST_OUTAGE_MS = 5000;

const PACED: Problem = {
  reason: "messages come faster than the account's pace lets them out",
  cure: "Raise `pacing` if the platform allows more, or filter the busiest sender with `ignore`.",
};

/** One room as a place to send to: whether a request may leave now, and what its platform has shown lately. */
export class Target {
  readonly account: Account;
  /** Rung whenever something that the room's queue waits for may have happened. */
  readonly changed: Condition;
  /** The limit that last made a request wait. */
  throttle: Problem | undefined;
  /** When the room last took something, monotonic. */
  tookAt = Number.NEGATIVE_INFINITY;
  readonly #context: Context;
  readonly #roomId: number;
  readonly #pacer: Pacer | undefined;
  readonly #stopping = sharedController();
  readonly #aborting = sharedController();
  #room: Room | undefined;
  #stillFor = 0;

  constructor(context: Context, roomId: number, account: Account) {
    this.#context = context;
    this.#roomId = roomId;
    this.account = account;
    this.#pacer = account.pace && new Pacer(account.pace, context.clock);
    this.changed = new Condition(context.clock);
    this.#room = context.topology.room(roomId);
  }

  /** As it was last linked: a request in flight may outlast the link. */
  get room(): Room {
    this.#room = this.#context.topology.room(this.#roomId) ?? this.#room;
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
    const { topology, store } = this.#context;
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
    const { clock, config } = this.#context;
    const since = clock.monotonic();
    while (this.isServed && !this.isReady) await this.account.roomChange(this.#roomId, this.stopping);
    return clock.monotonic() - since <= Math.max(SHORTEST_OUTAGE_MS, 2 * config.delivery.retry_max);
  }

  /** Resolves when a request with a visible effect may leave; rejects if the queue stops first. */
  async cleared(paced: boolean): Promise<void> {
    const { clock, observer } = this.#context;
    const waited = paced ? await this.#pacer?.take(this.stopping) : 0;
    if (waited) {
      observer.throttled(this.account.name, waited);
      this.throttle = PACED;
    }
    while (!this.stopping.aborted && !this.#context.holdsLease()) await pause(clock, LEASE_POLL_MS, this.stopping);
    this.stopping.throwIfAborted();
  }

  took(): void {
    this.tookAt = this.#context.clock.monotonic();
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
