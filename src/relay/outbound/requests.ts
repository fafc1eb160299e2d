import type { Adapter } from "../../envelope/adapter.ts";
import type { Delivery, FileStep, KeyedStep, SendStep, Step } from "../../envelope/delivery.ts";
import { Failure } from "../../envelope/failure.ts";
import type { Action } from "../../envelope/outgoing.ts";
import { emojiKey } from "../../format/characters.ts";
import type { Change } from "../../store/change.ts";
import { presenceIn, updateCopy } from "../../store/messages.ts";
import { forgetOwnReaction, saveOwnReaction } from "../../store/reactions.ts";
import type { Store } from "../../store/store.ts";
import type { Job } from "./job.ts";
import { isFinal } from "./retries.ts";
import type { Target } from "./target.ts";

/** What the store has to learn from a step that is done. */
export type StepResult = Pick<Change, "copy" | "statements">;

type RepeatableStep = Exclude<Step, SendStep | FileStep | { do: "pin-copy" }>;

/** Makes a request that may be repeated without harm, and so leaves no doubt: any but one that makes a message. */
export async function requestIdempotent(
  store: Store,
  target: Target,
  job: Job,
  step: Exclude<KeyedStep, SendStep | FileStep>,
): Promise<StepResult> {
  const { delivery } = job;
  if (step.do === "pin-copy") {
    const copy = await store.run(presenceIn(delivery.messageId ?? 0, delivery.roomId));
    if (!copy) return {};
    const pin = { do: "pin", target: copy.nativeId, pinned: true, optional: true, key: step.key } as const;
    return requestIdempotent(store, target, job, pin);
  }
  await target.acquire(false);
  job.on("request made");
  try {
    return await perform(target.account.adapter, delivery, step, target.action(step));
  } catch (error) {
    // It may have taken effect, and a newer edit may take its place. Without a hash, that rewrites it in any case.
    if (step.do === "edit" && !isFinal(error))
      await store.commit({ statements: [updateCopy(delivery.roomId, step.target.id, { hash: 0 })] });
    if (!(error instanceof Failure) || "instead" in step) throw error;
    const isDenied = error.kind === "refused" || error.kind === "room";
    if (error.kind === "gone" || (isDenied && "optional" in step)) return goneResult(delivery, step);
    throw error;
  } finally {
    job.on("outcome known");
  }
}

async function perform(
  adapter: Adapter,
  delivery: Delivery,
  step: RepeatableStep,
  action: Action,
): Promise<StepResult> {
  const { roomId } = delivery;
  const messageId = delivery.messageId ?? 0;
  switch (step.do) {
    case "edit":
      await adapter.edit(step.target, step.part, { ...action, at: step.at });
      return { statements: [updateCopy(roomId, step.target.id, { hash: step.hash })] };
    case "remove":
      await adapter.remove(step.target, action);
      return goneResult(delivery, step);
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
      return goneResult(delivery, step);
    case "pin":
      await adapter.pin?.(step.target, step.pinned, action);
      return {};
    case "record":
      await adapter.journal?.write(step.entry, action);
      return {};
  }
}

/** For a step whose subject is no longer there. */
function goneResult({ roomId, messageId }: Delivery, step: RepeatableStep): StepResult {
  switch (step.do) {
    case "remove":
      return { statements: [updateCopy(roomId, step.target.id, { state: "removed" })] };
    case "edit":
    case "footer":
      return { statements: [updateCopy(roomId, step.target.id, { state: "moderated" })] };
    case "unreact": {
      const reaction = { messageId: messageId ?? 0, roomId, key: emojiKey(step.emoji), person: step.person ?? "" };
      return { statements: [forgetOwnReaction(reaction)] };
    }
    default:
      return {};
  }
}
