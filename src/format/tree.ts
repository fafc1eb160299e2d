import type { Block, Inline, RichText, Style } from "../envelope/rich-text.ts";

export type * from "../envelope/rich-text.ts";

export function text(value: string, style?: Style): Inline {
  return style ? { type: "text", text: value, style } : { type: "text", text: value };
}

export function paragraph(...content: Inline[]): Block {
  return { type: "paragraph", content };
}

/** Literal text as a tree. */
export function plain(value: string, style?: Style): RichText {
  return value === "" ? [] : [paragraph(text(value, style))];
}
