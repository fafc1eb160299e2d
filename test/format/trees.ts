import * as fc from "fast-check";
import { mergeRuns } from "../../src/format/runs.ts";
import { mapContent, paragraph, text } from "../../src/format/tree.ts";
import { MARKS } from "./dialects.ts";

/** Generators of trees for property tests. */

export const soup = (maxLength, marks = MARKS) =>
  fc.array(fc.constantFrom(...marks), { maxLength, size: "max" }).map((pieces) => pieces.join(""));

const word = fc.constantFrom("plan", "Ёжик", "x2", "数据", "🦔", "naïve");

/** Words among marks, which must stay text. Addresses are left out, because some dialects make links of them. */
const TEXT_MARKS = MARKS.filter((mark) => !/\s|https|www|a@b|^[@.]$|@all/.test(mark));
const phrase = fc
  .array(fc.oneof(word, word, soup(3, TEXT_MARKS)), { minLength: 1, maxLength: 3 })
  .map((pieces) => pieces.filter(Boolean).join(" ") || "so");

const STYLE_VALUES = {
  script: fc.constantFrom("super", "sub"),
  color: fc.constantFrom("#ff0000", "#008000"),
  link: fc.constantFrom("https://example.org/_a_/b?c=1&d=(2)", "mailto:ana@example.org"),
};

export const STYLES = ["bold", "italic", "underline", "strike", "code", "spoiler", "script", "color", "link"];
const BLOCKS = ["heading", "code", "maths", "quote", "list", "table", "rule"];

/** Trees that use only the given styles, leaves and blocks. */
export function trees({ styles = STYLES, blocks = BLOCKS, leaves = [], depth = 3 } = {}) {
  const style = fc
    .subarray(styles, { maxLength: Math.min(3, styles.length) })
    .chain((keys) => fc.record(Object.fromEntries(keys.map((key) => [key, STYLE_VALUES[key] ?? fc.constant(true)]))))
    .map((chosen) => (Object.keys(chosen).length > 0 ? { ...chosen } : undefined));
  const leaf = fc.oneof(
    { weight: 5, arbitrary: fc.tuple(phrase, style).map(([value, chosen]) => text(value, chosen)) },
    ...leaves.map((each) => ({ weight: 1, arbitrary: fc.constant(each) })),
  );
  const run = (gaps) =>
    fc
      .array(fc.tuple(fc.constantFrom(...gaps), leaf), { minLength: 1, maxLength: 4 })
      .map((pairs) => mergeRuns(pairs.flatMap(([gap, each], index) => (index > 0 ? [text(gap), each] : [each]))));
  const line = run(["", " "]);
  const paragraphs = run(["", " ", " ", "\n"]).map((content) => paragraph(...content));
  const some = (item) => fc.array(item, { minLength: 1, maxLength: 3 });

  const tree = (levels) => {
    const inner = levels > 0 ? tree(levels - 1) : paragraphs.map((only) => [only]);
    const kinds = {
      heading: fc.tuple(fc.integer({ min: 1, max: 6 }), line).map(([level, content]) => ({ level, content })),
      code: fc
        .tuple(some(phrase), fc.constantFrom({}, { language: "js" }))
        .map(([lines, language]) => ({ text: lines.join("\n  "), ...language })),
      maths: fc.constant({ latex: "a < b^2" }),
      quote: inner.map((quoted) => ({ blocks: quoted })),
      list: fc
        .tuple(
          fc.constantFrom({}, { start: 1 }, { start: 7 }),
          some(fc.tuple(paragraphs, levels > 0 ? fc.option(inner, { freq: 2 }) : fc.constant(null))),
        )
        .map(([start, items]) => ({ ...start, items: items.map(([first, rest]) => [first, ...(rest ?? [])]) })),
      table: fc.tuple(fc.boolean(), some(fc.tuple(line, line))).map(([header, rows]) => ({ header, rows })),
      rule: fc.constant({}),
    };
    const others = blocks.map((type) => kinds[type].map((fields) => ({ type, ...fields })));
    return fc.array(fc.oneof(paragraphs, paragraphs, ...others), { minLength: 1, maxLength: levels === depth ? 3 : 2 });
  };
  return tree(depth);
}

/** One form for trees that read the same: a blank line in a paragraph is the same as a new paragraph. */
export function canonical(tree) {
  const merged = [];
  for (const block of tree) {
    const last = merged.at(-1);
    if (block.type === "paragraph" && last?.type === "paragraph") {
      merged[merged.length - 1] = paragraph(...last.content, text("\n\n"), ...block.content);
    } else if (block.type === "quote") merged.push({ ...block, blocks: canonical(block.blocks) });
    else merged.push(block.type === "list" ? { ...block, items: block.items.map(canonical) } : block);
  }
  return mapContent(merged, mergeRuns);
}
