import { cleanText, LINE_BREAK } from "./characters.ts";
import { forEachRun, type Look } from "./layout.ts";
import { checkSize, MAX_INPUT_BYTES } from "./limits.ts";
import { spellLinks } from "./links.ts";
import { textOf, wordsOf } from "./mentions.ts";
import { mapStretches } from "./runs.ts";
import { type Inline, plain, type RichText, restyle, soleText, text } from "./tree.ts";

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

/** As `writeText`, for a tree in which one address may be on any number of leaves: it is given only once. */
export function transcribe(tree: RichText): string {
  const spelt = new Set<string>();
  return drawText(tree, { ...PLAIN_LOOK, content: (run) => PLAIN_LOOK.content(spellLinks(run, () => false, spelt)) });
}

const ODD_BREAK = /[\v\f\r\u0085\u2028\u2029]/;

export function drawText(tree: RichText, look: Look): string {
  const runs: string[] = [];
  // Deep in a list, margins could be twenty times as long as the text.
  let marginsLeft = MAX_INPUT_BYTES;
  forEachRun(tree, look, (content, opening, margin) => {
    let words = "";
    for (const inline of content) words += textOf(inline);
    if (ODD_BREAK.test(words)) words = words.replace(LINE_BREAK, "\n");
    if (margin !== "" && words.includes("\n")) {
      const lines = words.split("\n");
      marginsLeft -= margin.length * lines.length;
      if (marginsLeft > 0) words = lines.map((line, index) => (index > 0 ? led(margin, line) : line)).join("\n");
    }
    runs.push(led(opening, words));
  });
  return runs.join("\n");
}

const led = (lead: string, words: string): string =>
  (words === "" || words[0] === "\n" ? lead.trimEnd() : lead) + words;

// These say in characters what a dialect has no style for.

export function spellSpoilers(content: readonly Inline[]): readonly Inline[] {
  return mapStretches(content, "spoiler", (hidden) => [
    text("[spoiler: "),
    ...hidden.map((inline) => restyle(inline, { spoiler: undefined })),
    text("]"),
  ]);
}

/** Without a sign, 10² would read as 102. */
export function spellScripts(content: readonly Inline[]): readonly Inline[] {
  return mapStretches(content, "script", (stretch, script) => {
    const style = { ...stretch[0]?.style, script: undefined };
    const sign = (characters: string): Inline => restyle(text(characters), style);
    const level = stretch.map((inline) => restyle(inline, { script: undefined }));
    const mark = script === "super" ? "^" : "_";
    const isShort = /^(-?\d+|\S)$/u.test(wordsOf(stretch));
    return isShort ? [sign(mark), ...level] : [sign(`${mark}(`), ...level, sign(")")];
  });
}
