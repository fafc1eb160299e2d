import type { KeyedStep, Plan, Step, Task } from "../../envelope/delivery.ts";
import { queuedAmendments } from "../../store/deliveries.ts";
import { fallbackSteps } from "../plan/fallback.ts";
import { lateLine, markedLate } from "../plan/late.ts";
import { withinMaxParts } from "../plan/overflow.ts";
import type { Backlog } from "./backlog.ts";
import type { Dependencies } from "./dependencies.ts";
import { type Job, keyed } from "./job.ts";
import type { Target } from "./target.ts";

type Needs = Pick<Dependencies, "settings" | "store" | "clock">;

/** Whether the task is an edit that has taken this step's file off its post. */
export function dropsFile(task: Task, step: Step): boolean {
  const id = "slot" in step ? step.slot.fileId : undefined;
  return task.kind === "edit" && id !== undefined && task.edit.fileIds?.includes(id) === false;
}

/** Keeps a delivery's plan in step with what has befallen it. Every change is stored before it is acted on. */
export class Replanner {
  readonly #deps: Needs;
  readonly #target: Target;
  readonly #backlog: Backlog;

  constructor(deps: Needs, target: Target, backlog: Backlog) {
    this.#deps = deps;
    this.#target = target;
    this.#backlog = backlog;
  }

  /** What is known not to have left can still take in an edit, be cancelled, or be marked as late. */
  isOutdated(job: Job, plan: Plan): boolean {
    const { task, step } = job.delivery;
    if (job.justPlanned || (task.kind !== "post" && task.kind !== "edit")) return false;
    if (job.needsRefetch) return true;
    if (this.#target.account.adapter.journal) return false;
    const first = plan.steps[0];
    const isFallback = first?.do === "send" && (first.simplified === true || first.slot.role === "file");
    const isWhole = task.kind === "post" && step === 0 && !isFallback;
    if ((this.#backlog.amendmentOf(job)?.id ?? 0) > job.amendedUpTo)
      return this.isStuck(job) || (isWhole && !job.isDoubted);
    if (!isWhole) return false;
    if (this.lateness(job)) return !job.isAtFile && plan.late === undefined;
    const { clock, settings } = this.#deps;
    const age = job.plannedAt === undefined ? clock.now() - plan.madeAt : clock.monotonic() - job.plannedAt;
    // A file that has had trouble gets its mark only when it can go.
    const isBegunFile = job.isAtFile && (job.uploaded !== undefined || job.delivery.troubleMs > 0);
    return !isBegunFile && age > settings.delivery.late_after;
  }

  /** Whether to stop insisting on the present request. One that is in doubt for the first time is repeated as it was. */
  isStuck(job: Job): boolean {
    const failures = job.failures?.count ?? 0;
    return job.isAside || failures > 1 || (!job.isDoubted && (failures > 0 || job.isAtFile));
  }

  /** Puts a simpler form in place of the present step. A `tentative` one is taken back unless it arrives at once. */
  async fallBack(job: Job, plan: Plan, step: Step, reason: string, tentative: boolean): Promise<boolean> {
    const fallback = fallbackSteps(this.#target.account.adapter, step, reason)?.map(keyed);
    if (!fallback?.length) return false;
    const at = job.delivery.step;
    const original = tentative ? { at, steps: plan.steps } : plan.original;
    await this.#change(job, { ...plan, steps: plan.steps.toSpliced(at, 1, ...fallback), original });
    return true;
  }

  /** Changes the plan if the present step is not yet as it should be sent. */
  revise(job: Job, plan: Plan, step: KeyedStep): Promise<void> | undefined {
    const at = job.delivery.step;
    if (plan.original?.at === at && !job.justPlanned) return this.#restore(job, plan, plan.original.steps);
    const bounded = withinMaxParts(plan.steps, at, this.#deps.settings.delivery.max_parts);
    const withKey = (it: Step): KeyedStep => ("key" in it ? (it as KeyedStep) : keyed(it));
    if (bounded) return this.#change(job, { ...plan, steps: bounded.map(withKey) });
    const late = this.lateness(job);
    if (!late) return undefined;
    // A file's notice stands alone, however the rest of its post was marked.
    const needsMark = plan.late === undefined || (late === "aside" && "slot" in step && step.slot.role === "file");
    if (step.do === "send" && needsMark && !step.slot.late) {
      const marked = markedLate(this.#target.account.adapter, step, this.#deps.settings.delivery.time_zone);
      // A tentative step that is taken back must leave no trace.
      const steps = plan.steps.with(at, { ...marked, key: step.key });
      if (marked !== step) return this.#change(job, { ...plan, steps, ...(!plan.original && { late }) });
    }
    if (step.do !== "file") return undefined;
    // One bad file must not keep back the others of its post.
    if (job.isAside && !job.justPlanned && job.failures?.step === step.key && plan.steps[at + 1]?.do === "file") {
      job.failures = { ...job.failures, step: undefined };
      return this.#change(job, { ...plan, steps: [...plan.steps.toSpliced(at, 1), step] });
    }
    // The line goes first, but for a file that has been turned down before: it might stand there alone.
    const lined = job.uploaded === step.key && !job.isDoubted && this.withLateLine(job, plan, at);
    return lined ? this.#change(job, lined) : undefined;
  }

  /** The plan with a line at `index` that marks the present file as late, if that needs one. */
  withLateLine(job: Job, plan: Plan, index: number): Plan | undefined {
    const { step } = job;
    const late = this.lateness(job);
    if (step?.do !== "file" || step.lined || !late || (plan.late === late && !job.failures)) return undefined;
    const line = keyed(lateLine(step, this.#deps.settings.delivery.time_zone));
    const steps = plan.steps.with(job.delivery.step, { ...step, lined: true }).toSpliced(index, 0, line);
    return { ...plan, steps, ...(late === "in turn" && { late }) };
  }

  lateness(job: Job): Plan["late"] {
    const { task } = job.delivery;
    if (task.kind !== "post" || task.post.standing) return undefined;
    if (job.isAside) return "aside";
    const isDelayed = job.isAtFile && job.delivery.troubleMs > this.#deps.settings.delivery.late_after;
    return isDelayed || this.#backlog.isOvertaken(job) ? "in turn" : undefined;
  }

  /**
   * The words have arrived, so an edit rewrites them itself. It only takes its dropped files out of the plan.
   * False if that leaves nothing to send.
   */
  async dropFiles(job: Job, plan: Plan): Promise<boolean> {
    const { messageId, roomId, step } = job.delivery;
    const amendments = await this.#deps.store.run(queuedAmendments(messageId ?? 0, roomId));
    const kept = (steps: Plan["steps"]): Plan["steps"] =>
      steps.filter((it, index) => index < step || !amendments.some(({ task }) => dropsFile(task, it)));
    const steps = kept(plan.steps);
    if (steps.length === step) return false;
    if (steps.length === plan.steps.length) return true;
    job.expired = undefined;
    const original = plan.original && { ...plan.original, steps: kept(plan.original.steps) };
    await this.#change(job, { ...plan, steps, original });
    return true;
  }

  async #restore(job: Job, plan: Plan, steps: Plan["steps"]): Promise<void> {
    await this.#change(job, { ...plan, steps, original: undefined });
    // It may have given way without a look that worked.
    if (job.isDoubted && job.isAtFile) job.on("outcome unknown");
  }

  async #change(job: Job, plan: Plan): Promise<void> {
    job.delivery.plan = plan;
    job.justPlanned = true;
    await this.#deps.store.commit({ progress: { id: job.id, step: job.delivery.step, plan } });
  }
}
