import type { Adapter } from "../../envelope/adapter.ts";
import type { Action, Sent } from "../../envelope/outgoing.ts";
import { emojiKey } from "../../format/emoji-key.ts";
import type { Change } from "../../store/change.ts";
import { updateCopy } from "../../store/messages.ts";
import { forgetOwnReaction, saveOwnReaction } from "../../store/reactions.ts";
import type { Delivery, FileStep, SendStep, Step } from "../task.ts";

/** What the store has to learn from a step that is done. */
export type Effects = Pick<Change, "copy" | "statements">;

/** A step that may be made twice without harm. */
export type RepeatableStep = Exclude<Step, SendStep | FileStep | { do: "pin-copy" }>;

export function sentEffects(
  delivery: Delivery,
  { slot, placement }: SendStep | FileStep,
  sent: Sent,
  now: number,
): Effects {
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

export async function perform(
  adapter: Adapter,
  delivery: Delivery,
  step: RepeatableStep,
  action: Action,
): Promise<Effects> {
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
export function goneEffects({ roomId, messageId }: Delivery, step: RepeatableStep): Effects {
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
