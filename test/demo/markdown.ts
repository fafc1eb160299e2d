import { Marked } from "marked";
import { readHtml } from "../../src/format/html.ts";
import { type Inline, isBlank, mapInlines, type RichText, text } from "../../src/format/tree.ts";

/** As in any chat's message box, a newline breaks the line and a typed tag is only text. */
const marked = new Marked({ breaks: true, tokenizer: { html: () => undefined, tag: () => undefined } });

const AT_WORD = /(?<![\p{L}\p{N}])(@[\p{L}\p{N}]+)/u;

/** What was typed in a pane. `people` leads from a name, which an @ makes a mention, to its user id. */
export function readTyped(markdown: string, people: ReadonlyMap<string, string>): RichText {
  const tree = readHtml(marked.parse(markdown, { async: false }));
  if (isBlank(tree)) return [];
  return mapInlines(tree, (inline) => {
    if (inline.type !== "text" || inline.style?.code || inline.style?.link) return inline;
    const pieces = inline.text.split(AT_WORD).filter(Boolean);
    return pieces.map((piece): Inline => {
      const name = [...people.keys()].find((it) => isSameWord(`@${it}`, piece));
      return name ? { type: "user", id: people.get(name)!, name, style: inline.style } : text(piece, inline.style);
    });
  });
}

const collator = new Intl.Collator("en", { sensitivity: "base" });

/** Whatever the case and the accents. */
const isSameWord = (a: string, b: string) => collator.compare(a, b) === 0;
