/** mrkdwn has no escape for its markers. One with this character on both sides is taken literally. */
export const GUARD = "\u200b";

/** Styles start and end only at the edge of a word. This unseen character makes one. */
export const EDGE = "\u2060";

export const MARKERS = { "*": "bold", "~": "strike", _: "italic" } as const;

export type Marker = keyof typeof MARKERS;

/** A marker whose outer side touches one of these stays literal. CJK punctuation counts as part of a word. */
const WORD = String.raw`[\p{L}\p{N}\p{M}\u3001-\u303f\uff01-\uff65]`;
const ENDS_IN_WORD = new RegExp(`${WORD}$`, "u");
const STARTS_WITH_WORD = new RegExp(`^${WORD}`, "u");

export function wordBefore(source: string, index: number): boolean {
  // The variation selector of an emoji is a mark, but no part of a word.
  return source[index - 1] !== "\ufe0f" && ENDS_IN_WORD.test(source.slice(Math.max(0, index - 2), index));
}

export function wordAfter(source: string, index: number): boolean {
  return STARTS_WITH_WORD.test(source.slice(index, index + 2));
}
