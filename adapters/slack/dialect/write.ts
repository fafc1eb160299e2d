import type { Json } from "../../../src/envelope/ids.ts";
import { graphemeStart } from "../../../src/format/characters.ts";
import type { RichText } from "../../../src/format/tree.ts";
import { writeMrkdwn } from "./mrkdwn-write.ts";
import { writeRichText } from "./rich-text-write.ts";

/** `chat.update` refuses a `text` of 4,000 or more. Whether it counts bytes is not documented, so we do. */
const MAX_TEXT_BYTES = 3990;

/** `msg_blocks_too_long` has been seen from about 13,200 characters. The rest is room for a footer. */
const MAX_BLOCKS_LENGTH = 12_000;

/** With blocks, `text` serves only notifications and screen readers. */
export function writeSlackMessage(tree: RichText): { text: string; blocks: Json[] } {
  return { text: shorten(writeMrkdwn(tree)), blocks: writeRichText(tree) };
}

export function fitsSlack(tree: RichText): boolean {
  return (
    Buffer.byteLength(writeMrkdwn(tree)) <= MAX_TEXT_BYTES &&
    JSON.stringify(writeRichText(tree)).length <= MAX_BLOCKS_LENGTH
  );
}

/** Cuts between graphemes, and never inside a link, a mention or an entity. */
function shorten(mrkdwn: string): string {
  if (Buffer.byteLength(mrkdwn) <= MAX_TEXT_BYTES) return mrkdwn;
  const { read } = new TextEncoder().encodeInto(mrkdwn, new Uint8Array(MAX_TEXT_BYTES - 3));
  return `${mrkdwn.slice(0, graphemeStart(mrkdwn, read)).replace(/<[^<>]*$|&\w{0,3}$/, "")}…`;
}
