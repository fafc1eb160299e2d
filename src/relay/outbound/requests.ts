import type { Adapter } from "../../envelope/adapter.ts";
import type { Delivery, FileStep, KeyedStep, SendStep, Step } from "../../envelope/delivery.ts";
import { Failure } from "../../envelope/failure.ts";
import type { MessageId } from "../../envelope/ids.ts";
import type { Action, Doubt, Part, Sent } from "../../envelope/outgoing.ts";
import { emojiKey } from "../../format/emoji-key.ts";
import { roomFields } from "../../links/titles.ts";
import type { Change } from "../../store/change.ts";
import { claimedCopies, presenceIn, updateCopy } from "../../store/messages.ts";
import { forgetOwnReaction, saveOwnReaction } from "../../store/reactions.ts";
import type { Active } from "./active.ts";
import type { Backlog } from "./backlog.ts";
import type { Dependencies } from "./dependencies.ts";
import { isFinal } from "./scope.ts";
import type { Target } from "./target.ts";

type Needs = Pick<Dependencies, "connections" | "store" | "clock" | "log" | "observer" | "holdsLease">;

const REMEMBERED_FINDS = 8;

/** What the store has to learn from a step that is done. */
export type Effects = Pick<Change, "copy" | "statements">;

/** A step that may be made twice without harm. */
type RepeatableStep = Exclude<Step, SendStep | FileStep | { do: "pin-copy" }>;

/** Makes one step's request to the platform, or looks for one whose outcome is not known. */
export class Requests {
  readonly #deps: Needs;
  readonly #target: Target;
  readonly #backlog: Backlog;
  /** Two deliveries can be looked for at once, and must not both take one message for theirs. */
  #found: MessageId[] = [];

  constructor(deps: Needs, target: Target, backlog: Backlog) {
    this.#deps = deps;
    this.#target = target;
    this.#backlog = backlog;
  }

