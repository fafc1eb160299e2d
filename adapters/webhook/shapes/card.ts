import { linkTo } from "../../../src/format/links.ts";
import { cleanName } from "../../../src/format/names.ts";
import { joinRuns } from "../../../src/format/runs.ts";
import { type Block, type Inline, paragraph, type RichText, type Style, text } from "../../../src/format/tree.ts";

// Small parts for laying out what a sender gives as fields.

const LONGEST_LINE = 500;
/** A service's field may have megabytes. No browser follows an address so long. */
const LONGEST_LOOKED_AT = 100_000;

type Maybe = string | null | undefined;

/** One line of literal text, as a link if there is an address. Nothing, if there are no words. */
export function words(value: Maybe, url?: Maybe, style?: Style): Inline[] {
  const whole = { ...style, ...linkTo(url && url.length <= LONGEST_LOOKED_AT ? url : "") };
  const line = cleanName(value?.slice(0, LONGEST_LOOKED_AT) ?? "", LONGEST_LINE);
  return line === "" ? [] : [text(line, Object.keys(whole).length > 0 ? whole : undefined)];
}

export const strong = (value: Maybe, url?: Maybe): Inline[] => words(value, url, { bold: true });

/** The pieces that are not empty, parted by spaces. */
export function line(...pieces: (Maybe | readonly Inline[])[]): RichText {
  const runs = pieces.map((piece) => (typeof piece === "object" && piece ? piece : words(piece)));
  const filled = runs.filter((run) => run.length > 0);
  return filled.length === 0 ? [] : [paragraph(...joinRuns(filled, " "))];
}

export const quoted = (blocks: RichText): Block[] => (blocks.length === 0 ? [] : [{ type: "quote", blocks }]);

export const listed = (items: readonly RichText[]): Block[] => (items.length === 0 ? [] : [{ type: "list", items }]);
