import type { Delivery } from "../../envelope/delivery.ts";
import { type Failure, type Problem, problemOf } from "../../envelope/failure.ts";
import { atMost, backoff, pause } from "../../lib/waits.ts";
import type { RoomTrouble } from "../../store/status.ts";
import type { Connection } from "../shared/connections.ts";
import { Aside } from "./aside.ts";
import { Backlog } from "./backlog.ts";
import type { Dependencies } from "./dependencies.ts";
import { HeadOfLine } from "./head-of-line.ts";
import { Job } from "./job.ts";
import { Probes } from "./probes.ts";
import { Retries, scopeOf } from "./retries.ts";
import { Sender } from "./sender.ts";
import type { Progress } from "./state.ts";
import { Target } from "./target.ts";

const RECORD_WAIT_MS = 3000;

const STUCK_CURE =
  "It is being retried. `chatspan queue list` shows what waits, and `chatspan queue skip` gives it up.";
const SLOW: Problem = {
  reason: "messages come faster than the platform takes them",
  cure: "See whether its server is slow, or filter the busiest sender with `ignore`.",
};

/** Hands one room's deliveries to its sender, oldest first and one at a time. */
export class RoomQueue {
  readonly account: Connection;
  readonly #deps: Dependencies;
  readonly #target: Target;
  readonly #backlog: Backlog;
  readonly #sender: Sender;
  readonly #aside: Aside;
  readonly #probes: Probes;
  readonly #headOfLine: HeadOfLine;
  readonly #uncommitted = new Set<Delivery>();
  #draining: Promise<void> | undefined;
  /** The head's try, until its end has been seen to. */
  #try: { readonly head: Job; readonly work: Promise<Failure | undefined> } | undefined;

  constructor(deps: Dependencies, roomId: number, account: Connection) {
    this.#deps = deps;
    this.account = account;
    this.#target = new Target(deps, roomId, account);
    this.#backlog = new Backlog(deps.store, roomId, () => this.reload());
    this.#sender = new Sender(deps, this.#target, this.#backlog);
    const retries = new Retries(deps, this.#target);
    this.#aside = new Aside(deps, this.#target, this.#backlog, this.#sender, retries);
    this.#probes = new Probes(deps, this.#target, this.#backlog, this.#sender, retries);
    this.#headOfLine = new HeadOfLine(deps, this.#target, this.#backlog, retries, this.#aside, this.#probes);
  }

  /** A delivery is about to be committed. If it can leave at once, that commit stores its plan too. */
  submitted(delivery: Delivery): void {
    const isNext = this.#uncommitted.size === 0 && this.#backlog.isEmpty && this.#target.isReady;
    if (isNext) this.#sender.planAtOnce(new Job(delivery));
    this.#uncommitted.add(delivery);
  }

  /** `isNew` is false when the commit found its message to be a duplicate. */
  committed(delivery: Delivery, isNew: boolean): void {
    this.#uncommitted.delete(delivery);
    if (!isNew) return void this.#backlog.forget(delivery.id);
    this.#backlog.add(delivery);
    const { kind } = delivery.task;
    if ((kind === "edit" || kind === "delete") && !this.account.adapter.journal) this.#amended(delivery);
    this.#headOfLine.queued();
    this.#run();
  }

  #run(): void {
    this.#target.changed.notify();
    this.#draining ??= this.#drain().catch((error) => void this.#deps.store.fail(error));
  }

