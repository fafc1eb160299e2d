import { randomUUID } from "node:crypto";
import { Failure, problemOf } from "../../envelope/failure.ts";
import type { Change } from "../../store/change.ts";
import { isPostQueued, updateDelivery } from "../../store/deliveries.ts";
import { UNLINKED } from "../../store/rooms.ts";
import type { Context, Outcome } from "../context.ts";
import type { Scene } from "../plan/compose.ts";
import { planEntries } from "../plan/journal.ts";
import { type Draft, planAtOnce, planNotice, planTask } from "../plan/planner.ts";
import { simplerSteps } from "../plan/simpler.ts";
import type { Delivery, KeyedStep, Plan, Step } from "../task.ts";
import type { Room } from "../topology.ts";
import { Attempt, type Target } from "./attempt.ts";
import type { Effects } from "./effects.ts";
import type { Queue } from "./queue.ts";

const keyed = (step: Step): KeyedStep => ({ ...step, key: randomUUID() });

/** Takes the head of a queue through its life: planned, marked, carried out step by step, and finished. */
export class Courier {
  readonly #context: Context;
  readonly #queue: Queue;
  #attempt: Attempt | undefined;
  /** The step that we marked last and have not tried yet: the only marked one that is known not to have been sent. */
  #untried: string | undefined;
  /** A plan has just been made, and gets one try before it can count as outdated. */
  #justPlanned = false;

  constructor(context: Context, queue: Queue) {
    this.#context = context;
    this.#queue = queue;
  }

