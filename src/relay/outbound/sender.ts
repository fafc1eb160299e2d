import type { Delivery, KeyedStep, Plan, Step } from "../../envelope/delivery.ts";
import { Failure, problemOf, SourceUnavailable } from "../../envelope/failure.ts";
import type { Sent } from "../../envelope/outgoing.ts";
import type { Change } from "../../store/change.ts";
import { StoreFailure } from "../../store/db.ts";
import { isPostQueued, markOvertaken, updateDelivery } from "../../store/deliveries.ts";
import { UNLINKED } from "../../store/routes.ts";
import { planContext } from "../plan/context.ts";
import { planAtOnce, planDelivery } from "../plan/planner.ts";
import type { Outcome } from "../shared/observer.ts";
import type { Backlog } from "./backlog.ts";
import type { Dependencies } from "./dependencies.ts";
import { type MessageStep, partOf, settleDoubt } from "./doubt.ts";
import type { Job } from "./job.ts";
import { Replanner } from "./replanner.ts";
import { requestIdempotent, type StepResult } from "./requests.ts";
import { isFinal, scopeOf } from "./retries.ts";
import { stageFile } from "./staging.ts";
import type { Target } from "./target.ts";

/** How a delivery comes to be worked on. */
export type Mode =
  | "in order"
  /** Ahead of older ones, which its arrival makes late. */
  | "out of order"
  /** As the last, but only to settle its doubt. */
  | "look only";

/**
 * Moves a delivery on by one commit. It is planned, and the plan is stored. Each step is then sent and recorded, and
 * the last record deletes its row. The room's queue decides when.
 */
export class Sender {
  readonly #deps: Dependencies;
  readonly #target: Target;
  readonly #backlog: Backlog;
  readonly #replanner: Replanner;

  constructor(deps: Dependencies, target: Target, backlog: Backlog) {
    this.#deps = deps;
    this.#target = target;
    this.#backlog = backlog;
    this.#replanner = new Replanner(deps, target, backlog);
  }

