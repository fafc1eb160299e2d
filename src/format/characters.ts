/** Whatever some app shows as the end of a line. */
export const LINE_BREAK = /\r\n|[\n\v\f\r\u0085\u2028\u2029]/g;

const UNUSUAL = /[^\P{Cc}\n\t]|[\u2028\u2029\p{Cs}]/u;
const CONTROL = /[^\P{Cc}\n\t]/gu;

/** Text with one kind of line break, and without the NULs and half surrogates that JSON consumers refuse. */
export function cleanText(value: string): string {
  return UNUSUAL.test(value) ? value.replace(LINE_BREAK, "\n").replace(CONTROL, "").toWellFormed() : value;
}

export function oneLine(value: string): string {
  return value.replace(LINE_BREAK, " ");
}

/** `trim` for line breaks alone. A pattern anchored at the end would take quadratic time. */
export function trimBreaks(value: string, side: "start" | "end" | "both" = "both"): string {
  let [from, to] = [0, value.length];
  while (side !== "end" && value[from] === "\n") from++;
  while (side !== "start" && to > from && value[to - 1] === "\n") to--;
  return value.slice(from, to);
}

let segmenter: Intl.Segmenter | undefined;

/** The last boundary between graphemes at or before `index`. */
export function graphemeStart(value: string, index: number): number {
  if (index >= value.length) return value.length;
  segmenter ??= new Intl.Segmenter("en", { granularity: "grapheme" });
  return segmenter.segment(value.slice(0, index + 2)).containing(index)?.index ?? 0;
}

const ENTITIES: Readonly<Record<string, string>> = { "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;" };

const entityOf = (character: string): string => ENTITIES[character] ?? character;

/** Safe between tags and in a double-quoted attribute. */
export function escapeHtml(value: string): string {
  return value.replace(/[&<>"]/g, entityOf);
}

/** Only `&`, `<` and `>`: safe between tags, and all that some platforms decode there. */
export function escapeText(value: string): string {
  return value.replace(/[&<>]/g, entityOf);
}

/** An emoji without its variation selectors, which apps add and drop freely. For comparing, not for showing. */
export function emojiKey(emoji: string): string {
  return emoji.replace(/\ufe0e|\ufe0f/g, "");
}