  /** Plans a plain post without the store, so that the caller's commit can carry its mark. */
  markEarly(delivery: Delivery): Plan | undefined {
    const scene = this.#scene(delivery);
    if (!scene || scene.adapter.journal || delivery.plan || this.#queue.isAmended(delivery)) return undefined;
    // One that the operator has retried may have been sent in part.
    if (delivery.step > 0) return undefined;
    try {
      const steps = planAtOnce(scene, delivery.task);
      return steps?.length ? this.#adopt(delivery, steps) : undefined;
    } catch {
      // The same fault comes up again in the delivery's own turn, and is reported there.
      return undefined;
    }
  }

  /** Moves the delivery on by one commit. Throws a failure that has to be waited out. */
  async advance(target: Target, delivery: Delivery): Promise<void> {
    const { room } = target;
    if (delivery.sourceId !== null && !this.#scene(delivery)) return this.#setAside(room, delivery, UNLINKED, false);
    const { plan } = delivery;
    const step = plan?.steps[delivery.step];
    if (!plan || !step) return this.#plan(target, delivery);
    if (this.#attempt?.key !== step.key)
      this.#attempt = new Attempt(this.#context, step.key, step.key !== this.#untried);
    this.#untried = undefined;
    const attempt = this.#attempt;
    let effects = attempt.inDoubt ? await attempt.settle(target, delivery, plan, step) : undefined;
    if (!effects && this.#isOutdated(delivery, plan, attempt)) return this.#plan(target, delivery, step.key);
    this.#justPlanned = false;
    try {
      effects ??= await attempt.run(target, delivery, plan, step);
    } catch (error) {
      if (!(error instanceof Failure) || (error.kind !== "refused" && error.kind !== "gone")) throw error;
      return this.#refused(target, delivery, plan, step, error.reason);
    }
    target.answered();
    if (step.do === "file") this.#countFile(delivery);
    if (delivery.step + 1 === plan.steps.length)
      return this.#finish(room, delivery, "delivered", effects, target.mayMarkNext());
    this.#untried = plan.steps[++delivery.step]?.key;
    await this.#context.store.commit({ ...effects, progress: { id: delivery.id, step: delivery.step } });
  }

  /** For a fault of our own, which no retry would mend. */
  abandon(room: Room, delivery: Delivery, error: unknown): Promise<void> {
    return this.#setAside(room, delivery, `internal error: ${problemOf(error).reason}`, false);
  }

  #scene({ sourceId, roomId, messageId }: Delivery): Scene | undefined {
    const context = this.#context;
    const route = context.topology.route(sourceId, roomId);
    const adapter = route && context.account(route.target.account)?.adapter;
    return route && adapter && messageId !== null ? { context, route, adapter, messageId } : undefined;
  }

  #countFile({ sourceId, roomId, plan, step }: Delivery): void {
    const route = this.#context.topology.route(sourceId, roomId);
    const sent = plan?.steps[step];
    if (route && sent?.do === "file") this.#context.observer.carried(route, sent.staged?.file.size ?? 0);
  }

  /** A post that is known not to have left can still take in an edit, be cancelled, or be marked as late. */
  #isOutdated(delivery: Delivery, plan: Plan, attempt: Attempt): boolean {
    if (delivery.task.kind !== "post" || delivery.step > 0 || this.#justPlanned) return false;
    const first = plan.steps[0];
    if (first?.do === "send" && (first.simplified || first.slot.role === "file")) return false;
    if (this.#queue.isAmended(delivery)) return !attempt.doubted;
    return this.#context.clock.now() - plan.madeAt > this.#context.config.delivery.late_after;
  }

  #adopt(delivery: Delivery, steps: readonly Step[], firstKey?: string): Plan {
    const all = steps.map((step, index) => (index === 0 && firstKey ? { ...step, key: firstKey } : keyed(step)));
    delivery.plan = { madeAt: this.#context.clock.now(), steps: all };
    delivery.step = 0;
    this.#untried = all[0]?.key;
    return delivery.plan;
  }

  async #plan({ room, account }: Target, delivery: Delivery, firstKey?: string): Promise<void> {
    const { task } = delivery;
    const scene = this.#scene(delivery);
    let draft: Draft = { steps: [] };
    if (task.kind === "notice")
      draft = planNotice(account.adapter, task, this.#context.clock.now(), this.#context.config.delivery.max_parts);
    else if (scene?.adapter.journal) draft = await planEntries(scene, scene.adapter.journal, delivery);
    else if (scene) draft = await planTask(scene, task);
    const { steps, statements } = draft;
    if (steps.length === 0) return this.#finish(room, delivery, "skipped", { statements }, false);
    const plan = this.#adopt(delivery, steps, firstKey);
    this.#justPlanned = true;
    await this.#context.store.commit({ statements, progress: { id: delivery.id, step: 0, plan } });
  }

  async #refused({ room, account }: Target, delivery: Delivery, plan: Plan, step: Step, reason: string): Promise<void> {
    const simpler = simplerSteps(account.adapter, step, reason)?.map(keyed);
    if (!simpler?.length) return this.#setAside(room, delivery, reason, true);
    this.#context.log.warn({ ...trace(room, delivery), reason }, "refused: trying a simpler form");
    delivery.plan = { ...plan, steps: plan.steps.toSpliced(delivery.step, 1, ...simpler) };
    this.#untried = simpler[0]?.key;
    await this.#context.store.commit({ progress: { id: delivery.id, step: delivery.step, plan: delivery.plan } });
  }

  async #finish(room: Room, delivery: Delivery, outcome: Outcome, effects: Effects, markNext: boolean): Promise<void> {
    const next = markNext ? this.#queue.second : undefined;
    const plan = next && this.markEarly(next);
    const progress = next && plan && { id: next.id, step: 0, plan };
    await this.#conclude(room, delivery, outcome, { ...effects, finished: delivery.id, progress });
    this.#context.log.debug(trace(room, delivery), outcome);
  }

  /** `settled` says that the current step is known not to have happened, so a retry may start from a new plan. */
  async #setAside(room: Room, delivery: Delivery, reason: string, settled: boolean): Promise<void> {
    const { clock, log, notices } = this.#context;
    // A step above zero tells the retry to look at what is already there.
    const update = updateDelivery(delivery.id, {
      failedAt: clock.now(),
      reason,
      ...(settled && { plan: null, step: 1 }),
    });
    await this.#conclude(room, delivery, "failed", { statements: [update] });
    log.error({ ...trace(room, delivery), reason }, "set aside: see `chatspan failed list`");
    await notices.undelivered(delivery, room, reason);
  }

  async #conclude(room: Room, delivery: Delivery, outcome: Outcome, change: Change): Promise<void> {
    const { store, observer, clock, spool } = this.#context;
    const delayMs = clock.now() - delivery.acceptedAt;
    await store.commit(change);
    this.#queue.removeHead();
    observer.finished(room, delivery, outcome, delayMs, this.#context.topology.route(delivery.sourceId, room.id));
    const { task, messageId } = delivery;
    if (task.kind !== "post" || !task.post.files?.length || messageId === null) return;
    if (!(await store.run(isPostQueued(messageId)))) await spool.release(messageId);
  }
}

export function trace(room: Room, delivery: Delivery): object {
  return {
    message: delivery.messageId,
    delivery: delivery.id,
    kind: delivery.task.kind,
    account: room.account,
    room: room.nativeId,
  };
}
