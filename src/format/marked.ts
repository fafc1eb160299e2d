import type { MarkedExtension } from "marked";
import { escapeHtml } from "./escape.ts";
import { marked } from "./libraries.cjs";

export function inlineMarkdownToHtml(source: string, extension: MarkedExtension): string {
  return new (marked().Marked)(
    { gfm: true, breaks: true, renderer: { html: ({ text }) => escapeHtml(text) } },
    extension,
  ).parseInline(source, { async: false });
}
