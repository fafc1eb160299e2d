import { parseHtml } from "./html.ts";
import { marked } from "./libraries.cjs";
import { checkSize } from "./limits.ts";
import type { RichText } from "./tree.ts";

export function readMarkdown(source: string): RichText {
  checkSize(source);
  return parseHtml(marked().parse(source, { async: false, breaks: true }));
}
