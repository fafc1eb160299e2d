import type { Delivery } from "../../envelope/delivery.ts";
import { type Problem, problemOf } from "../../envelope/failure.ts";
import { atMost } from "../../lib/waits.ts";
import type { RoomTrouble } from "../../store/status.ts";
import type { Connection } from "../shared/connections.ts";
import { Active } from "./active.ts";
import { Aside } from "./aside.ts";
import { Backlog } from "./backlog.ts";
import type { Dependencies } from "./dependencies.ts";
import { InTurn } from "./in-turn.ts";
import { hurry, Retries } from "./retries.ts";
import { scopeOf } from "./scope.ts";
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

/** All that is on its way to one room: what goes in turn, and what stands aside. */
export class RoomQueue {
  readonly account: Connection;
  readonly #deps: Dependencies;
  readonly #target: Target;
  readonly #backlog: Backlog;
  readonly #sender: Sender;
  readonly #aside: Aside;
  readonly #inTurn: InTurn;
  /** Submitted, and not yet committed. */
  readonly #expected = new Set<Delivery>();

  constructor(deps: Dependencies, roomId: number, account: Connection) {
    this.#deps = deps;
    this.account = account;
    this.#target = new Target(deps, roomId, account);
    this.#backlog = new Backlog(deps.store, roomId, () => this.reload());
    this.#sender = new Sender(deps, this.#target, this.#backlog);
    const retries = new Retries(deps, this.#target, this.#sender);
    this.#aside = new Aside(deps, this.#target, this.#backlog, this.#sender, retries);
    this.#inTurn = new InTurn(deps, this.#target, this.#backlog, this.#sender, retries, this.#aside);
  }

  get isBusy(): boolean {
    return this.#inTurn.running !== undefined;
  }

  /** Why the head has not gone yet. */
  get trouble(): Omit<RoomTrouble, "roomId" | "room"> | undefined {
    const { clock, settings } = this.#deps;
    const head = this.#backlog.first;
    if (!head) return undefined;
    const failure = head.isRateLimited ? undefined : head.setback?.failure;
    const scope =
      failure && (head.delivery.plan?.original && failure.kind === "room" ? "room" : scopeOf(failure, head.step));
    const held = scope === "account" || scope === "room";
    // A backlog that an outage has left gets as long again to clear.
    const busyMs = clock.monotonic() - (this.#inTurn.busySince ?? Infinity);
    const behind = Math.min(busyMs, clock.now() - head.delivery.acceptedAt) > settings.delivery.alert_after;
    if (!behind || !this.account.connected) return failure && { ...problemOf(failure), held };
    const cause = failure ? { reason: failure.reason, cure: failure.cure ?? STUCK_CURE } : this.#target.throttle;
    return { ...(cause ?? SLOW), held, behind };
  }

  get progress(): Progress[] {
    return this.#backlog.begun.map(({ id, state, setback, isRateLimited }) => {
      const problem = (isRateLimited ? this.#target.throttle : undefined) ?? (setback && problemOf(setback.failure));
      return { id, state, problem };
    });
  }

  /** A delivery is about to be committed. If it can leave at once, that commit stores its plan too. */
  expect(delivery: Delivery): void {
    if (this.#expected.size === 0 && this.#backlog.isEmpty && this.#target.isReady) {
      const active = new Active(delivery);
      if (this.#sender.plans.makeAtOnce(active)) this.#backlog.touch(active);
    }
    this.#expected.add(delivery);
  }

  /** `fresh` is false when the commit found its message to be a duplicate. */
  committed(delivery: Delivery, fresh: boolean): void {
    this.#expected.delete(delivery);
    if (!fresh) return void this.#backlog.forget(delivery.id);
    this.#backlog.add(delivery);
    const { kind } = delivery.task;
    if ((kind === "edit" || kind === "delete") && !this.account.adapter.journal) this.#amended(delivery);
    this.#inTurn.queued();
  }

  reload(): void {
    this.#backlog.invalidate();
    this.#inTurn.run();
  }

  /** Starts nothing new until the returned function is called. */
  keepStill(): () => void {
    this.#target.keepStill(true);
    return () => {
      this.#target.keepStill(false);
      this.#inTurn.run();
      this.#aside.run();
    };
  }

  /** If a request may be under way, gives a way to wait a moment for its result to be recorded. */
  stepRecorded(): (() => Promise<void>) | undefined {
    const inFlight = this.#backlog.atWork.flatMap((it) => (it.staging ? [] : (it.work ?? [])));
    const isInDoubt = this.#backlog.first?.state === "in doubt" || this.#backlog.isOutdated;
    if (inFlight.length === 0 && !isInDoubt) return undefined;
    const { clock } = this.#deps;
    const recorded = isInDoubt ? this.#headSettled() : Promise.all(inFlight);
    return () => atMost(clock, RECORD_WAIT_MS, recorded);
  }

  /** Lets the requests in flight finish, for at most `graceMs`. */
  async stop(graceMs: number): Promise<void> {
    this.#target.stop();
    const atWork = this.#backlog.atWork;
    // An upload would not be shown any more.
    for (const active of atWork) active.staging?.abort();
    await atMost(this.#deps.clock, graceMs, Promise.all([this.#inTurn.running, ...atWork.map((it) => it.work)]));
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
    for (const active of [this.#backlog.first ?? [], this.#backlog.aside].flat()) {
      if (active.delivery.messageId !== messageId) continue;
      if (task.kind === "delete") active.staging?.abort();
      hurry(active);
    }
  }
}