  /** Plans a plain post without the store, so that the caller's commit can carry the plan. */
  planAtOnce(job: Job): Plan | undefined {
    const { delivery } = job;
    // A step above zero is a retry by the operator, and part of it may have been sent.
    if (delivery.plan || job.work || delivery.step > 0 || delivery.retried) return undefined;
    if (this.#backlog.amendmentOf(job) || this.#replanner.lateness(job)) return undefined;
    try {
      const steps = planAtOnce(this.#deps, delivery);
      if (!steps?.length) return undefined;
      this.#backlog.touch(job);
      return this.#adopt(job, steps);
    } catch {
      // The same fault comes up again in the delivery's own turn, and is reported there.
      return undefined;
    }
  }

  /** Resolves with a failure that has to be waited out. Never rejects. */
  advance(job: Job, mode: Mode = "in order"): Promise<Failure | undefined> {
    job.startedAt = this.#deps.clock.monotonic();
    job.wantsRetryNow = false;
    if (!job.failures?.streak || (job.isAside && job.isRateLimited)) job.countedAt = job.startedAt;
    this.#backlog.touch(job);
    job.work = this.#advance(job, mode)
      .catch((error: unknown) => this.#classify(job, error))
      .catch((error: unknown) => void this.#deps.store.fail(error))
      .then((failure) => {
        job.work = undefined;
        this.#backlog.touch(job);
        this.#target.changed.notify();
        return failure ?? undefined;
      });
    return job.work;
  }

  async #advance(job: Job, mode: Mode): Promise<void> {
    const deps = this.#deps;
    const target = this.#target;
    const { delivery, step } = job;
    const { plan } = delivery;
    if (delivery.sourceId !== null && !planContext(deps, delivery)) {
      if (job.expired || !deps.topology.mayReturn(delivery.sourceId)) return this.#giveUp(job, UNLINKED, false);
      throw new SourceUnavailable("the room that it came from is being looked up again");
    }
    if (!plan || !step) return job.expired ? this.#expire(job) : this.#plan(job);
    const makesMessage = step.do === "send" || step.do === "file";
    if (makesMessage && job.state === "in doubt") {
      const found = await settleDoubt(deps, target, this.#backlog, job, step);
      if (found) return this.#stepDone(job, plan, sentResult(delivery, step, found, deps.clock.now()), mode);
    }
    if (mode === "look only") return;
    if (this.#isDeleted(job)) return this.#finish(job, "skipped", {});
    if (this.#replanner.isOutdated(job, plan)) return this.#plan(job);
    if (job.expired) return this.#expire(job);
    const revising = this.#replanner.revise(job, plan, step);
    if (revising) return revising;
    job.justPlanned = false;
    try {
      if (step.do === "file" && job.uploaded !== step.key) return await stageFile(deps, target, job, plan, step);
      const made = await (makesMessage ? this.#send(job, step) : requestIdempotent(deps.store, target, job, step));
      return await this.#stepDone(job, plan, made, mode);
    } catch (error) {
      if (isFinal(error)) return this.#refused(job, error.reason);
      if (error instanceof Failure && scopeOf(error, step) === "kind") return this.#denied(job, step, error);
      throw error;
    }
  }

  #isDeleted(job: Job): boolean {
    if (job.delivery.task.kind === "delete" || this.#target.account.adapter.journal) return false;
    return this.#backlog.amendmentOf(job)?.deletes === true && this.#replanner.isStuck(job);
  }

  async #plan(job: Job): Promise<void> {
    const { delivery } = job;
    // A file that the operator has skipped in flight may yet leave a copy to delete.
    if (delivery.task.kind === "delete")
      await Promise.all(
        this.#backlog.inFlight.map((it) => it.id < job.id && it.delivery.messageId === delivery.messageId && it.work),
      );
    job.amendedUpTo = this.#backlog.amendmentOf(job)?.id ?? 0;
    if (delivery.plan && job.filesLeft && !job.needsRefetch)
      return (await this.#replanner.dropFiles(job, delivery.plan)) ? undefined : this.#finish(job, "skipped", {});
    const late = this.#replanner.lateness(job);
    const { account, signal } = this.#target;
    const how = { adapter: account.adapter, isLate: late !== undefined, signal };
    const { steps, statements } = await planDelivery(this.#deps, delivery, how);
    if (steps.length === 0) return this.#finish(job, "skipped", { statements });
    // The key of a step further on may belong to another part by now.
    if (delivery.step === 0 && job.step?.do === steps[0]?.do) job.firstKey ??= job.step?.key;
    const plan = this.#adopt(job, steps, late);
    job.justPlanned = true;
    await this.#deps.store.commit({ statements, progress: { id: job.id, step: 0, plan } });
  }

  #adopt(job: Job, steps: readonly Step[], late?: Plan["late"]): Plan {
    const { clock, connections } = this.#deps;
    const madeAtThere = connections.platformTime(this.#target.room);
    return job.adopt(steps, { madeAt: clock.now(), madeAtThere, late }, clock.monotonic());
  }

  async #send(job: Job, step: MessageStep): Promise<StepResult> {
    const deps = this.#deps;
    const target = this.#target;
    await target.acquire(true);
    job.on("request made");
    try {
      const sent = await target.account.adapter.send(partOf(step), step.placement, target.action(step));
      job.on("outcome known");
      if (!deps.holdsLease()) deps.observer.outlivedLease(target.room);
      return sentResult(job.delivery, step, sent, deps.clock.now());
    } catch (error) {
      const isUnknown = !(error instanceof Failure) || error.kind === "unknown";
      job.on(isUnknown ? "outcome unknown" : "outcome known");
      if (isUnknown && !deps.holdsLease()) deps.observer.outlivedLease(target.room);
      // An upload's handle may be spent or have expired, unless the request was turned away unread.
      if (!(error instanceof Failure) || error.retryAfterMs === undefined) job.uploaded = undefined;
      throw error;
    }
  }

  async #stepDone(job: Job, plan: Plan, made: StepResult, mode: Mode): Promise<void> {
    const { delivery, step } = job;
    const { topology, observer, store, clock, log } = this.#deps;
    const overtakes = mode !== "in order" && ["post", "announcement", "notice"].includes(delivery.task.kind);
    const result = overtakes ? { ...made, statements: [markOvertaken(delivery.roomId, delivery.id)] } : made;
    if (overtakes) this.#backlog.overtakenBy(delivery.id);
    this.#target.succeeded();
    const route = topology.route(delivery.sourceId, delivery.roomId);
    if (route && step?.do === "file") observer.carried(route, step.staged?.file.size ?? 0);
    // A post's files share one clock.
    if (step?.do === "file" && !job.failures?.last.outage) job.countTime(clock.monotonic());
    else if (job.failures?.ofFile === false && !job.isAside && made.copy?.role !== "file") delivery.troubleMs = 0;
    const lined = this.#replanner.withLateLine(job, plan, delivery.step + 1);
    if (job.failures?.count) log.info(this.#target.logFields(delivery), "delivering again");
    job.failures = undefined;
    job.expired = undefined;
    delivery.plan = lined ?? plan;
    if (delivery.step + 1 === delivery.plan.steps.length) {
      const isHead = mode === "in order" && !job.isAside && step?.do !== "file";
      return this.#finish(job, "delivered", result, isHead && this.#target.isReady);
    }
    await store.commit({ ...result, progress: { id: delivery.id, step: ++delivery.step, plan: lined } });
  }

  async #finish(job: Job, outcome: Outcome, result: StepResult, planNext = false): Promise<void> {
    const next = planNext && this.#backlog.first === job ? this.#backlog.second : undefined;
    const plan = next && this.planAtOnce(next);
    const progress = next && plan && { id: next.id, step: 0, plan };
    await this.#conclude(job, outcome, { ...result, finished: job.id, progress });
    this.#deps.log.debug(this.#target.logFields(job.delivery), outcome);
  }

  async #conclude(job: Job, outcome: Outcome, change: Change): Promise<void> {
    const { store, observer, clock, spool, topology } = this.#deps;
    const { delivery } = job;
    const { room } = this.#target;
    const delayMs = Math.max(0, clock.now() - delivery.acceptedAt);
    await store.commit(change);
    job.on(outcome === "failed" ? "given up" : "finished");
    observer.finished(room, delivery, outcome, delayMs, topology.route(delivery.sourceId, room.id));
    const { task, messageId, plan } = delivery;
    const hadFiles = (task.kind === "post" && task.post.files?.length) || plan?.steps.some((it) => it.do === "file");
    if (hadFiles && messageId !== null && !(await store.run(isPostQueued(messageId)))) await spool.release(messageId);
  }

  // The rest is for a step that has failed.

  /** Gives the failure if it is to be waited out. */
  async #classify(job: Job, error: unknown): Promise<Failure | undefined> {
    if (error instanceof StoreFailure) throw error;
    if (this.#target.stopping.aborted || job.isOver) return undefined;
    const giveUp = async (reason: string) => void (await this.#giveUp(job, reason, false));
    // A fault of our own, which no retry would mend.
    if (!(error instanceof Failure)) return giveUp(`internal error: ${problemOf(error).reason}`);
    // Nothing steps aside for a journal, so a retry that cannot learn what stands now is reported again.
    if (error instanceof SourceUnavailable && this.#target.account.adapter.journal) return giveUp(error.reason);
    const mayPass = job.expired === "for good" ? error.retryAfterMs !== undefined : error.outage !== undefined;
    const isUnsettled = job.expired && job.state === "in doubt" && !mayPass;
    if (!isUnsettled) {
      job.expired = undefined;
      return error;
    }
    // Its time is up, and not even the look works. A text is reported with its plan, so that a retry looks first.
    if (!job.isAtFile) return giveUp(job.failures?.last.reason ?? error.reason);
    job.on("outcome known");
    return void (await this.#expire(job));
  }

  /** A right is missing, for this kind of request or for the whole room. Only plain text can tell which. */
  async #denied(job: Job, step: KeyedStep, failure: Failure): Promise<void> {
    if (step.do === "file" || step.do === "send") return this.#refused(job, failure.reason, true);
    const ofRoom = await this.#target.check();
    if (ofRoom?.kind === "room") this.#target.account.closeRoom(this.#target.room, problemOf(ofRoom));
    if (!ofRoom && (step.do === "react" || step.do === "unreact" || step.do === "pin"))
      return this.#refused(job, failure.reason);
    // Edits and deletes matter enough to be tried for as long as a post would be.
    throw ofRoom ?? failure;
  }

  async #refused(job: Job, reason: string, tentative = false): Promise<void> {
    const { delivery, step } = job;
    if (!delivery.plan || !step || !(await this.#replanner.fallBack(job, delivery.plan, step, reason, tentative)))
      return this.#giveUp(job, reason, true);
    const level = tentative ? "debug" : "warn";
    this.#deps.log[level]({ ...this.#target.logFields(delivery), reason }, "refused: trying a simpler form");
  }

  #expire(job: Job): Promise<void> {
    const reason = job.failures?.last.reason ?? "it kept failing";
    const tentative = job.expired === "if text arrives";
    job.expired = undefined;
    if (!job.isAtFile) return this.#giveUp(job, reason, true);
    if (!tentative) job.failures = undefined;
    return this.#refused(job, reason, tentative);
  }

  /** `settled` says that the current step is known not to have happened, so a retry may start from a new plan. */
  async #giveUp(job: Job, reason: string, settled: boolean): Promise<void> {
    const { clock, log, notices } = this.#deps;
    const { room } = this.#target;
    // A step above zero tells the retry to look at what is already there.
    const update = updateDelivery(job.id, { failedAt: clock.now(), reason, ...(settled && { plan: null, step: 1 }) });
    await this.#conclude(job, "failed", { statements: [update] });
    log.error({ ...this.#target.logFields(job.delivery), reason }, "set aside: see `chatspan failed list`");
    await notices.undelivered(job.delivery, room, reason);
  }
}

function sentResult(delivery: Delivery, { slot, placement }: MessageStep, sent: Sent, now: number): StepResult {
  if (delivery.messageId === null) return {};
  return {
    copy: {
      messageId: delivery.messageId,
      roomId: delivery.roomId,
      sentAt: now,
      role: slot.role,
      position: slot.position,
      hash: slot.hash ?? 0,
      late: slot.late ?? false,
      orphan: slot.orphan ?? false,
      fileId: slot.fileId ?? null,
      nativeId: sent.id,
      nativeThread: placement.thread?.root ?? null,
      sender: sent.sender ?? null,
    },
  };
}
