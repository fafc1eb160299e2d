import { wordsOf } from "./mentions.ts";
import { mapStretches } from "./runs.ts";
import { type Inline, restyle, text } from "./tree.ts";

/** Says in characters what a dialect has no style for. */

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

const NO_BREAK_SPACE = "\u00a0";

/** HTML collapses spaces that lead a line or follow another. No-break spaces keep their width. */
export function keepSpaces(content: readonly Inline[]): Inline[] {
  let before = "\n";
  return content.map((inline) => {
    if (inline.type !== "text") {
      before = "x";
      return inline;
    }
    const spaced = (before + inline.text.replaceAll("\t", "    ")).replace(/(?<=[\n ]) /g, NO_BREAK_SPACE);
    before = inline.text.at(-1)?.replace("\t", " ") ?? before;
    return text(spaced.slice(1), inline.style);
  });
}
