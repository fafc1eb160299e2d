import { escapeHtml, escapeText } from "./characters.ts";
import type { Markup } from "./runs.ts";
import { isLanguage } from "./tidy.ts";
import { type Block, type Inline, type RichText, text } from "./tree.ts";

/** The styles that every HTML dialect has. */
export const BASIC_MARKUP: Markup = {
  link: (inner, url) => `<a href="${escapeHtml(url)}">${inner}</a>`,
  bold: element("b"),
  italic: element("i"),
  underline: element("u"),
  strike: element("s"),
};

/** Every style, in the terms of the Matrix specification. */
export const RICH_MARKUP: Markup = {
  spoiler: (inner) => `<span data-mx-spoiler="">${inner}</span>`,
  ...BASIC_MARKUP,
  bold: element("strong"),
  italic: element("em"),
  strike: element("del"),
  color: (inner, color) => (/^#[\da-f]{6}$/i.test(color) ? `<span data-mx-color="${color}">${inner}</span>` : inner),
  script: (inner, script) => element(script === "super" ? "sup" : "sub")(inner),
  code: element("code"),
};

export function element(tag: string): (inner: string) => string {
  return (inner) => `<${tag}>${inner}</${tag}>`;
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

/** Text that has been through `keepSpaces`. */
export function htmlText(value: string): string {
  return escapeText(value).replaceAll("\u00a0", "&nbsp;").replaceAll("\n", "<br>");
}

/** Writes blocks as elements. A lone paragraph needs none around it. */
export function htmlBlocks(tree: RichText, writeContent: (content: readonly Inline[]) => string): string {
  const run = (content: readonly Inline[]): string => writeContent(keepSpaces(content));

  const blocks = (all: RichText, baresFirst = all.length === 1): string =>
    all
      .map((each, index) => (index === 0 && baresFirst && each.type === "paragraph" ? run(each.content) : block(each)))
      .join("");

  const block = (node: Block): string => {
    switch (node.type) {
      case "paragraph":
        return `<p>${run(node.content)}</p>`;
      case "heading":
        return element(`h${Math.min(Math.max(node.level, 1), 6)}`)(run(node.content));
      case "code": {
        const language = isLanguage(node.language) ? ` class="language-${node.language}"` : "";
        return `<pre><code${language}>${escapeText(node.text)}</code></pre>`;
      }
      case "maths":
        return htmlMaths("div", node.latex);
      case "quote":
        return `<blockquote>${blocks(node.blocks)}</blockquote>`;
      case "list": {
        const items = node.items.map((item) => `<li>${blocks(item, item[1]?.type !== "paragraph")}</li>`).join("");
        if (node.start === undefined) return `<ul>${items}</ul>`;
        return `<ol${node.start === 1 ? "" : ` start="${node.start}"`}>${items}</ol>`;
      }
      case "table": {
        const rows = node.rows.map((row, index) => {
          const cell = element(node.header && index === 0 ? "th" : "td");
          return `<tr>${row.map((content) => cell(run(content))).join("")}</tr>`;
        });
        const head = node.header ? `<thead>${rows.shift() ?? ""}</thead>` : "";
        return `<table>${head}<tbody>${rows.join("")}</tbody></table>`;
      }
      case "rule":
        return "<hr>";
    }
  };

  return blocks(tree);
}

export function htmlMaths(tag: "div" | "span", latex: string): string {
  return `<${tag} data-mx-maths="${escapeHtml(latex)}"><code>${escapeText(latex)}</code></${tag}>`;
}
