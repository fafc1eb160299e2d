import { textOf, wordsOf } from "../../../src/format/mentions.ts";
import { type Inline, type Mention, text } from "../../../src/format/tree.ts";

export const SCHEME = "trueconf:";

/** Unseen, and no place for a line to break. */
const WORD_JOINER = "\u2060";

/** `@all` as a word of its own, and so not in an address. */
export const EVERYONE = /(?<![\p{L}\p{N}_/@.])@all(?![\p{L}\p{N}_@]|[.-][\p{L}\p{N}])/gu;

/** Apps add `&do=profile`, `/resource` or `?key=value` to the id. Other links of this scheme lead to calls. */
export function mentionOf(href: string, label: string): Mention | undefined {
  const id = /^trueconf:(?:\/\/)?([^\s\\/&?]+)/i.exec(href.trim())?.[1]?.toLowerCase();
  if (id === undefined) return undefined;
  const name = label.replace(/^@/, "");
  return { type: "user", id, name: id.includes("@") && name.toLowerCase() === id ? "" : name };
}

/** Where TrueConf looks for `@all` is not documented, so it is broken up wherever it stands, also across styles. */
export function defuseEveryone(line: readonly Inline[]): Inline[] {
  const whole = wordsOf(line);
  let start = 0;
  return line.map((inline) => {
    const offset = start;
    start += textOf(inline).length;
    if (inline.type !== "text") return inline;
    const defused = inline.text.replace(/@/g, (sign, index: number) =>
      /^all(?![a-z\d])/i.test(whole.slice(offset + index + 1, offset + index + 5)) ? sign + WORD_JOINER : sign,
    );
    return text(defused, inline.style);
  });
}

export function withoutDefusing(inline: Inline): Inline {
  return inline.type === "text" ? text(inline.text.replaceAll(`@${WORD_JOINER}`, "@"), inline.style) : inline;
}
