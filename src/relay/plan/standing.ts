import type { Step } from "../../envelope/delivery.ts";
import type { Edit } from "../../envelope/events.ts";
import { forgetFailures } from "../../store/deliveries.ts";
import type { Copy } from "../../store/messages.ts";
import { attribute, composeText, type PlanContext } from "./compose.ts";
import type { Draft } from "./planner.ts";
import { partHash } from "./posts.ts";
import { asSent, currentTally } from "./reactions.ts";
import { restSteps, reviseRest } from "./rest.ts";

/** Brings a room's copy of a standing post up to date: in place where it can be, and otherwise with a new message. */
export async function planStanding(context: PlanContext, edit: Edit, copies: readonly Copy[]): Promise<Draft> {
  const { adapter, route, messageId } = context;
  const author = attribute(context, edit.author);
  const parts = composeText(context, author, edit);
  const placement = { writtenAt: edit.at };
  const { outdated, missing } = reviseRest(restSteps(parts.rest, author, placement), copies);
  const rest = [...outdated.map((copy): Step => ({ do: "remove", target: asSent(copy), optional: true })), ...missing];
  const footer = adapter.footers && (await currentTally(context));
  const wanted = parts.map((part, position) => {
    const last = position === parts.length - 1;
    return { part: last && footer ? { ...part, footer } : part, hash: partHash(part, last), position };
  });
  const shown = copies.filter((copy) => copy.role === "text" && copy.state !== "removed");
  const isWhole = shown.length === wanted.length && shown.every((copy) => copy.state === "live");
  if (isWhole && shown.every((copy, index) => copy.hash === wanted[index]?.hash)) return { steps: rest };

  const anew: Step[] = [
    ...shown.flatMap((copy): Step[] => [
      { do: "pin", target: copy.nativeId, pinned: false, optional: true },
      { do: "remove", target: asSent(copy), optional: true },
    ]),
    ...wanted.map(({ part, ...slot }): Step => {
      return { do: "send", part, placement, slot: { role: "text", ...slot } };
    }),
    { do: "pin-copy" },
  ];
  const [[copy], [only, ...more]] = [shown, wanted];
  const inPlace = isWhole && copy && only && more.length === 0;
  return {
    steps: inPlace
      ? [{ do: "edit", target: asSent(copy), part: only.part, hash: only.hash, instead: anew }, ...rest]
      : [...anew, ...rest],
    statements: [forgetFailures(messageId, route.target.id)],
  };
}
