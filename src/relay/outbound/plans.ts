import { randomUUID } from "node:crypto";
import type { Delivery, KeyedStep, Plan, Step, Task } from "../../envelope/delivery.ts";
import type { Statement } from "../../store/db.ts";
import { queuedAmendments } from "../../store/deliveries.ts";
import type { PlanContext } from "../plan/compose.ts";
import { asItStands } from "../plan/current.ts";
import { planEntries } from "../plan/journal.ts";
import { lateLine, markedLate } from "../plan/late.ts";
import { type Draft, planAtOnce, planNotice, planTask } from "../plan/planner.ts";
import { withinMaxParts } from "../plan/rest.ts";
import { simplerSteps } from "../plan/simpler.ts";
import type { Active } from "./active.ts";
import type { Backlog } from "./backlog.ts";
import type { Dependencies } from "./dependencies.ts";
import type { Target } from "./target.ts";

type Needs = Pick<Dependencies, "settings" | "topology" | "connections" | "store" | "clock">;

const keyed = (step: Step): KeyedStep => ({ ...step, key: randomUUID() });

/** Whether the operator has retried it, and its source has not been asked since how it stands. */
const awaitsSource = ({ delivery, plannedAt }: Active): boolean => delivery.retried && plannedAt === undefined;

/** Whether the task is an edit that has taken this step's file off its post. */
export function dropsFile(task: Task, step: Step): boolean {
  const id = "slot" in step ? step.slot.fileId : undefined;
  return task.kind === "edit" && id !== undefined && task.edit.fileIds?.includes(id) === false;
}

/** Keeps a delivery's plan in step with what has befallen it. Every change is stored before it is acted on. */
export class Plans {
  readonly #deps: Needs;
  readonly #target: Target;
  readonly #backlog: Backlog;

  constructor(deps: Needs, target: Target, backlog: Backlog) {
    this.#deps = deps;
    this.#target = target;
    this.#backlog = backlog;
  }

  isUnlinked(delivery: Delivery): boolean {
    return delivery.sourceId !== null && !this.#contextOf(delivery);
  }

