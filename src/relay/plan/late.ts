import type { Adapter } from "../../envelope/adapter.ts";
import type { FileStep, SendStep, Slot } from "../../envelope/delivery.ts";
import type { TextPart } from "../../envelope/outgoing.ts";
import { prepend } from "../../format/tree.ts";
import { fileLabel, lateMark } from "./wording.ts";

// For a post that falls behind later ones when its plan is already partly carried out.

/** Clear of the positions of a post's files. */
const LINE_OFFSET = 20_000;

export const isLateLine = ({ position }: Pick<Slot, "position">): boolean => Math.abs(position) >= LINE_OFFSET;

/** A part that is already as long as can be goes unmarked. */
export function markedLate(adapter: Adapter, step: SendStep, timeZone: string): SendStep {
  if (step.part.kind !== "text" || step.slot.late) return step;
  const part = { ...step.part, body: prepend(lateMark(step.placement.writtenAt, timeZone), step.part.body) };
  // Without a hash, the next edit rewrites it whatever has changed.
  return adapter.fits(part) ? { ...step, part, slot: { ...step.slot, late: true, hash: undefined } } : step;
}

/** A file cannot carry a mark, so a line goes with it. It counts as the file, and is deleted with it. */
export function lateLine({ file, author, placement, slot }: FileStep, timeZone: string): SendStep {
  const part: TextPart = {
    kind: "text",
    author,
    body: prepend(lateMark(placement.writtenAt, timeZone), fileLabel([file])),
  };
  const position = slot.position + (slot.position < 0 ? -LINE_OFFSET : LINE_OFFSET);
  return { do: "send", part, placement, slot: { ...slot, position, late: true, hash: undefined } };
}