  async #drain(): Promise<void> {
    const target = this.#target;
    // Lets `#run` store this promise before it can be cleared.
    await undefined;
    while (target.isRunning && !this.#backlog.isEmpty) {
      const head = await this.#backlog.head();
      if (this.#backlog.aside.length > 0) this.#aside.run();
      if (head && target.isRunning) await this.#serve(head);
    }
    if (this.#backlog.isEmpty) [target.busySince, target.throttle] = [undefined, undefined];
    this.#draining = undefined;
  }

  /** Does what is next for the head, the oldest delivery. Unless it is in trouble, that is the last line. */
  async #serve(head: Job): Promise<void> {
    const { clock, settings } = this.#deps;
    const target = this.#target;
    if (this.#try?.head !== head) this.#try = undefined;
    if (head.work) return head.isAtFile ? this.#headOfLine.awaitFile(head) : void (await head.work);
    if (this.#try) {
      const failure = await this.#try.work;
      this.#try = undefined;
      return failure && this.#headOfLine.failed(head, failure);
    }
    if (head.backoff) return this.#headOfLine.awaitBackoff(head);
    if (!target.isReady) return void (await this.#headOfLine.awaitRoom(head));
    target.busySince ??= clock.monotonic();
    if (this.#aside.holdsMessageOf(head)) return this.#aside.take(head, "it waits for its message, which stands aside");
    if (this.#backlog.ahead.size > 0 && !(await this.#probes.settle(head)))
      return pause(clock, backoff(head.failures?.count ?? 1, settings.delivery), target.stopping);
    if (this.#headOfLine.needsRoomCheck(head) && (await target.check())) head.interrupted();
    if (target.isReady && !this.#backlog.isOutdated) this.#try = { head, work: this.#sender.advance(head) };
  }

  get isBusy(): boolean {
    return this.#draining !== undefined;
  }

  /** Why the head has not gone yet. */
  get trouble(): Omit<RoomTrouble, "roomId" | "room"> | undefined {
    const { clock, settings } = this.#deps;
    const head = this.#backlog.first;
    if (!head) return undefined;
    const failure = head.isRateLimited ? undefined : head.failures?.last;
    const scope =
      failure && (head.delivery.plan?.original && failure.kind === "room" ? "room" : scopeOf(failure, head.step));
    const held = scope === "account" || scope === "room";
    // A backlog that an outage has left gets as long again to clear.
    const busyMs = clock.monotonic() - (this.#target.busySince ?? Infinity);
    const behind = Math.min(busyMs, clock.now() - head.delivery.acceptedAt) > settings.delivery.alert_after;
    if (!behind || !this.account.connected) return failure && { ...problemOf(failure), held };
    const cause = failure ? { reason: failure.reason, cure: failure.cure ?? STUCK_CURE } : this.#target.throttle;
    return { ...(cause ?? SLOW), held, behind };
  }

  get progress(): Progress[] {
    return this.#backlog.begun.map(({ id, state, failures, isRateLimited }) => {
      const problem = (isRateLimited ? this.#target.throttle : undefined) ?? (failures && problemOf(failures.last));
      return { id, state, problem };
    });
  }

  reload(): void {
    this.#backlog.invalidate();
    this.#run();
  }

  /** Starts nothing new until the returned function is called. */
  pause(): () => void {
    this.#target.pauses++;
    return () => {
      this.#target.pauses--;
      this.#run();
      this.#aside.run();
    };
  }

  /** If a request may be under way, gives a way to wait a moment for its result to be recorded. */
  stepRecorded(): (() => Promise<void>) | undefined {
    const requests = this.#backlog.inFlight.flatMap((it) => (it.staging ? [] : (it.work ?? [])));
    const isInDoubt = this.#backlog.first?.state === "in doubt" || this.#backlog.isOutdated;
    if (requests.length === 0 && !isInDoubt) return undefined;
    const { clock } = this.#deps;
    const recorded = isInDoubt ? this.#headSettled() : Promise.all(requests);
    return () => atMost(clock, RECORD_WAIT_MS, recorded);
  }

  /** Lets the requests in flight finish, for at most `graceMs`. */
  async stop(graceMs: number): Promise<void> {
    this.#target.stop();
    const inFlight = this.#backlog.inFlight;
    // An upload would not be shown any more.
    for (const job of inFlight) job.staging?.abort();
    await atMost(this.#deps.clock, graceMs, Promise.all([this.#draining, ...inFlight.map((it) => it.work)]));
    this.#target.abort();
  }

  async #headSettled(): Promise<void> {
    const { clock } = this.#deps;
    const { changed, stopping } = this.#target;
    const until = clock.monotonic() + RECORD_WAIT_MS;
    do await changed.wait(stopping, until - clock.monotonic());
    while (this.#backlog.first?.state === "in doubt" && clock.monotonic() < until && !stopping.aborted);
  }

  /** Its author's edit is tried at once, and their delete ends it at once. */
  #amended({ messageId, task }: Delivery): void {
    for (const job of [this.#backlog.first ?? [], this.#backlog.aside].flat()) {
      if (job.delivery.messageId !== messageId) continue;
      if (task.kind === "delete") job.staging?.abort();
      job.retryNow();
    }
  }
}
