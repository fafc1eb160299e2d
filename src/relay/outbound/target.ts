import type { Delivery, KeyedStep } from "../../envelope/delivery.ts";
import { Failure, type Problem } from "../../envelope/failure.ts";
import type { MessageId } from "../../envelope/ids.ts";
import type { Action } from "../../envelope/outgoing.ts";
import { Pacer } from "../../lib/pacer.ts";
import { Condition, pause, sharedController } from "../../lib/waits.ts";
import { roomFields } from "../../links/titles.ts";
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
  readonly #stopping = sharedController();
  readonly #aborting = sharedController();
  /** Aborts when nothing new is to be started. */
  readonly stopping = this.#stopping.signal;
  /** Aborts a request that is under way. */
  readonly signal = this.#aborting.signal;
  readonly account: Connection;
  /** Notified whenever something that the room's queue waits for may have happened. */
  readonly changed: Condition;
  /** The limit that last made a request wait. */
  throttle: Problem | undefined;
  /** When the room last took something, monotonic. */
  succeededAt = Number.NEGATIVE_INFINITY;
  /** Since when there has been something to send and a way to send it, monotonic. */
  busySince: number | undefined;
  /** Two deliveries in doubt can be looked for at once, and must not both take one message for theirs. */
  lastFound: readonly MessageId[] = [];
  /** While this is above zero, nothing new is started. */
  pauses = 0;
  readonly #deps: Needs;
  readonly #roomId: number;
  readonly #pacer: Pacer | undefined;
  #room: Room | undefined;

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

  /** Whether its queue is to be worked on. */
  get isRunning(): boolean {
    const { topology, store } = this.#deps;
    return this.pauses === 0 && !this.stopping.aborted && !store.broken.aborted && !!topology.room(this.#roomId);
  }

  /** Whether a request could leave at once. */
  get isReady(): boolean {
    return this.isRunning && this.account.canSendTo(this.#roomId);
  }

  stop(): void {
    this.#stopping.abort();
  }

  abort(): void {
    this.#aborting.abort();
  }

  /** Waits until a request could leave, or the queue stops running. False if that was long enough for an outage. */
  async awaitReady(): Promise<boolean> {
    const { clock, settings } = this.#deps;
    const since = clock.monotonic();
    while (this.isRunning && !this.isReady) await this.account.roomChange(this.#roomId, this.stopping);
    return clock.monotonic() - since <= Math.max(SHORTEST_OUTAGE_MS, 2 * settings.delivery.retry_max);
  }

  /** Resolves when a request with a visible effect may leave; rejects if the queue stops first. */
  async acquire(paced: boolean): Promise<void> {
    const { clock, observer } = this.#deps;
    const waited = paced ? await this.#pacer?.take(this.stopping) : 0;
    if (waited) {
      observer.throttled(this.account.name, waited);
      this.throttle = PACED;
    }
    while (!this.stopping.aborted && !this.#deps.holdsLease()) await pause(clock, LEASE_POLL_MS, this.stopping);
    this.stopping.throwIfAborted();
  }

  /** What the adapter is given with each request. */
  action({ key }: KeyedStep): Action {
    const stillOurs = async (): Promise<void> => (this.#deps.holdsLease() ? undefined : this.acquire(false));
    return { room: this.room.nativeId, key, signal: this.signal, stillOurs };
  }

  logFields({ messageId, id, task }: Delivery): object {
    return { message: messageId, delivery: id, kind: task.kind, ...roomFields(this.room) };
  }

  succeeded(): void {
    this.succeededAt = this.#deps.clock.monotonic();
    this.account.outage.succeeded();
  }

  /** Asks the platform about the room, and changes nothing there. Resolves with the failure, if there is one. */
  async check(): Promise<Failure | undefined> {
    const { nativeId, use } = this.room;
    try {
      await this.account.adapter.openRoom(nativeId, { ...use, dryRun: true }, this.stopping);
      return undefined;
    } catch (error) {
      if (!(error instanceof Failure)) return new Failure("retry", "the room could not be looked at");
      if (error.kind === "account") this.account.drop(error);
      return error;
    }
  }
}