  /** Plans a plain post without the store, so that the caller's commit can carry the plan. */
  makeAtOnce(active: Active): Plan | undefined {
    const { delivery } = active;
    const context = this.#contextOf(delivery);
    if (!context || context.adapter.journal || delivery.plan || active.work) return undefined;
    // A step above zero is a retry by the operator, and part of it may have been sent.
    if (delivery.step > 0 || delivery.retried || this.#backlog.amendmentOf(active) || this.#lateness(active))
      return undefined;
    try {
      const steps = planAtOnce(context, delivery.task);
      return steps?.length ? this.#adopt(active, steps) : undefined;
    } catch {
      // The same fault comes up again in the delivery's own turn, and is reported there.
      return undefined;
    }
  }

  /** Resolves with what is left to commit if there is nothing to send. */
  async make(active: Active): Promise<{ statements?: readonly Statement[] } | undefined> {
    active.amendedUpTo = this.#backlog.amendmentOf(active)?.id ?? 0;
    const { plan: present } = active.delivery;
    if (present && active.filesLeft && !awaitsSource(active)) return this.#dropFiles(active, present);
    const late = this.#lateness(active);
    const { steps, statements } = await this.#draft(active.delivery, late !== undefined);
    if (steps.length === 0) return { statements };
    // The key of a step further on may belong to another part by now.
    if (active.delivery.step === 0 && active.step?.do === steps[0]?.do) active.firstKey ??= active.step?.key;
    const plan = this.#adopt(active, steps, late);
    active.fresh = true;
    await this.#deps.store.commit({ statements, progress: { id: active.id, step: 0, plan } });
    return undefined;
  }

  /** What is known not to have left can still take in an edit, be cancelled, or be marked as late. */
  isOutdated(active: Active, plan: Plan): boolean {
    const { task, step } = active.delivery;
    if (active.fresh || (task.kind !== "post" && task.kind !== "edit")) return false;
    if (awaitsSource(active)) return true;
    if (this.#target.account.adapter.journal) return false;
    const first = plan.steps[0];
    const isFallback = first?.do === "send" && (first.simplified === true || first.slot.role === "file");
    const isWhole = task.kind === "post" && step === 0 && !isFallback;
    if ((this.#backlog.amendmentOf(active)?.id ?? 0) > active.amendedUpTo)
      return this.isStuck(active) || (isWhole && !active.isDoubted);
    if (!isWhole) return false;
    if (this.#lateness(active)) return !active.isAtFile && plan.late === undefined;
    const { clock, settings } = this.#deps;
    const age = active.plannedAt === undefined ? clock.now() - plan.madeAt : clock.monotonic() - active.plannedAt;
    // A file that has had trouble gets its mark only when it can go.
    const isBegunFile = active.isAtFile && (active.uploaded !== undefined || active.delivery.troubleMs > 0);
    return !isBegunFile && age > settings.delivery.late_after;
  }

  /** Whether to stop insisting on the present request. One that is in doubt for the first time is repeated as it was. */
  isStuck(active: Active): boolean {
    const failures = active.setback?.count ?? 0;
    return active.isAside || failures > 1 || (!active.isDoubted && (failures > 0 || active.isAtFile));
  }

  /** Puts a simpler form in place of the present step. A `tentative` one is taken back unless it arrives at once. */
  async simplify(active: Active, plan: Plan, step: Step, reason: string, tentative: boolean): Promise<boolean> {
    const simpler = simplerSteps(this.#target.account.adapter, step, reason)?.map(keyed);
    if (!simpler?.length) return false;
    const at = active.delivery.step;
    const original = tentative ? { at, steps: plan.steps } : plan.original;
    await this.#change(active, { ...plan, steps: plan.steps.toSpliced(at, 1, ...simpler), original });
    return true;
  }

  /** Changes the plan if the present step is not yet as it should be sent. */
  revise(active: Active, plan: Plan, step: KeyedStep): Promise<void> | undefined {
    const at = active.delivery.step;
    if (plan.original?.at === at && !active.fresh) return this.#restore(active, plan, plan.original.steps);
    const bounded = withinMaxParts(plan.steps, at, this.#deps.settings.delivery.max_parts);
    if (bounded)
      return this.#change(active, {
        ...plan,
        steps: bounded.map((it) => ("key" in it ? (it as KeyedStep) : keyed(it))),
      });
    const late = this.#lateness(active);
    if (!late) return undefined;
    // A file's notice stands alone, however the rest of its post was marked.
    const needsMark = plan.late === undefined || (late === "aside" && "slot" in step && step.slot.role === "file");
    if (step.do === "send" && needsMark && !step.slot.late) {
      const marked = markedLate(this.#target.account.adapter, step, this.#deps.settings.delivery.time_zone);
      // A tentative step that is taken back must leave no trace.
      const steps = plan.steps.with(at, { ...marked, key: step.key });
      if (marked !== step) return this.#change(active, { ...plan, steps, ...(!plan.original && { late }) });
    }
    if (step.do !== "file") return undefined;
    // One bad file must not keep back the others of its post.
    if (active.isAside && !active.fresh && active.setback?.step === step.key && plan.steps[at + 1]?.do === "file") {
      active.setback = { ...active.setback, step: undefined };
      return this.#change(active, { ...plan, steps: [...plan.steps.toSpliced(at, 1), step] });
    }
    // The line goes first, but for a file that has been turned down before: it might stand there alone.
    const lined = active.uploaded === step.key && !active.isDoubted && this.withLateLine(active, plan, at);
    return lined ? this.#change(active, lined) : undefined;
  }

  /** The plan with a line at `index` that marks the present file as late, if that needs one. */
  withLateLine(active: Active, plan: Plan, index: number): Plan | undefined {
    const { step } = active;
    const late = this.#lateness(active);
    if (step?.do !== "file" || step.lined || !late || (plan.late === late && !active.setback)) return undefined;
    const line = keyed(lateLine(step, this.#deps.settings.delivery.time_zone));
    const steps = plan.steps.with(active.delivery.step, { ...step, lined: true }).toSpliced(index, 0, line);
    return { ...plan, steps, ...(late === "in turn" && { late }) };
  }

  #lateness(active: Active): Plan["late"] {
    const { task } = active.delivery;
    if (task.kind !== "post" || task.post.standing) return undefined;
    if (active.isAside) return "aside";
    const isDelayed = active.isAtFile && active.delivery.troubleMs > this.#deps.settings.delivery.late_after;
    return isDelayed || this.#backlog.isOvertaken(active) ? "in turn" : undefined;
  }

  /** The words have arrived, so an edit rewrites them itself. It only takes its dropped files out of the plan. */
  async #dropFiles(active: Active, plan: Plan): Promise<object | undefined> {
    const { messageId, roomId, step } = active.delivery;
    const amendments = await this.#deps.store.run(queuedAmendments(messageId ?? 0, roomId));
    const kept = (steps: Plan["steps"]): Plan["steps"] =>
      steps.filter((it, index) => index < step || !amendments.some(({ task }) => dropsFile(task, it)));
    const steps = kept(plan.steps);
    if (steps.length === step) return {};
    if (steps.length === plan.steps.length) return undefined;
    active.expired = undefined;
    const original = plan.original && { ...plan.original, steps: kept(plan.original.steps) };
    await this.#change(active, { ...plan, steps, original });
    return undefined;
  }

  async #restore(active: Active, plan: Plan, steps: Plan["steps"]): Promise<void> {
    await this.#change(active, { ...plan, steps, original: undefined });
    // It may have given way without a look that worked.
    if (active.isDoubted && active.isAtFile) active.on("outcome unknown");
  }

  async #change(active: Active, plan: Plan): Promise<void> {
    active.delivery.plan = plan;
    active.fresh = true;
    await this.#deps.store.commit({ progress: { id: active.id, step: active.delivery.step, plan } });
  }

  async #draft(delivery: Delivery, isLate: boolean): Promise<Draft> {
    const { adapter } = this.#target.account;
    if (delivery.task.kind === "notice")
      return planNotice(adapter, delivery.task, this.#deps.clock.now(), this.#deps.settings.delivery.max_parts);
    const context = this.#contextOf(delivery);
    const task =
      context && delivery.retried ? await asItStands(context, delivery.task, this.#target.signal) : delivery.task;
    if (!context || !task) return { steps: [] };
    if (adapter.journal) return planEntries(context, adapter.journal, { ...delivery, task });
    return planTask(context, task.kind === "post" && isLate ? { ...task, straggler: true } : task);
  }

  #adopt(active: Active, drafted: readonly Step[], late?: Plan["late"]): Plan {
    const { clock } = this.#deps;
    const { delivery, firstKey } = active;
    const marked = late ?? (drafted.some((step) => "slot" in step && step.slot.late) ? "in turn" : undefined);
    const steps = drafted.map((step, index) => {
      if (index > 0 || !firstKey) return keyed(step);
      // An earlier form may yet turn out to be the one that arrived. Without a hash, a queued edit puts that right.
      const mayDiffer = step.do === "send" && active.amendedUpTo > 0 && active.doubted.includes(firstKey);
      return { ...step, ...(mayDiffer && { slot: { ...step.slot, hash: undefined } }), key: firstKey };
    });
    delivery.plan = {
      madeAt: clock.now(),
      madeAtThere: this.#deps.connections.platformTime(this.#target.room),
      steps,
      late: marked,
    };
    delivery.step = 0;
    active.plannedAt = clock.monotonic();
    active.firstKey = undefined;
    active.uploaded = undefined;
    active.expired = undefined;
    return delivery.plan;
  }

  #contextOf({ sourceId, roomId, messageId }: Delivery): PlanContext | undefined {
    const { settings, topology, connections, store, clock } = this.#deps;
    const route = topology.route(sourceId, roomId);
    const adapter = route && connections.get(route.target.account)?.adapter;
    if (!route || !adapter || messageId === null) return undefined;
    return { settings, topology, connections, store, clock, route, adapter, messageId };
  }
}
