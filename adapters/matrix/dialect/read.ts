import { readHtml } from "../../../src/format/html.ts";
import { checkSize } from "../../../src/format/limits.ts";
import { findEveryone, silenceMentions } from "../../../src/format/mentions.ts";
import { readText } from "../../../src/format/text.ts";
import { isBlank, type RichText } from "../../../src/format/tree.ts";
import { mentionOf } from "./pills.ts";

export interface MatrixText {
  readonly body: string;
  readonly html?: string;
  readonly isReply: boolean;
  /** Whether `m.mentions` has `room`. Without it, "@room" is only a word. */
  readonly mentionsRoom: boolean;
}

const ROOM = /(?<![\p{L}\p{N}_/])@room(?![\p{L}\p{N}_]|:\S)/gu;

export function readMatrix(content: MatrixText): RichText {
  const formatted = content.html === undefined ? [] : readFormatted(content.html, content.isReply);
  const tree = isBlank(formatted)
    ? readText(content.isReply ? withoutFallback(content.body) : content.body)
    : formatted;
  return content.mentionsRoom ? findEveryone(tree, ROOM, "room") : tree;
}

function readFormatted(html: string, isReply: boolean): RichText {
  const hasFallback = isReply && /^\s*<mx-reply>/i.test(html);
  const tree = readHtml(html, { mention: mentionOf, dropsReplyFallback: hasFallback });
  return hasFallback && isBlank(tree) ? silenceMentions(readHtml(html, { mention: mentionOf })) : tree;
}

/** A reply may open with a real quotation. Only the fallback opens with the id of the one quoted. */
function withoutFallback(body: string): string {
  checkSize(body);
  if (!/^> (\* )?<@[^\s>]+>/.test(body)) return body;
  const lines = body.split(/\r?\n/);
  const end = lines.findIndex((line) => !line.startsWith("> ") && line !== ">");
  const own = end < 0 ? "" : lines.slice(lines[end] === "" ? end + 1 : end).join("\n");
  return own.trim() === "" ? body : own;
}
