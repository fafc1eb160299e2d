import { KNOWN_TAGS, LINE_TAGS } from "./html-sanitize.ts";
import { htmlparser2 } from "./libraries.cjs";
import { linkTo } from "./links.ts";

const TAG = /<(\/?)([a-z][\w:-]{0,40})([\s/][^<>]*)?>/gi;
const STARTS_LINE = /^(?:p|h[1-6]|blockquote|quote|pre|[ou]l|table|hr)$/;
const attribute = (name: string): RegExp => new RegExp(String.raw`\s${name}=(?:"([^"]*)"|'([^']*)'|(\S+))`, "i");
const [HREF, SRC, ALT] = ["href", "src", "alt"].map(attribute) as [RegExp, RegExp, RegExp];

/** The words and addresses in HTML, in one quick pass: for more markup than can be read as such. */
export function stripHtml(html: string): string {
  const pieces: string[] = [];
  let [done, isFresh, link] = [0, true, ""];
  const add = (words: string): void => {
    if (words === "") return;
    pieces.push(words);
    isFresh = words.endsWith("\n");
  };
  for (let match = TAG.exec(html); match; match = TAG.exec(html)) {
    add(html.slice(done, match.index));
    done = TAG.lastIndex;
    const name = (match[2] ?? "").toLowerCase();
    const attributes = match[3] ?? "";
    if (name === "a") {
      add(link);
      link = addressIn(attributes, HREF);
    } else if (name === "img") add(attributeIn(attributes, ALT) + addressIn(attributes, SRC));
    else if (name === "td" || name === "th") add(isFresh || match[1] ? "" : " | ");
    else if (name === "br" || (!isFresh && (LINE_TAGS.has(name) || STARTS_LINE.test(name)))) add("\n");
    else if (attributes.includes("data-mx-spoiler")) add("[spoiler] ");
    // As in `List<int>`.
    else if (!KNOWN_TAGS.has(name) && !match[1]) add(match[0]);
  }
  add(html.slice(done) + link);
  return decode(pieces.join(""));
}

const attributeIn = (attributes: string, name: RegExp): string => name.exec(attributes)?.slice(1).join("") ?? "";

function addressIn(attributes: string, name: RegExp): string {
  const address = attributeIn(attributes, name);
  return address !== "" && linkTo(address) ? ` (${address})` : "";
}

function decode(escaped: string): string {
  if (!escaped.includes("&")) return escaped;
  const pieces: string[] = [];
  const parser = new (htmlparser2().Parser)({ ontext: (words) => pieces.push(words) });
  // Readers have turned this character into a line break by now, so it can stand in for one that would open a tag.
  parser.end(escaped.replaceAll("<", "\u2028"));
  return pieces.join("").replaceAll("\u2028", "<");
}
