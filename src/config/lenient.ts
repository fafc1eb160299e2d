import { UNDECODABLE } from "../lib/text-file.ts";

// People write `#room`, `!id:server`, `@user:server` and `${VAR}` without quotes, where YAML sees syntax. Before
// parsing, such characters are swapped for Unicode's noncharacters, which YAML takes as letters; afterwards they are
// swapped back. A swap inside quotes or a comment is therefore harmless, and no line moves.

const ESCAPED = "!@`%#{}[],:";
const FIRST_ESCAPE = 0xfdd0;
const ESCAPES = /[\uFDD0-\uFDEF]/g;

const CORE_TAG = /!!(?:str|int|float|bool|null|map|seq)\s/;
const REFERENCE = /\$\{\w+(?::(?:[^{}'"\n]|\{[^{}'"\n]{0,200}\}){0,500})?\}/;
const PLACEHOLDER = /\{\w+\}/;
const IPV6_ADDRESS = /\[[\da-fA-F:]+\]:\d/;
const NEVER_SYNTAX = /[!@`]|%(?<!^%)/;
const MEANT_AS_TEXT = new RegExp(
  [`(${CORE_TAG.source})`, ...[REFERENCE, PLACEHOLDER, IPV6_ADDRESS, NEVER_SYNTAX].map((it) => it.source)].join("|"),
  "gm",
);

/** One word that starts with `#`, where a value belongs. */
const HASH_WORD = /#(?<=(?::|^\s*-)\s+#|([[,])\s*#)[^\s#,\]}]+(?=\s*(?:$|#|([,\]}])))/g;

/** Spaces from web pages and word processors, where YAML needs plain ones. */
const ODD_SPACE = /[\u00A0\u2000-\u200A\u202F\u3000]/g;

/** Comes along when the file is copied from a Markdown page. */
const CODE_FENCE = /^```\w*\s*$/;

export function escapeSyntax(text: string): string {
  const prepared = text.replace(ESCAPES, UNDECODABLE).replace(MEANT_AS_TEXT, (found, tag) => tag ?? swap(found));
  let next = "";
  const fromTheEnd = prepared
    .split("\n")
    .reverse()
    .map((line) => {
      const escaped = escapeHashes(line, next);
      if (hasContent(line)) next = line;
      return escaped;
    });
  return fromTheEnd.reverse().join("\n");
}

export function unescapeSyntax(text: string): string {
  return text.replace(ESCAPES, (it) => ESCAPED[it.charCodeAt(0) - FIRST_ESCAPE] ?? it);
}

/** The lines, with plain spaces. Tabs become spaces only if nothing is indented with spaces: a mix is ambiguous. */
export function plainLines(text: string): string[] {
  const lines = text.split("\n").map((line) => line.replace(CODE_FENCE, "").replace(/^[^"']*/, plainSpaces));
  if (lines.some((line) => line.startsWith(" ") && hasContent(line))) return lines;
  return lines.map((line) => line.replace(/^\t+/, (tabs) => "  ".repeat(tabs.length)));
}

export const hasContent = (line: string): boolean => /^\s*[^\s#]/.test(line);

export const indentOf = (line: string): number => line.search(/\S|$/);

/** Where the line's key starts, after any list dashes. */
export const keyColumn = (line: string): number => /^\s*(?:-\s+)*/.exec(line)?.[0].length ?? 0;

function plainSpaces(text: string): string {
  return text.replace(/(?:^|[:,{[-])\s+|\s#/g, (spaces) => spaces.replace(ODD_SPACE, " "));
}

function swap(text: string): string {
  return text.replace(/./g, (it) =>
    ESCAPED.includes(it) ? String.fromCharCode(FIRST_ESCAPE + ESCAPED.indexOf(it)) : it,
  );
}

function escapeHashes(line: string, next: string): string {
  const listEnd = line.lastIndexOf("]");
  return line.replace(HASH_WORD, (word, inList, closer, at) => {
    const isValue = inList ? at < listEnd : closer || !opensBlock(line, at, next);
    return isValue ? swap("#") + word.slice(1) : word;
  });
}

/** Whether the value is on the lines below, which makes the `#` a comment after all. */
function opensBlock(line: string, hashAt: number, next: string): boolean {
  const column = keyColumn(line);
  if (column === hashAt) return indentOf(next) > indentOf(line);
  return indentOf(next) > column || (indentOf(next) === column && next[column] === "-");
}