  async make(active: Active, step: KeyedStep): Promise<Effects> {
    const { delivery } = active;
    if (step.do === "send") return this.#send(active, step, step.part);
    if (step.do === "file") return this.#send(active, step, step.staged as Part);
    if (step.do === "pin-copy") {
      const copy = await this.#deps.store.run(presenceIn(delivery.messageId ?? 0, delivery.roomId));
      if (!copy) return {};
      return this.make(active, { do: "pin", target: copy.nativeId, pinned: true, optional: true, key: step.key });
    }
    await this.#target.cleared(false);
    active.on("request made");
    try {
      return await perform(this.#target.account.adapter, delivery, step, this.#action(step));
    } catch (error) {
      // It may have taken effect, and a newer edit may take its place. Without a hash, that rewrites it in any case.
      if (step.do === "edit" && !isFinal(error))
        await this.#deps.store.commit({ statements: [updateCopy(delivery.roomId, step.target.id, { hash: 0 })] });
      if (!(error instanceof Failure) || "instead" in step) throw error;
      const isDenied = error.kind === "refused" || error.kind === "room";
      if (error.kind === "gone" || (isDenied && "optional" in step)) return goneEffects(delivery, step);
      throw error;
    } finally {
      active.on("outcome known");
    }
  }

  /** Looks for the message that an earlier try may have made. */
  async settle(active: Active, step: KeyedStep & (SendStep | FileStep)): Promise<Effects | undefined> {
    const { observer, log, clock } = this.#deps;
    const { room, account } = this.#target;
    const part = step.do === "send" ? step.part : (step.staged as Part);
    const doubt: Doubt = { since: this.#plannedAt(active), claimed: (ids) => this.#claimed(ids) };
    const found = await account.adapter.findSent(part, step.placement, doubt, this.#action(step)).catch((error) => {
      if (isFinal(error)) return "unsettled" as const;
      throw error;
    });
    if (typeof found !== "string") {
      if (this.#found.includes(found.id)) throw new Failure("retry", "a like message turned out to be another's copy");
      this.#found = [...this.#found.slice(1 - REMEMBERED_FINDS), found.id];
    }
    active.on("outcome known");
    observer.settled(room, typeof found === "string" ? found : "found");
    if (found === "unsettled")
      log.warn({ message: active.delivery.messageId, ...roomFields(room) }, "sending again: it may be doubled");
    return typeof found === "string" ? undefined : sentEffects(active.delivery, step, found, clock.now());
  }

  async #send(active: Active, step: KeyedStep & (SendStep | FileStep), part: Part): Promise<Effects> {
    const deps = this.#deps;
    const target = this.#target;
    await target.cleared(true);
    active.on("request made");
    try {
      const sent = await target.account.adapter.send(part, step.placement, this.#action(step));
      active.on("outcome known");
      if (!deps.holdsLease()) deps.observer.outlivedLease(target.room);
      return sentEffects(active.delivery, step, sent, deps.clock.now());
    } catch (error) {
      const isUnknown = !(error instanceof Failure) || error.kind === "unknown";
      active.on(isUnknown ? "outcome unknown" : "outcome known");
      if (isUnknown && !deps.holdsLease()) deps.observer.outlivedLease(target.room);
      // An upload's handle may be spent or have expired, unless the request was turned away unread.
      if (!(error instanceof Failure) || error.retryAfterMs === undefined) active.uploaded = undefined;
      throw error;
    }
  }

  #action({ key }: KeyedStep): Action {
    const target = this.#target;
    const stillOurs = async (): Promise<void> => (this.#deps.holdsLease() ? undefined : target.cleared(false));
    return { room: target.room.nativeId, key, signal: target.signal, stillOurs };
  }

  /** By the platform's clock. Either clock may have been stepped since, so the earliest reckoning counts. */
  #plannedAt({ delivery: { plan }, plannedAt }: Active): number {
    const { clock } = this.#deps;
    const age = plannedAt === undefined ? clock.now() - (plan?.madeAt ?? 0) : clock.monotonic() - plannedAt;
    const reckoned = this.#deps.connections.platformTime(this.#target.room) - Math.max(0, age);
    return Math.min(reckoned, plan?.madeAtThere ?? reckoned);
  }

  /** A message that another delivery is sending right now is claimed as soon as it is recorded. */
  async #claimed(ids: readonly MessageId[]): Promise<ReadonlySet<MessageId>> {
    await Promise.all(this.#backlog.atWork.flatMap((it) => (it.state === "sending" && it.work) || []));
    // Behind the commits that are on their way.
    await this.#deps.store.commit({});
    return this.#deps.store.run(claimedCopies(this.#target.room.id, ids));
  }
}

function sentEffects(delivery: Delivery, { slot, placement }: SendStep | FileStep, sent: Sent, now: number): Effects {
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

async function perform(adapter: Adapter, delivery: Delivery, step: RepeatableStep, action: Action): Promise<Effects> {
  const { roomId } = delivery;
  const messageId = delivery.messageId ?? 0;
  switch (step.do) {
    case "edit":
      await adapter.edit(step.target, step.part, { ...action, at: step.at });
      return { statements: [updateCopy(roomId, step.target.id, { hash: step.hash })] };
    case "remove":
      await adapter.remove(step.target, action);
      return goneEffects(delivery, step);
    case "footer":
      await adapter.footers?.set(step.target, step.footer, action);
      return {};
    case "react": {
      const { target, emoji, by, at, person = "" } = step;
      const nativeId = (await adapter.reactions?.add(target, emoji, { ...action, at }, by)) ?? null;
      return {
        statements: [saveOwnReaction({ messageId, roomId, key: emojiKey(emoji), person, emoji, target, nativeId })],
      };
    }
    case "unreact":
      await adapter.reactions?.remove(step.target, step.emoji, step.id, action);
      return goneEffects(delivery, step);
    case "pin":
      await adapter.pin?.(step.target, step.pinned, action);
      return {};
    case "record":
      await adapter.journal?.write(step.entry, action);
      return {};
  }
}

/** For a step whose subject is no longer there. */
function goneEffects({ roomId, messageId }: Delivery, step: RepeatableStep): Effects {
  switch (step.do) {
    case "remove":
      return { statements: [updateCopy(roomId, step.target.id, { state: "removed" })] };
    case "edit":
    case "footer":
      return { statements: [updateCopy(roomId, step.target.id, { state: "moderated" })] };
    case "unreact":
      return {
        statements: [
          forgetOwnReaction({
            messageId: messageId ?? 0,
            roomId,
            key: emojiKey(step.emoji),
            person: step.person ?? "",
          }),
        ],
      };
    default:
      return {};
  }
}
