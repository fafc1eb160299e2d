import type { Sent } from "../../envelope/outgoing.ts";
import { type Copy, updateCopy } from "../../store/messages.ts";
import type { Draft } from "./context.ts";

/** One that is being removed still shows. */
export const isLive = (copy: Copy): boolean => copy.state === "live" || copy.state === "removing";

export const asSent = (copy: Copy): Sent => ({ id: copy.nativeId, sender: copy.sender ?? undefined });

/** The parts that hold a copy's words, in reading order. A files' label stands in the place of their caption. */
export function textsAmong(copies: readonly Copy[]): Copy[] {
  return copies
    .filter(({ role, state }) => (role === "text" || role === "label") && state !== "removed")
    .sort((a, b) => a.position - b.position);
}

export function removals(copies: readonly Copy[]): Required<Draft> {
  return {
    steps: copies.map((copy) => ({ do: "remove", target: asSent(copy) })),
    statements: copies.map((copy) => updateCopy(copy.roomId, copy.nativeId, { state: "removing" })),
  };
}
