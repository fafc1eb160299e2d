import type { Adapter } from "../../envelope/adapter.ts";
import type { TextPart } from "../../envelope/outgoing.ts";
import { guardLines } from "../../format/names.ts";
import { isBrief, split } from "../../format/split.ts";
import { writeText } from "../../format/text.ts";
import type { RichText } from "../../format/tree.ts";
import { divide, weigh } from "../../format/weight.ts";
import { digest } from "../../lib/hash.ts";

/**
 * In units of a tree's weight. Each cut is found by writing parts on trial, so these bound the time that one message
 * takes. Only text of many thousands of lines or styles comes to them before it comes to `max_parts`.
 */
const HEAVIEST = { quick: 300, part: 3000, head: 16_000, trials: 30_000 };

/** No platform takes so many characters, so none need be asked. */
const LONGEST_PART = 65_536;

/** The messages that carry a text, and as plain text whatever of it they do not hold. */
export type Parts = TextPart[] & { readonly rest?: string };

/** The last part also holds the tally, so it needs an edit when it stops being the last. */
export const partHash = (part: TextPart, last: boolean): number => digest([part.body, part.tone, last]);

/** Whether it takes so little time to plan that this need not wait for a turn of its own. */
export const isLight = (body: RichText): boolean => weigh(body, HEAVIEST.quick) <= HEAVIEST.quick;

/** `prepare` is given only as much of the body as the parts could hold. */
export function splitToFit(
  adapter: Adapter,
  whole: TextPart,
  maxParts = Number.POSITIVE_INFINITY,
  prepare = (head: RichText): RichText => head,
): Parts {
  const { head, tail, continues } = divide(whole.body, HEAVIEST.head);
  const guards = whole.author !== undefined && adapter.abilities.authorship === "prefix";
  const partOf = (body: RichText): TextPart => ({ ...whole, body: guards ? guardLines(body) : body });
  const body = prepare(head);
  // To ask costs as much as to write the message.
  const brief = tail.length === 0 && isBrief(body) && partOf(body);
  if (brief && isBrief(brief.body)) return [brief];

  let [tried, heaviestFit] = [0, HEAVIEST.quick];
  let stopped = false;
  const fits = (trial: RichText): boolean => {
    const weight = weigh(trial, HEAVIEST.part);
    if (weight > HEAVIEST.part || (weight > HEAVIEST.quick && writeText(trial).length > LONGEST_PART)) return false;
    // The last part makes do with the size that it has come to.
    if (tried > HEAVIEST.trials && weight > heaviestFit) return false;
    tried += weight;
    const isFit = adapter.fits(partOf(trial));
    if (isFit) heaviestFit = Math.max(heaviestFit, weight);
    return isFit;
  };
  const bodies = split(body, fits, (made) => {
    stopped = made >= maxParts || tried > HEAVIEST.trials;
    return stopped;
  });
  const left = stopped ? writeText(bodies.pop() ?? []) : "";
  const rest = left + (left && tail.length > 0 && !continues ? "\n" : "") + writeText(tail);
  const parts = bodies.map(partOf);
  return rest.trim() === "" ? parts : Object.assign(parts, { rest });
}
