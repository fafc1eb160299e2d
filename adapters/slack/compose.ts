import type { Block } from "@slack/web-api";
import type { Attribution, TextPart } from "../../src/envelope/outgoing.ts";
import { cleanName, guardLines } from "../../src/format/names.ts";
import { prepend, type RichText, text } from "../../src/format/tree.ts";
import { fitsSlack, writeSlackMessage } from "./dialect/write.ts";
import { blockId, type Marker } from "./echoes.ts";

const labelOf = (author: Attribution): string => cleanName(author.label, 80) || "?";

/** The author's name and picture in place of the bot's. */
export function override(author: Attribution | undefined): { username?: string; icon_url?: string } {
  return author ? { username: labelOf(author), icon_url: author.avatarUrl?.toWellFormed() } : {};
}

/** The body with its author's name in front, for where Slack will not show an override. */
export function signed({ author, body }: Pick<TextPart, "author" | "body">): RichText {
  if (!author) return body;
  const name = text(`${labelOf(author)}:`, { bold: true });
  return prepend([name, text(" ")], guardLines(body));
}

/** Any message may have to be signed after an edit. */
export const fits = (part: TextPart): boolean => fitsSlack(signed(part));

/** Slack refuses NUL, and half a surrogate pair cannot even be put in a form. */
function storable(body: RichText): RichText {
  const json = JSON.stringify(body);
  if (!json.includes("\\u")) return body;
  return JSON.parse(json, (_key, value: unknown) =>
    typeof value === "string" ? value.replaceAll("\0", "\ufffd").toWellFormed() : value,
  );
}

/** A message's content. Its first block carries the marker. */
export function content(body: RichText, marker: Marker): { text: string; blocks: Block[] } {
  const { text, blocks } = writeSlackMessage(storable(body));
  return {
    text,
    blocks: (blocks as object[] as Block[]).map((it, index) => (index > 0 ? it : { ...it, block_id: blockId(marker) })),
  };
}
