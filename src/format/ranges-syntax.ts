/** Unmarked text, and formatters for ranges of its code points: `"0-9"` is inclusive, and `"null"` is all of it. */
export interface Ranges {
  readonly text: string;
  readonly format: Record<string, Formatters>;
}

export type Formatters = Record<string, unknown>;

/** The format numbers its colours: red, blue, green, cyan, yellow, magenta, pink, purple, orange, brown. */
export const PALETTE = [
  "#ff0000",
  "#0000ff",
  "#008000",
  "#00ffff",
  "#ffff00",
  "#ff00ff",
  "#ffc0cb",
  "#800080",
  "#ffa500",
  "#a52a2a",
];

/** The colour of `drownout`. */
export const GREY = "#808080";

export const FLAGS = { bold: "bold", italics: "italic", underline: "underline", strikethrough: "strike" } as const;

/** The language of a block of code that names none. */
export const NO_LANGUAGE = "text";
