import type { FileStep, SendStep, Slot, Step } from "../../envelope/delivery.ts";
import type { Attribution, Placement } from "../../envelope/outgoing.ts";
import { transcribe } from "../../format/text.ts";
import { digest } from "../../lib/hash.ts";
import type { Copy } from "../../store/messages.ts";
import { isLive } from "./copies.ts";
import type { Parts } from "./parts.ts";

// What a message's parts cannot hold follows them as a text file. It is a "file" whose position is below zero, and so
// comes before the post's own, and it has no `fileId`.

const NAME = "rest-of-message.txt";

/** The position of any such file but the one that a new plan makes of the text. */
export const OTHER_OVERFLOW = -2;

/** Into how many messages the simpler form of a refused part may be cut, unless its step says otherwise. */
export const FALLBACK_PARTS = 3;

const isOverflow = ({ role, position }: Pick<Slot, "role" | "position">): boolean => role === "file" && position < 0;

/** None if the parts hold everything. */
export function overflowSteps(
  rest: string | undefined,
  author: Attribution | undefined,
  placement: Placement,
  position = -1,
): FileStep[] {
  if (rest === undefined) return [];
  const hash = digest(rest);
  // The spool knows a file by its id, and each room has a rest of its own.
  const file = { id: `rest ${hash}`, name: NAME, mimeType: "text/plain", size: Buffer.byteLength(rest), source: null };
  const slot = { role: "file", position, hash } as const;
  return [{ do: "file", file, text: rest, author, placement: { ...placement, replyTo: undefined }, slot }];
}

/** For a send step: each part has an equal share of the messages that `max_parts` allows. */
export function shareOf(parts: Parts, maxParts: number): Pick<SendStep, "share"> {
  const share = Math.max(1, Math.floor(maxParts / parts.length));
  return share < FALLBACK_PARTS ? { share } : {};
}

/** The steps for a text that is never edited. */
export function textSteps(parts: Parts, placement: Placement, maxParts: number): Step[] {
  const share = shareOf(parts, maxParts);
  return [
    ...parts.map(
      (part, position): Step => ({ do: "send", part, placement, slot: { role: "text", position }, ...share }),
    ),
    ...overflowSteps(parts.rest, parts[0]?.author, placement),
  ];
}

/** What an edit does to a copy's file. A file cannot be edited, so one that differs is sent anew. */
export function reviseOverflow(
  wanted: readonly FileStep[],
  copies: readonly Copy[],
): { readonly outdated: Copy[]; readonly missing: readonly FileStep[] } {
  const shown = copies.filter((copy) => isOverflow(copy) && isLive(copy));
  const current = shown.find((copy) => copy.state === "live" && copy.hash === wanted[0]?.slot.hash);
  // What a moderator has deleted must not come back as a new file.
  const barred = copies.some(
    (copy) => copy.state === "moderated" && copy.role !== "tally" && (isOverflow(copy) || shown.length === 0),
  );
  return { outdated: shown.filter((copy) => copy !== current), missing: current || barred ? [] : wanted };
}

/**
 * A stored plan may have more parts than are allowed now: before there was a limit, thousands. This gives its steps with
 * those parts as one file, or undefined if there are none. The steps up to `current` stay, since it may be in doubt.
 */
export function withinMaxParts(steps: readonly Step[], current: number, maxParts: number): Step[] | undefined {
  const isSurplus = (step: Step, index: number): step is SendStep =>
    index > current && step.do === "send" && step.slot.role === "text" && step.slot.position >= maxParts;
  const at = steps.findIndex(isSurplus);
  const first = steps[at];
  if (first?.do !== "send") return undefined;
  const rest = transcribe(steps.filter(isSurplus).flatMap(({ part }) => (part.kind === "text" ? part.body : [])));
  const file = overflowSteps(rest, first.part.author, first.placement, OTHER_OVERFLOW);
  return steps.filter((step, index) => !isSurplus(step, index)).toSpliced(at, 0, ...file);
}
