import type { Adapter } from "../../envelope/adapter.ts";
import type { Step } from "../../envelope/delivery.ts";
import type { TextPart } from "../../envelope/outgoing.ts";
import { guardLines } from "../../format/names.ts";
import { writeText } from "../../format/text.ts";
import { plain, prepend, type RichText, soleText } from "../../format/tree.ts";
import { FALLBACK_PARTS, OTHER_OVERFLOW, overflowSteps } from "./overflow.ts";
import { splitToFit } from "./parts.ts";
import { fileNotice, mapLink, replyMark } from "./wording.ts";

/** What to try in place of a step that was refused. A reply gives up its formatting first, and then its place. */
export function fallbackSteps(adapter: Adapter, step: Step, reason: string): readonly Step[] | undefined {
  const flatten = (body: RichText): RichText => {
    const flat = plain(writeText(body));
    return adapter.abilities.authorship === "prefix" ? guardLines(flat) : flat;
  };
  if (step.do === "edit" && step.instead) return step.instead;
  if (step.do === "file") {
    const part: TextPart = { kind: "text", author: step.author, body: fileNotice(step.file, reason) };
    return [{ do: "send", part, placement: step.placement, slot: step.slot }];
  }
  if ((step.do !== "send" && step.do !== "edit") || step.simplified) return undefined;
  if (step.do === "edit") return [{ ...step, part: { ...step.part, body: flatten(step.part.body) }, simplified: true }];

  const { part, placement, slot } = step;
  const flat = flatten(part.kind === "text" ? part.body : mapLink(part.location));
  const isReply = Boolean(placement.replyTo ?? placement.thread);
  const keepsPlace = isReply && (part.kind !== "text" || soleText(part.body) === undefined);
  const orphan = isReply && !keepsPlace;
  const whole: TextPart = { kind: "text", author: part.author, body: orphan ? prepend(replyMark(), flat) : flat };
  const parts = splitToFit(adapter, whole, step.share ?? FALLBACK_PARTS);
  const place = keepsPlace ? placement : { writtenAt: placement.writtenAt, trail: placement.trail };
  const sends = parts.map(
    (simple): Step => ({
      do: "send",
      part: simple,
      placement: place,
      // Without a hash, the next edit rewrites it whatever has changed.
      slot: { ...slot, hash: undefined, orphan: orphan || slot.orphan },
      ...(keepsPlace ? { share: 1 } : { simplified: true }),
    }),
  );
  return [...sends, ...overflowSteps(parts.rest, part.author, place, OTHER_OVERFLOW)];
}
