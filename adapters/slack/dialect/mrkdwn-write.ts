import { escapeText } from "../../../src/format/characters.ts";
import { type Line, type Look, layOut, needsBlankLine } from "../../../src/format/layout.ts";
import { textOf } from "../../../src/format/mentions.ts";
import { mergeRuns, nest } from "../../../src/format/runs.ts";
import { type Block, type Inline, type RichText, restyle, soleText, text } from "../../../src/format/tree.ts";
import { broadcastRange, DEFAULT_DATE_FORMAT, EMOJI_NAME, emojiInText, forSlack } from "./leaves.ts";
import { EDGE, GUARD, wordAfter, wordBefore } from "./mrkdwn-syntax.ts";

const LOOK: Look = { quoteBar: "│ ", content: forSlack, code: (code) => text(code, { code: true }) };

export function writeMrkdwn(tree: RichText): string {
  const sole = soleText(tree);
  if (sole !== undefined && !/[*_~`:>]/.test(sole)) return escapeText(sole);
  return tree
    .map((block, index) => (needsBlankLine(tree[index - 1], block) ? "\n" : "") + writeBlock(block))
    .join("\n");
}

function writeBlock(block: Block): string {
  if (block.type === "code" || block.type === "maths") {
    const code = escapeText(block.type === "code" ? block.text : block.latex);
    return `\`\`\`\n${code.replace(/`(?=`)/g, `\`${GUARD}`)}\n\`\`\``;
  }
  if (block.type !== "quote") return layOut([block], LOOK).map(writeLine).join("\n");
  return layOut(block.blocks, LOOK)
    .map((line) => `> ${writeLine(line)}`)
    .join("\n");
}

/** Stands for each outer side of a marker until its neighbour is known. No text can hold it: `<` is escaped. */
const SIDE = "<>";

function marked(marker: string): (inner: string) => string {
  return (inner) => {
    const words = inner.trim();
    if (words === "") return inner;
    const lead = inner.length - inner.trimStart().length;
    return inner.slice(0, lead) + SIDE + marker + words + marker + SIDE + inner.slice(lead + words.length);
  };
}

const MARKUP = { bold: marked("*"), strike: marked("~"), italic: marked("_") };

function writeLine(line: Line): string {
  const leaves = mergeRuns(line.map(expressible));
  const whole = leaves.map(textOf).join("");
  // A marker needs a partner on its line to do anything. Backticks may find theirs on another.
  const isStyled = leaves.some((leaf) => leaf.style);
  const live = [..."*_~"].filter((marker) => isStyled || whole.indexOf(marker) !== whole.lastIndexOf(marker));
  const written = nest(leaves, MARKUP, (leaf) => writeLeaf(leaf, live));
  return written
    .replace(/(?:<>)+/g, (sides, index: number) => {
      const [before, after] = [written.charAt(index - 1), written.charAt(index + sides.length)];
      const touchesWord = wordBefore(written, index) || wordAfter(written, index + sides.length);
      return touchesWord || (sides.length > SIDE.length && /[*_~`]/.test(before) && /[*_~`]/.test(after)) ? EDGE : "";
    })
    .replace(/^(?=&gt;)/, GUARD);
}

/** mrkdwn has no underline, and no way to put a backtick in code. */
function expressible(inline: Inline): Inline {
  const keepsCode = inline.type === "text" && !inline.text.includes("`");
  return restyle(inline, inline.style && { underline: undefined, ...(!keepsCode && { code: undefined }) });
}

function writeLeaf(leaf: Inline, liveMarkers: readonly string[]): string {
  const link = leaf.style?.link && escapeText(leaf.style.link.replace(/[|^`]/g, encodeURIComponent));
  const label = escapeText(textOf(leaf)).replaceAll("`", GUARDED_BACKTICK);
  switch (leaf.type) {
    case "user":
      return `<@${leaf.id}>`;
    case "room":
      return `<#${leaf.id}>`;
    case "group":
      return `<!subteam^${leaf.id}>`;
    case "everyone":
      return `<!${broadcastRange(leaf.name)}>`;
    case "emoji":
      return `${SIDE}${textOf(leaf)}${SIDE}`;
    case "date": {
      const format = escapeText((leaf.format ?? DEFAULT_DATE_FORMAT).replace(/[\^|`\n]/g, " "));
      return `<!date^${Math.floor(leaf.at / 1000)}^${format}${link ? `^${link}` : ""}|${label}>`;
    }
    default: {
      const linked = link && (link === label ? `<${link}>` : `<${link}|${label}>`);
      return leaf.style?.code ? `${SIDE}\`${linked || label}\`${SIDE}` : linked || defuse(textOf(leaf), liveMarkers);
    }
  }
}

const GUARDED_BACKTICK = `${GUARD}\`${GUARD}`;
const SUSPECT = new RegExp(`[*_~\`]|:(?=${EMOJI_NAME}:)`, "gu");

/** Guards only the markers that could act, so that `snake_case` and `2*3*4` stay exactly as they are. */
function defuse(value: string, liveMarkers: readonly string[]): string {
  const mayAct = (marker: string, index: number): boolean => {
    if (marker === "`") return true;
    const end = marker === ":" ? value.indexOf(":", index + 1) + 1 : index + 1;
    const [afterWord, beforeWord] = [wordBefore(value, index), wordAfter(value, end)];
    if (marker === ":") return emojiInText(value.slice(index + 1, end - 1), afterWord, beforeWord) !== undefined;
    const isApart = value[index - 1] === " " && value[end] === " ";
    return liveMarkers.includes(marker) && !(afterWord && beforeWord) && !isApart;
  };
  return escapeText(
    value.replace(SUSPECT, (marker, index) => (mayAct(marker, index) ? GUARD + marker + GUARD : marker)),
  );
}
