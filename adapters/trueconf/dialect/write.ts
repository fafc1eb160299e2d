import { keepSpaces, spellScripts, spellSpoilers } from "../../../src/format/degrade.ts";
import { escapeHtml } from "../../../src/format/escape.ts";
import { BASIC_MARKUP, htmlText } from "../../../src/format/html-write.ts";
import { type Line, type Look, layOut } from "../../../src/format/layout.ts";
import { isLinkTo, spellLinks } from "../../../src/format/links.ts";
import { inert, nameOf, textOf } from "../../../src/format/mentions.ts";
import { mapStretches, mergeRuns, nest } from "../../../src/format/runs.ts";
import { isLanguage } from "../../../src/format/tidy.ts";
import { type Inline, type RichText, text } from "../../../src/format/tree.ts";
import { restyle, soleText } from "../../../src/format/walk.ts";
import { defuseEveryone, SCHEME } from "./mentions.ts";

/** Any other scheme fails the whole message. `trueconf:` is accepted too, but notifies. */
const SCHEMES = ["http", "https", "mailto"];

/** TrueConf has no fixed-width type, so code keeps the backticks that it is typed with elsewhere. */
const LOOK: Look = {
  quoteBar: "│ ",
  content(content) {
    const linked = spellLinks(content.map(liveOrText), (url) => isLinkTo(SCHEMES, url));
    return mapStretches(spellSpoilers(spellScripts(linked)), "code", (code) => [
      text("`", code[0]?.style),
      ...code,
      text("`", code.at(-1)?.style),
    ]);
  },
  code: (code, language) => text(`\`\`\`${isLanguage(language) ? language : ""}\n${code}\n\`\`\``),
};

const NEEDS_CARE = /^ |[@\n\t]| {2}/;

export function writeTrueconf(tree: RichText): string {
  const sole = soleText(tree);
  if (sole !== undefined && !NEEDS_CARE.test(sole)) return htmlText(sole);
  return layOut(tree, LOOK).map(writeLine).join("<br>");
}

function liveOrText(inline: Inline): Inline {
  return inline.type === "user" || inline.type === "everyone" ? restyle(inline, { link: undefined }) : inert(inline);
}

function writeLine(line: Line): string {
  return nest(keepSpaces(defuseEveryone(mergeRuns(line))), BASIC_MARKUP, writeLeaf);
}

function writeLeaf(leaf: Inline): string {
  if (leaf.type === "everyone") return "@all";
  if (leaf.type !== "user") return htmlText(textOf(leaf));
  const label = defuseEveryone([text(nameOf(leaf))]).map(writeLeaf);
  return `<a href="${escapeHtml(SCHEME + leaf.id)}">${label.join("")}</a>`;
}
