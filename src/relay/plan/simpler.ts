import type { Adapter } from "../../envelope/adapter.ts";
import type { TextPart } from "../../envelope/outgoing.ts";
import { guardLines } from "../../format/names.ts";
import { writeText } from "../../format/text.ts";
import { plain, type RichText } from "../../format/tree.ts";
import { prepend } from "../../format/walk.ts";
import type { Step } from "../task.ts";
import { splitToFit } from "./compose.ts";
import { fileNotice, mapLink, replyMark } from "./wording.ts";

/** What to try, once, in place of a step that was refused. */
export function simplerSteps(adapter: Adapter, step: Step, reason: string): readonly Step[] | undefined {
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
  const orphan = Boolean(placement.replyTo ?? placement.thread);
  const whole: TextPart = { kind: "text", author: part.author, body: orphan ? prepend(replyMark(), flat) : flat };
  return splitToFit(adapter, whole).map((simple) => ({
    do: "send",
    part: simple,
    placement: { writtenAt: placement.writtenAt },
    slot: { ...slot, orphan: orphan || slot.orphan },
    simplified: true,
  }));
}
