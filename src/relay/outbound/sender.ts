import type { Delivery, FileStep, KeyedStep, Plan } from "../../envelope/delivery.ts";
import { Failure, problemOf, SourceUnavailable } from "../../envelope/failure.ts";
import { follow } from "../../lib/waits.ts";
import { roomFields } from "../../links/titles.ts";
import type { Room } from "../../links/topology.ts";
import type { Change } from "../../store/change.ts";
import { StoreFailure } from "../../store/db.ts";
import { isPostQueued, markOvertaken, updateDelivery } from "../../store/deliveries.ts";
import { UNLINKED } from "../../store/rooms.ts";
import type { Outcome } from "../shared/observer.ts";
import type { Active } from "./active.ts";
import type { Backlog } from "./backlog.ts";
import type { Dependencies } from "./dependencies.ts";
import { Plans } from "./plans.ts";
import { type Effects, Requests } from "./requests.ts";
import { isFinal, scopeOf } from "./scope.ts";
import { stageFile } from "./staging.ts";
import type { Target } from "./target.ts";

/** How a delivery comes to be worked on. */
export type Turn =
  | "in turn"
  /** Ahead of older ones, which its arrival makes late. */
  | "out of turn"
  /** As the last, but only to settle its doubt. */
  | "look only";

/** Moves a delivery on by one commit: planned, carried out step by step, and finished. It decides what, not when. */
export class Sender {
  readonly plans: Plans;
  readonly #deps: Dependencies;
  readonly #target: Target;
  readonly #backlog: Backlog;
  readonly #requests: Requests;

  constructor(deps: Dependencies, target: Target, backlog: Backlog) {
    this.#deps = deps;
    this.#target = target;
    this.#backlog = backlog;
    this.plans = new Plans(deps, target, backlog);
    this.#requests = new Requests(deps, target, backlog);
  }

