import { LINE_BREAK } from "../../../src/format/characters.ts";
import { htmlBlocks, htmlMaths, htmlText, RICH_MARKUP } from "../../../src/format/html-write.ts";
import type { Look } from "../../../src/format/layout.ts";
import { isLinkTo, spellLinks } from "../../../src/format/links.ts";
import { inert, nameOf, textOf } from "../../../src/format/mentions.ts";
import { opensLikeAuthor } from "../../../src/format/names.ts";
import { mapStretches, mergeRuns, nest } from "../../../src/format/runs.ts";
import { drawText, PLAIN_LOOK } from "../../../src/format/text.ts";
import { flatten } from "../../../src/format/tidy.ts";
import {
  type Inline,
  inlinesOf,
  mapContent,
  type RichText,
  restyle,
  soleText,
  text,
} from "../../../src/format/tree.ts";
import { pillAddress, pillTarget } from "./pills.ts";

export interface MatrixContent {
  readonly body: string;
  readonly html: string;
  /** Whether `html` adds anything to `body`. */
  readonly formatted: boolean;
  readonly mentions: { user_ids?: string[]; room?: true };
}

const SCHEMES = ["http", "https", "ftp", "mailto", "magnet"];

/** Elements may nest 100 deep. A list takes two a level; a table and the styles take the rest. */
const MAX_LEVELS = 42;

const BODY: Look = {
  ...PLAIN_LOOK,
  content: (content) => PLAIN_LOOK.content(mapStretches(content, "spoiler", () => [text("[spoiler]")]).map(bodyLeaf)),
  // Nothing sets code apart in the plain body, so a line of it could pass for someone's message.
  code(code) {
    const lines = code.split(LINE_BREAK);
    return text(lines.some((line) => opensLikeAuthor(line)) ? lines.map((line) => `│ ${line}`).join("\n") : code);
  },
};

export function writeMatrix(tree: RichText): MatrixContent {
  const sole = soleText(tree);
  if (sole !== undefined && !/^ |[\n\t]| {2}/.test(sole)) {
    return { body: sole, html: htmlText(sole), formatted: false, mentions: {} };
  }
  const shown = mapContent(flatten(tree, MAX_LEVELS), (content) =>
    mergeRuns(spellLinks(content.map(liveOrText), keepsLink)),
  );
  const html = htmlBlocks(shown, (content) => nest(content, RICH_MARKUP, writeLeaf));
  return { body: drawText(shown, BODY), html, formatted: /<(?!br>|\/?p>)/.test(html), mentions: mentionsIn(shown) };
}

/** Clients draw any link to a user as a pill, which would look like a mention. */
function keepsLink(url: string): boolean {
  return isLinkTo(SCHEMES, url) && !pillTarget(url)?.startsWith("@");
}

function liveOrText(inline: Inline): Inline {
  const isPill =
    (inline.type === "user" && /^@.+:/.test(inline.id)) || (inline.type === "room" && /^[#!]/.test(inline.id));
  if (isPill || inline.type === "everyone") return restyle(inline, { link: undefined });
  return inline.type === "maths" ? inline : inert(inline);
}

function bodyLeaf(leaf: Inline): Inline {
  if (leaf.type === "everyone") return text("@room", leaf.style);
  return leaf.type === "user" ? text(nameOf(leaf), leaf.style) : leaf;
}

function writeLeaf(leaf: Inline): string {
  if (leaf.type === "maths") return htmlMaths("span", leaf.latex);
  const label = htmlText(textOf(bodyLeaf(leaf)));
  return leaf.type === "user" || leaf.type === "room" ? `<a href="${pillAddress(leaf.id)}">${label}</a>` : label;
}

function mentionsIn(tree: RichText): MatrixContent["mentions"] {
  const inlines = inlinesOf(tree);
  const users = new Set(inlines.flatMap((inline) => (inline.type === "user" ? inline.id : [])));
  return {
    ...(users.size > 0 && { user_ids: [...users] }),
    ...(inlines.some((inline) => inline.type === "everyone") && { room: true }),
  };
}
