import { cleanText } from "./characters.ts";
import { spellScripts, spellSpoilers } from "./degrade.ts";
import { type Look, layOut } from "./layout.ts";
import { checkSize } from "./limits.ts";
import { spellLinks } from "./links.ts";
import { textOf } from "./mentions.ts";
import { plain, type RichText, text } from "./tree.ts";
import { soleText } from "./walk.ts";

export const PLAIN_LOOK: Look = {
  quoteBar: "> ",
  content: (content) => spellSpoilers(spellScripts(spellLinks(content, () => false))),
  code: (code) => text(code),
};

export function readText(input: string): RichText {
  checkSize(input);
  return plain(cleanText(input));
}

export function writeText(tree: RichText): string {
  return soleText(tree) ?? drawText(tree, PLAIN_LOOK);
}

export function drawText(tree: RichText, look: Look): string {
  return layOut(tree, look)
    .map((line) => line.map(textOf).join(""))
    .join("\n");
}
