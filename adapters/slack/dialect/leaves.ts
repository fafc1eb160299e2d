import { isLinkTo, linkify, spellLinks } from "../../../src/format/links.ts";
import { inert } from "../../../src/format/mentions.ts";
import { mergeRuns } from "../../../src/format/runs.ts";
import { spellScripts, spellSpoilers } from "../../../src/format/text.ts";
import { type Inline, restyle, type Style, text } from "../../../src/format/tree.ts";
import { emojiByName } from "./emoji.ts";

/** What rich_text and mrkdwn have in common. */

const SCHEMES = ["http", "https", "ftp", "mailto", "tel", "slack"];

export const EMOJI_NAME = String.raw`[\p{L}\p{N}_+'-]{1,100}`;
const IS_EMOJI_NAME = new RegExp(`^${EMOJI_NAME}$`, "u");

export const DEFAULT_DATE_FORMAT = "{date_short} {time}";

export function emojiLeaf(name: string): Inline {
  const emoji = emojiByName(name);
  return emoji ? text(emoji) : { type: "emoji", name: name.replace(/::.*/s, "") };
}

/** The emoji that `:name:` stands for in mrkdwn, if any. Times and addresses have colons too: 10:30:45, aa:ab:cd. */
export function emojiInText(name: string, afterWord: boolean, beforeWord: boolean): Inline | undefined {
  if (afterWord && beforeWord) return undefined;
  const emoji = emojiLeaf(name);
  return emoji.type === "text" || !(afterWord || beforeWord) ? emoji : undefined;
}

/** Other platforms cannot use the reader's time zone, so a date without a fallback says which it is in. */
export function dateLeaf(seconds: number, format: string | undefined, fallback: string | undefined): Inline {
  const date = new Date(seconds * 1000);
  if (Number.isNaN(date.getTime())) return text(fallback ?? "");
  const [day = "", time = ""] = date.toISOString().split("T");
  const clock = (length: number): string => `${time.slice(0, length)} UTC`;
  const shown =
    fallback ||
    (format || DEFAULT_DATE_FORMAT).replace(/\{(\w+)\}/g, (_, token: string) => {
      if (token.startsWith("time")) return clock(token === "time" ? 5 : 8);
      return token === "ago" ? `${day} ${clock(5)}` : day;
    });
  return { type: "date", at: date.getTime(), text: shown, ...(format && { format }) };
}

/** Slack's own word is kept. Any other platform's means everyone in the channel. */
export function broadcastRange(name: string): string {
  return name === "here" || name === "everyone" ? name : "channel";
}

/** Leaves only what Slack can show. A bare address needs to be a link, or rich_text leaves it dead. */
export function forSlack(content: readonly Inline[]): Inline[] {
  const spelt = spellSpoilers(spellScripts(spellLinks(content.map(liveOrText), (url) => isLinkTo(SCHEMES, url))));
  return linkify(mergeRuns(spelt.map((inline) => restyle(inline, inline.style?.color ? NO_COLOUR : undefined))));
}

const NO_COLOUR: Style = { color: undefined };

function liveOrText(inline: Inline): Inline {
  switch (inline.type) {
    case "maths":
      return restyle(inert(inline), { code: true });
    case "emoji":
      return IS_EMOJI_NAME.test(inline.name) && !inline.style?.link ? inline : inert(inline);
    case "user":
    case "group":
    case "room":
      return /^[\w-]+$/.test(inline.id) ? restyle(inline, { link: undefined }) : inert(inline);
    case "everyone":
      return restyle(inline, { link: undefined });
    default:
      return inline;
  }
}
