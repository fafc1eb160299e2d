import { cleanText, trimBreaks } from "../../../src/format/characters.ts";
import { afford, checkSize } from "../../../src/format/limits.ts";
import { BARE_URL, linkTo, trimUrl } from "../../../src/format/links.ts";
import { textOf } from "../../../src/format/mentions.ts";
import { joinRuns } from "../../../src/format/runs.ts";
import { codeBlock, tidy } from "../../../src/format/tidy.ts";
import { type Block, type Inline, plain, type RichText, restyle, type Style, text } from "../../../src/format/tree.ts";
import { dateLeaf, EMOJI_NAME, emojiInText } from "./leaves.ts";
import { EDGE, GUARD, MARKERS, type Marker, wordAfter, wordBefore } from "./mrkdwn-syntax.ts";

export function readMrkdwn(source: string): RichText {
  checkSize(source);
  const clean = cleanText(source);
  if (!/[*_~`<>&:\n\u200b\u2060]/.test(clean)) return clean.trim() === "" ? [] : plain(clean);
  const [covered, rest] = afford(clean, MARKS);
  return covered === "" ? plain(decode(rest)) : tidy([...readBlocks(covered), ...plain(decode(rest))]);
}

const MARKS = /[*_~`<:\n]/g;

/** Text in which Slack styles nothing, but still knows entities, links, mentions and emoji. */
export function readUnstyled(source: string): Inline[] {
  const clean = cleanText(source);
  const [covered, rest] = clean.search(MARKS) < 0 ? ["", clean] : afford(clean, MARKS);
  if (covered === "") return [text(decode(rest))];
  const lines = covered.split("\n").map((line) => readLine(line, false));
  return [...joinRuns(lines, "\n"), text(decode(rest))];
}

const QUOTE = /^(?:>|&gt;) ?/;
const QUOTE_THE_REST = /^(?:>|&gt;){3} ?/m;

function readBlocks(source: string, mayQuoteRest = true): Block[] {
  const pieces = source.split("```");
  // A fence that is never closed is text.
  if (pieces.length % 2 === 0) pieces.push(pieces.splice(-2).join("```"));
  const blocks: Block[][] = [];
  for (const [index, piece] of pieces.entries()) {
    const rest = mayQuoteRest && index % 2 === 0 ? QUOTE_THE_REST.exec(piece) : null;
    if (rest) {
      const quoted = [piece.slice(rest.index + rest[0].length), ...pieces.slice(index + 1)].join("```");
      blocks.push(readLines(piece.slice(0, rest.index)), [{ type: "quote", blocks: readBlocks(quoted, false) }]);
      break;
    }
    blocks.push(
      index % 2 === 0 ? readLines(besideFences(piece, index, pieces.length)) : [codeBlock(trimBreaks(codeText(piece)))],
    );
  }
  return blocks.flat();
}

/** Code gets lines of its own, so the space that parted it from the words around it goes. */
function besideFences(piece: string, index: number, count: number): string {
  const after = index > 0 ? piece.replace(/^ /, "") : piece;
  return index < count - 1 ? after.replace(/ $/, "") : after;
}

function readLines(source: string): Block[] {
  const groups: { isQuote: boolean; lines: Inline[][] }[] = [];
  for (const line of source.split("\n")) {
    const isQuote = QUOTE.test(line);
    if (groups.at(-1)?.isQuote !== isQuote) groups.push({ isQuote, lines: [] });
    groups.at(-1)?.lines.push(readLine(line.replace(QUOTE, ""), true));
  }
  return groups.map(({ isQuote, lines }) => {
    const block: Block = { type: "paragraph", content: joinRuns(lines, "\n") };
    return isQuote ? { type: "quote", blocks: [block] } : block;
  });
}

const ANGLED = "<[^<>\n]+>";
const TOKEN = new RegExp(
  [
    `${GUARD}[*_~\`:]${GUARD}`,
    ANGLED,
    `\`(?!${GUARD})[^\`]+\``,
    BARE_URL.source.replace("\\b", "(?<![a-z\\d])"),
    `:${EMOJI_NAME}(?:::skin-tone-[2-6](?:-[2-6])?)?:`,
    "\\*+|_+|~+",
  ].join("|"),
  "giu",
);

/** A run of one marker. Its first character can open a style, and its last can close one. */
interface Run {
  readonly type: "run";
  readonly marker: Marker;
  readonly length: number;
  role?: "opens" | "closes";
}

/** Styles do not cross lines, and do not nest in themselves, so one pass pairs the markers. */
function readLine(line: string, hasStyles: boolean): Inline[] {
  const items: (Inline | Run)[] = [];
  const open = new Map<Marker, Run>();
  let done = 0;
  TOKEN.lastIndex = 0;
  for (let match = TOKEN.exec(line); match; match = TOKEN.exec(line)) {
    const from = match.index;
    const token = /^h/i.test(match[0]) ? trimUrl(match[0], [...open.keys()].join("")) : match[0];
    const to = from + token.length;
    const found = readToken(token, wordBefore(line, from), wordAfter(line, to), hasStyles);
    TOKEN.lastIndex = found ? to : from + 1;
    if (!found) continue;
    items.push(text(decode(line.slice(done, from))));
    for (const item of found) items.push(item);
    done = to;

    const [run] = found;
    if (run?.type !== "run") continue;
    const opener = open.get(run.marker);
    if (opener && /\S/.test(line.charAt(from - 1)) && !wordAfter(line, to)) {
      [opener.role, run.role] = ["opens", "closes"];
      open.delete(run.marker);
    } else if (/\S/.test(line.charAt(to)) && !wordBefore(line, from)) open.set(run.marker, run);
  }
  return applyStyles([...items, text(decode(line.slice(done)))]);
}

/** Undefined when what looked like a token is only text. */
function readToken(
  token: string,
  afterWord: boolean,
  beforeWord: boolean,
  hasStyles: boolean,
): (Inline | Run)[] | undefined {
  const [first] = token;
  const inner = token.slice(1, -1);
  if (first === GUARD) return [text(inner)];
  if (first === "<") return readAngled(inner);
  if (first === "`") return hasStyles ? readCodeSpan(inner) : undefined;
  if (first === "*" || first === "_" || first === "~") {
    return [hasStyles ? { type: "run", marker: first, length: token.length } : text(token)];
  }
  if (first !== ":") return [text(decode(token), linkTo(decode(token)))];
  const emoji = emojiInText(inner, afterWord, beforeWord);
  return emoji && [emoji];
}

function applyStyles(items: readonly (Inline | Run)[]): Inline[] {
  let style: Style | undefined;
  return items.map((item) => {
    if (item.type !== "run") return restyle(item, style);
    const spare = text(item.marker.repeat(item.role ? item.length - 1 : item.length));
    if (item.role === "opens") style = { ...style, [MARKERS[item.marker]]: true };
    const styled = restyle(spare, style);
    if (item.role === "closes") style = { ...style, [MARKERS[item.marker]]: undefined };
    return styled;
  });
}

/** What stands between `<` and `>`. */
function readAngled(inner: string): Inline[] | undefined {
  const [, target = "", written = ""] = /^([^|]*)\|?(.*)$/s.exec(inner) ?? [];
  const label = decode(written);
  const name = label.replace(/^[@#]/, "");
  const [, sigil, id = ""] = /^(@|#|!subteam\^)([\w-]+)$/.exec(target) ?? [];
  if (sigil) return [{ type: sigil === "@" ? "user" : sigil === "#" ? "room" : "group", id, name }];
  if (/^!(here|channel|everyone)$/.test(target)) return [{ type: "everyone", name: target.slice(1) }];
  if (target.startsWith("!date^")) {
    const [, seconds, format, url = ""] = decode(target).split("^");
    return [restyle(dateLeaf(Number(seconds || Number.NaN), format, label), linkTo(url))];
  }
  if (target.startsWith("!")) return label ? [text(label)] : undefined;
  if (!/^[a-z][\w+.-]+:[^\s:]\S*$/i.test(target)) return undefined;
  return [text(label || decode(target), linkTo(decode(target)))];
}

/** Slack wraps addresses and mentions in code too. */
function readCodeSpan(source: string): Inline[] {
  const leaves = source.split(new RegExp(`(${ANGLED})`)).flatMap((piece, index) => {
    return (index % 2 === 1 && readAngled(piece.slice(1, -1))) || text(decode(piece));
  });
  return leaves.map((leaf) => restyle(leaf, { code: true }));
}

function codeText(source: string): string {
  return readCodeSpan(source).map(textOf).join("");
}

export const ENTITIES: Readonly<Record<string, string>> = { "&amp;": "&", "&lt;": "<", "&gt;": ">" };
const ENCODED = new RegExp(`&(?:amp|lt|gt);|${EDGE}|${GUARD}(?=\`|&gt;)|(?<=\`)${GUARD}`, "g");

/** Decodes exactly once, and drops the unseen characters that only steered the markup. */
function decode(source: string): string {
  return source.replace(ENCODED, (match) => ENTITIES[match] ?? "");
}