  /** Resolves with a failure that has to be waited out. Never rejects. */
  advance(active: Active, turn: Turn = "in turn"): Promise<Failure | undefined> {
    active.startedAt = this.#deps.clock.monotonic();
    active.hurried = false;
    if (!active.setback?.streak || (active.isAside && active.isRateLimited)) active.countedAt = active.startedAt;
    this.#backlog.touch(active);
    active.work = this.#advance(active, turn)
      .catch((error: unknown) => this.#explain(active, error))
      .catch((error: unknown) => void this.#deps.store.fail(error))
      .then((failure) => {
        active.work = undefined;
        this.#backlog.touch(active);
        this.#target.changed.notify();
        return failure ?? undefined;
      });
    return active.work;
  }

  /** Keeps, for a restart and for the operator to read, how long it has been failing and why. */
  async noteTrouble(active: Active, reason: string): Promise<void> {
    const { troubleMs } = active.delivery;
    await this.#deps.store.commit({ statements: [updateDelivery(active.id, { troubleMs, trouble: reason })] });
  }

  async #advance(active: Active, turn: Turn): Promise<undefined> {
    const { delivery, step } = active;
    const { plan } = delivery;
    if (this.plans.isUnlinked(delivery)) return this.#giveUp(active, UNLINKED, false);
    if (!plan || !step) return active.expired ? this.#expire(active) : this.#plan(active);
    if (active.state === "in doubt" && (step.do === "send" || step.do === "file")) {
      const effects = await this.#requests.settle(active, step);
      if (effects) return this.#stepDone(active, plan, effects, turn);
    }
    if (turn === "look only") return undefined;
    if (this.#isDeleted(active)) return this.#finish(active, "skipped", {});
    if (this.plans.isOutdated(active, plan)) return this.#plan(active);
    if (active.expired) return this.#expire(active);
    const revising = this.plans.revise(active, plan, step);
    if (revising) return revising.then(() => undefined);
    active.fresh = false;
    try {
      if (step.do === "file" && active.uploaded !== step.key) return await this.#stage(active, plan, step);
      return await this.#stepDone(active, plan, await this.#requests.make(active, step), turn);
    } catch (error) {
      if (isFinal(error)) return this.#refused(active, error.reason);
      if (error instanceof Failure && scopeOf(error, step) === "kind") return this.#denied(active, step, error);
      throw error;
    }
  }

  async #explain(active: Active, error: unknown): Promise<Failure | undefined> {
    if (error instanceof StoreFailure) throw error;
    if (this.#target.stopping.aborted || active.isOver) return undefined;
    // A fault of our own, which no retry would mend.
    if (!(error instanceof Failure)) return this.#giveUp(active, `internal error: ${problemOf(error).reason}`, false);
    // Nothing steps aside for a journal, so a retry that cannot learn what stands now is reported again.
    if (error instanceof SourceUnavailable && this.#target.account.adapter.journal)
      return this.#giveUp(active, error.reason, false);
    const mayPass = active.expired === "for good" ? error.retryAfterMs !== undefined : error.outage !== undefined;
    const isUnsettled = active.expired && active.state === "in doubt" && !mayPass;
    if (!isUnsettled) {
      active.expired = undefined;
      return error;
    }
    // Its time is up, and not even the look works. A text is reported with its plan, so that a retry looks first.
    if (!active.isAtFile) return this.#giveUp(active, active.setback?.failure.reason ?? error.reason, false);
    active.on("outcome known");
    return this.#expire(active);
  }

  #isDeleted(active: Active): boolean {
    if (active.delivery.task.kind === "delete" || this.#target.account.adapter.journal) return false;
    return this.#backlog.amendmentOf(active)?.deletes === true && this.plans.isStuck(active);
  }

  async #plan(active: Active): Promise<undefined> {
    const { task, messageId } = active.delivery;
    // A file that the operator has skipped in flight may yet leave a copy to delete.
    if (task.kind === "delete")
      await Promise.all(
        this.#backlog.atWork.map((it) => it.id < active.id && it.delivery.messageId === messageId && it.work),
      );
    const nothing = await this.plans.make(active);
    return nothing && this.#finish(active, "skipped", nothing);
  }

  async #stage(active: Active, plan: Plan, step: FileStep & KeyedStep): Promise<undefined> {
    const { delivery } = active;
    const { room, account } = this.#target;
    const staging = new AbortController();
    const unfollow = follow(this.#target.signal, staging);
    active.staging = staging;
    try {
      const place = { room, adapter: account.adapter, signal: staging.signal };
      const staged = await stageFile(this.#deps, place, delivery, step);
      delivery.plan = { ...plan, steps: plan.steps.with(delivery.step, { ...step, staged }) };
    } catch (error) {
      if (staging.signal.aborted && !(error instanceof StoreFailure)) return undefined;
      throw error;
    } finally {
      unfollow();
      active.staging = undefined;
    }
    active.uploaded = step.key;
    if (!active.setback?.failure.outage) active.countTime(this.#deps.clock.monotonic());
    await this.#deps.store.commit({ progress: { id: delivery.id, step: delivery.step, plan: delivery.plan } });
    return undefined;
  }

  async #stepDone(active: Active, plan: Plan, made: Effects, turn: Turn): Promise<undefined> {
    const { delivery, step } = active;
    const { topology, observer, store, clock, log } = this.#deps;
    const overtakes = turn !== "in turn" && ["post", "announcement", "notice"].includes(delivery.task.kind);
    const effects = overtakes ? { ...made, statements: [markOvertaken(delivery.roomId, delivery.id)] } : made;
    if (overtakes) this.#backlog.overtakenBy(delivery.id);
    this.#target.took();
    const route = topology.route(delivery.sourceId, delivery.roomId);
    if (route && step?.do === "file") observer.carried(route, step.staged?.file.size ?? 0);
    // A post's files share one clock.
    if (step?.do === "file" && !active.setback?.failure.outage) active.countTime(clock.monotonic());
    else if (active.setback?.ofFile === false && !active.isAside && made.copy?.role !== "file") delivery.troubleMs = 0;
    const lined = this.plans.withLateLine(active, plan, delivery.step + 1);
    if (active.setback?.count) log.info(trace(this.#target.room, delivery), "delivering again");
    active.setback = undefined;
    active.expired = undefined;
    delivery.plan = lined ?? plan;
    if (delivery.step + 1 === delivery.plan.steps.length) {
      const isHead = turn === "in turn" && !active.isAside && step?.do !== "file";
      return this.#finish(active, "delivered", effects, isHead && this.#target.isReady);
    }
    await store.commit({ ...effects, progress: { id: delivery.id, step: ++delivery.step, plan: lined } });
    return undefined;
  }

  /** A right is missing, for this kind of request or for the whole room. Only plain text can tell which. */
  async #denied(active: Active, step: KeyedStep, failure: Failure): Promise<undefined> {
    if (step.do === "file" || step.do === "send") return this.#refused(active, failure.reason, true);
    const ofRoom = await this.#target.check();
    if (ofRoom?.kind === "room") this.#target.account.closeRoom(this.#target.room, problemOf(ofRoom));
    if (!ofRoom && (step.do === "react" || step.do === "unreact" || step.do === "pin"))
      return this.#refused(active, failure.reason);
    // Edits and deletes matter enough to be tried for as long as a post would be.
    throw ofRoom ?? failure;
  }

  async #refused(active: Active, reason: string, tentative = false): Promise<undefined> {
    const { delivery, step } = active;
    if (!delivery.plan || !step || !(await this.plans.simplify(active, delivery.plan, step, reason, tentative)))
      return this.#giveUp(active, reason, true);
    const level = tentative ? "debug" : "warn";
    this.#deps.log[level]({ ...trace(this.#target.room, delivery), reason }, "refused: trying a simpler form");
    return undefined;
  }

  #expire(active: Active): Promise<undefined> {
    const reason = active.setback?.failure.reason ?? "it kept failing";
    const tentative = active.expired === "if text arrives";
    active.expired = undefined;
    if (!active.isAtFile) return this.#giveUp(active, reason, true);
    if (!tentative) active.setback = undefined;
    return this.#refused(active, reason, tentative);
  }

  async #finish(active: Active, outcome: Outcome, effects: Effects, planNext = false): Promise<undefined> {
    const next = planNext && this.#backlog.first === active ? this.#backlog.second : undefined;
    const plan = next && this.plans.makeAtOnce(next);
    if (next && plan) this.#backlog.touch(next);
    const progress = next && plan && { id: next.id, step: 0, plan };
    await this.#conclude(active, outcome, { ...effects, finished: active.id, progress });
    this.#deps.log.debug(trace(this.#target.room, active.delivery), outcome);
    return undefined;
  }

  /** `settled` says that the current step is known not to have happened, so a retry may start from a new plan. */
  async #giveUp(active: Active, reason: string, settled: boolean): Promise<undefined> {
    const { clock, log, notices } = this.#deps;
    const { room } = this.#target;
    // A step above zero tells the retry to look at what is already there.
    const update = updateDelivery(active.id, {
      failedAt: clock.now(),
      reason,
      ...(settled && { plan: null, step: 1 }),
    });
    await this.#conclude(active, "failed", { statements: [update] });
    log.error({ ...trace(room, active.delivery), reason }, "set aside: see `chatspan failed list`");
    await notices.undelivered(active.delivery, room, reason);
    return undefined;
  }

  async #conclude(active: Active, outcome: Outcome, change: Change): Promise<void> {
    const { store, observer, clock, spool, topology } = this.#deps;
    const { delivery } = active;
    const { room } = this.#target;
    const delayMs = Math.max(0, clock.now() - delivery.acceptedAt);
    await store.commit(change);
    active.on(outcome === "failed" ? "given up" : "finished");
    observer.finished(room, delivery, outcome, delayMs, topology.route(delivery.sourceId, room.id));
    const { task, messageId, plan } = delivery;
    const hadFiles = (task.kind === "post" && task.post.files?.length) || plan?.steps.some((it) => it.do === "file");
    if (hadFiles && messageId !== null && !(await store.run(isPostQueued(messageId)))) await spool.release(messageId);
  }
}

export function trace(room: Room, delivery: Delivery): object {
  return {
    message: delivery.messageId,
    delivery: delivery.id,
    kind: delivery.task.kind,
    ...roomFields(room),
  };
}
