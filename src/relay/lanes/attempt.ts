import { Failure } from "../../envelope/failure.ts";
import type { Action, Doubt, Part } from "../../envelope/outgoing.ts";
import { claimedCopies, presenceIn } from "../../store/messages.ts";
import type { Account } from "../accounts/account.ts";
import type { Context } from "../context.ts";
import type { Delivery, FileStep, KeyedStep, Plan, SendStep } from "../task.ts";
import type { Room } from "../topology.ts";
import { type Effects, goneEffects, perform, sentEffects } from "./effects.ts";
import { FileUnavailable, stageFile } from "./staging.ts";

export interface Target {
  readonly room: Room;
  readonly account: Account;
  /** Aborts a request that is under way. */
  readonly signal: AbortSignal;
  /** Resolves when a request with a visible effect may leave; rejects if the lane stops first. */
  cleared(paced: boolean): Promise<void>;
  /** The platform has done what was asked. */
  answered(): void;
  /** Whether the next delivery could leave at once. */
  mayMarkNext(): boolean;
}

/** The tries at one step of a delivery. It remembers whether any of them may have had an effect. */
export class Attempt {
  readonly key: string;
  /** Whether this step has ever been in doubt. A look that found nothing may have been too early. */
  doubted: boolean;
  readonly #context: Context;
  #inDoubt: boolean;
  #keepsUpload = false;
  #unavailableSince: number | undefined;

  constructor(context: Context, key: string, resumed: boolean) {
    this.#context = context;
    this.key = key;
    this.doubted = resumed;
    this.#inDoubt = resumed;
  }

  get inDoubt(): boolean {
    return this.#inDoubt;
  }

  /** Looks for the message that an earlier try may have made. */
  async settle(
    { room, account, signal }: Target,
    delivery: Delivery,
    plan: Plan,
    step: KeyedStep,
  ): Promise<Effects | undefined> {
    const { store, topology, observer, log, clock } = this.#context;
    const part = step.do === "send" ? step.part : step.do === "file" ? step.staged : undefined;
    if (part && "slot" in step) {
      const doubt: Doubt = {
        since: plan.madeAt + topology.skew(room),
        claimed: (ids) => store.run(claimedCopies(room.id, ids)),
      };
      const action = { room: room.nativeId, key: step.key, signal };
      const found = await account.adapter.findSent(part, step.placement, doubt, action).catch((error) => {
        if (error instanceof Failure && (error.kind === "refused" || error.kind === "gone"))
          return "unsettled" as const;
        throw error;
      });
      observer.settled(room, typeof found === "string" ? found : "found");
      if (typeof found !== "string") return sentEffects(delivery, step, found, clock.now());
      if (found === "unsettled")
        log.warn({ message: delivery.messageId, account: room.account }, "sending again: it may be doubled");
    }
    this.#inDoubt = false;
    return undefined;
  }

  async run(target: Target, delivery: Delivery, plan: Plan, step: KeyedStep): Promise<Effects> {
    const stillOurs = async (): Promise<void> => (this.#context.holdsLease() ? undefined : target.cleared(false));
    const action: Action = { room: target.room.nativeId, key: step.key, signal: target.signal, stillOurs };
    if (step.do === "send") return this.#send(target, delivery, step, step.part, action);
    if (step.do === "file")
      return this.#send(target, delivery, step, await this.#stage(target, delivery, plan, step), action);
    if (step.do === "pin-copy") {
      const copy = await this.#context.store.run(presenceIn(delivery.messageId ?? 0, delivery.roomId));
      if (!copy) return {};
      const pin = { do: "pin", target: copy.nativeId, pinned: true, optional: true, key: step.key } as const;
      return this.run(target, delivery, plan, pin);
    }
    await target.cleared(false);
    try {
      return await perform(target.account.adapter, delivery, step, action);
    } catch (error) {
      if (!(error instanceof Failure) || "instead" in step) throw error;
      if (error.kind === "gone" || (error.kind === "refused" && "optional" in step)) return goneEffects(delivery, step);
      throw error;
    }
  }

  async #send(
    target: Target,
    delivery: Delivery,
    step: SendStep | FileStep,
    part: Part,
    action: Action,
  ): Promise<Effects> {
    const context = this.#context;
    await target.cleared(true);
    try {
      const sent = await target.account.adapter.send(part, step.placement, action);
      if (!context.holdsLease()) context.observer.outlivedLease(target.room);
      return sentEffects(delivery, step, sent, context.clock.now());
    } catch (error) {
      this.#inDoubt = !(error instanceof Failure) || error.kind === "unknown";
      this.doubted ||= this.#inDoubt;
      if (this.#inDoubt && !context.holdsLease()) context.observer.outlivedLease(target.room);
      // An upload's handle may be spent or have expired, unless the request was turned away at the door.
      this.#keepsUpload = error instanceof Failure && error.retryAfterMs !== undefined;
      throw error;
    }
  }

  async #stage(target: Target, delivery: Delivery, plan: Plan, step: FileStep & KeyedStep): Promise<Part> {
    const context = this.#context;
    if (step.staged && this.#keepsUpload) return step.staged;
    const { room, account, signal } = target;
    const staged = await stageFile(context, { room, adapter: account.adapter, signal }, delivery, step).catch(
      (error) => {
        if (!(error instanceof FileUnavailable)) throw error;
        this.#unavailableSince ??= context.clock.now();
        const waited = context.clock.now() - this.#unavailableSince;
        throw waited < context.config.files.wait ? error : new Failure("refused", error.reason);
      },
    );
    delivery.plan = { ...plan, steps: plan.steps.with(delivery.step, { ...step, staged }) };
    await context.store.commit({ progress: { id: delivery.id, step: delivery.step, plan: delivery.plan } });
    return staged;
  }
}
