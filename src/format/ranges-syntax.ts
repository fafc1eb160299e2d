import { linkTo } from "./links.ts";
import type { Style } from "./tree.ts";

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

export const LISTS = ["orlist", "onlist", "uplist", "udlist", "ublist"];

export const SCRIPTS = ["super", "sub"] as const;

/** A range as it is read: in UTF-16 units, and without `to`. */
export interface Range {
  readonly from: number;
  readonly to: number;
  readonly formatters: Formatters;
}

export function isNamed(value: unknown): value is string {
  return typeof value === "string" && value !== "";
}

export function linkIn({ link, image, video, file }: Formatters): Style | undefined {
  return linkTo([link, image, video, file].find(isNamed) ?? "");
}

/** The script whose value is other text than its range covers, and so follows that text. */
export function addedScript({ formatters, from, to }: Range, source: string): "super" | "sub" | undefined {
  return SCRIPTS.find((name) => isNamed(formatters[name]) && formatters[name] !== source.slice(from, to));
}
