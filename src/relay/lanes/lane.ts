import { Failure, type Problem, problemOf } from "../../envelope/failure.ts";
import { Pacer } from "../../envelope/pacer.ts";
import { StoreFailure } from "../../store/db.ts";
import type { Account } from "../accounts/account.ts";
import type { Context } from "../context.ts";
import type { Delivery } from "../task.ts";
import type { Room } from "../topology.ts";
import { atMost, Bell, backoff, pause } from "../waits.ts";
import type { Target } from "./attempt.ts";
import { Courier, trace } from "./courier.ts";
import { Queue } from "./queue.ts";
import { FileUnavailable } from "./staging.ts";

const LEASE_POLL_MS = 100;
const RECORD_WAIT_MS = 3000;

/** Delivers to one room, in order, with one request in flight. It decides when; its courier decides what. */
export class Lane {
  readonly account: Account;
  /** Why the head has not gone yet. */
  trouble: (Problem & { readonly held: boolean }) | undefined;
  readonly #context: Context;
  readonly #roomId: number;
  readonly #queue: Queue;
  readonly #courier: Courier;
  readonly #pacer: Pacer | undefined;
  readonly #stopping = new AbortController();
  readonly #aborting = new AbortController();
  readonly #bell: Bell;
  #running: Promise<void> | undefined;
  #advancing: Promise<unknown> | undefined;
  /** Submitted, and not yet committed. */
  readonly #expected = new Set<Delivery>();
  #stillFor = 0;
  #failures = 0;

  constructor(context: Context, roomId: number, account: Account) {
    this.#context = context;
    this.#roomId = roomId;
    this.account = account;
    this.#queue = new Queue(context.store, roomId);
    this.#courier = new Courier(context, this.#queue);
    this.#pacer = account.pace && new Pacer(account.pace, context.clock);
    this.#bell = new Bell(context.clock);
  }

  /** A delivery is about to be committed. If it can leave at once, that commit marks it too. */
  expect(delivery: Delivery): void {
    if (this.#expected.size === 0 && this.#queue.isEmpty && this.#mayMark()) this.#courier.markEarly(delivery);
    this.#expected.add(delivery);
  }

  /** `fresh` is false when the commit found its message to be a duplicate. */
  committed(delivery: Delivery, fresh: boolean): void {
    this.#expected.delete(delivery);
    if (!fresh) return;
    this.#queue.add(delivery);
    this.#run();
  }

  reload(): void {
    this.#queue.invalidate();
    this.#run();
  }

  /** Starts nothing new until the returned function is called. */
  keepStill(): () => void {
    this.#stillFor++;
    return () => {
      this.#stillFor--;
      this.#run();
    };
  }

  /** If a request may be under way, gives a way to wait a moment for its result to be recorded. */
  stepRecorded(): (() => Promise<void>) | undefined {
    if (!this.#running) return undefined;
    const recorded = this.#advancing ?? this.#bell.wait(this.#stopping.signal, RECORD_WAIT_MS);
    return () =>
      atMost(
        this.#context.clock,
        RECORD_WAIT_MS,
        recorded.catch(() => {}),
      );
  }

  /** Lets the request in flight finish, for at most `graceMs`. */
  async stop(graceMs: number): Promise<void> {
    this.#stopping.abort();
    if (this.#running) await atMost(this.#context.clock, graceMs, this.#running);
    this.#aborting.abort();
  }

  readonly #mayMark = (): boolean =>
    this.#stillFor === 0 && !this.#stopping.signal.aborted && this.account.canSendTo(this.#roomId);

  #run(): void {
    this.#running ??= this.#drain().catch((error) => void this.#context.store.fail(error));
  }

  async #drain(): Promise<void> {
    const stop = this.#stopping.signal;
    // Lets #run store this promise before it can be cleared.
    await undefined;
    while (!stop.aborted && this.#stillFor === 0 && !this.#queue.isEmpty) {
      const room = this.#context.topology.room(this.#roomId);
      if (!room) break;
      if (!this.account.canSendTo(room.id)) {
        await this.account.roomChange(room.id, stop);
        continue;
      }
      const delivery = await this.#queue.head();
      if (delivery && this.#stillFor === 0) await this.#advance(room, delivery);
    }
    if (this.#queue.isEmpty) this.trouble = undefined;
    this.#running = undefined;
  }

  async #advance(room: Room, delivery: Delivery): Promise<void> {
    const target: Target = {
      room,
      account: this.account,
      signal: this.#aborting.signal,
      cleared: (paced) => this.#cleared(paced),
      answered: () => this.#recovered(room),
      mayMarkNext: this.#mayMark,
    };
    const advancing = this.#courier.advance(target, delivery);
    this.#advancing = advancing;
    try {
      await advancing;
      this.#bell.ring();
    } catch (error) {
      this.#advancing = undefined;
      if (error instanceof StoreFailure) throw error;
      if (this.#stopping.signal.aborted) return;
      if (error instanceof Failure) await this.#waitOut(room, delivery, error);
      else await this.#courier.abandon(room, delivery, error);
    }
    this.#advancing = undefined;
  }

  async #cleared(paced: boolean): Promise<void> {
    const { clock, observer } = this.#context;
    const stop = this.#stopping.signal;
    const waited = paced ? await this.#pacer?.take(stop) : 0;
    if (waited) observer.throttled(this.account.name, waited);
    while (!stop.aborted && !this.#context.holdsLease()) await pause(clock, LEASE_POLL_MS, stop);
    stop.throwIfAborted();
  }

  #recovered(room: Room): void {
    this.account.probe.succeeded();
    if (this.trouble) this.#context.log.info({ account: room.account, room: room.nativeId }, "delivering again");
    this.trouble = undefined;
    this.#failures = 0;
  }

  async #waitOut(room: Room, delivery: Delivery, failure: Failure): Promise<void> {
    const { clock, config, log, observer } = this.#context;
    const stop = this.#stopping.signal;
    observer.retried(room);
    if (failure.retryAfterMs !== undefined) {
      observer.throttled(room.account, failure.retryAfterMs);
      log.debug({ ...trace(room, delivery), waitMs: failure.retryAfterMs }, "rate limited");
      return pause(clock, Math.max(failure.retryAfterMs, config.delivery.retry_min), stop);
    }
    const held = failure.kind === "room" || failure.kind === "account";
    const problem = problemOf(failure);
    if (this.trouble?.reason !== problem.reason) {
      log.warn(
        { ...trace(room, delivery), ...problem },
        held ? "room held, with its queue" : "delivery failed: will try again",
      );
    }
    this.trouble = { ...problem, held };
    if (failure.kind === "account") this.account.drop(failure);
    if (failure.kind === "room") this.account.closeRoom(room, problem);
    const isOutage = !held && !(failure instanceof FileUnavailable);
    if (isOutage) this.account.probe.failed();
    await pause(clock, backoff(++this.#failures, config.delivery), stop);
    if (isOutage) await this.account.probe.turn(stop);
  }
}
