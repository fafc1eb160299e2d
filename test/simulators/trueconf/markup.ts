import { Parser } from "htmlparser2";
import { Code, refuse } from "./errors.ts";
import type { Quirks } from "./quirks.ts";

export interface TextContent {
  text: string;
  parseMode: "text" | "markdown" | "html";
}

const TEXT_LIMIT = 4096;
const STYLE_TAGS = new Set(["b", "i", "s", "u"]);

export const escapeHtml = (text: string): string =>
  text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

/** Literal text as the apps send it. */
export const typed = (text: string, quirks: Quirks): TextContent => ({
  text: escapeHtml(text).replaceAll("\n", quirks.lineBreak),
  parseMode: "html",
});

/** What the server makes of a bot's text. */
export function admit({ text, parseMode }: TextContent, quirks: Quirks): TextContent {
  if (text.trim() === "" || !text.isWellFormed() || text.includes("\0")) refuse(Code.wrongPayload);
  const kept = text.length > TEXT_LIMIT ? [...text].slice(0, TEXT_LIMIT).join("") : text;
  if (kept !== text && quirks.overlongText === "refuse") refuse(Code.wrongPayload);
  return { text: parseMode === "html" ? sanitise(kept, quirks) : kept, parseMode };
}

function sanitise(html: string, quirks: Quirks): string {
  const open: string[] = [];
  const isKnown = (tag: string): boolean => STYLE_TAGS.has(tag) || ["a", "br", "quote"].includes(tag);
  let output = "";
  let pending = "";
  const flush = (): void => {
    const text = escapeHtml(pending.replace(/[ \t\r\n]+/g, " "));
    pending = "";
    if (!quirks.keepsTextOfUnknownTags && !open.every(isKnown)) return;
    output += quirks.respellsHtml ? respell(text, open.includes("a")) : text.replaceAll("\u00a0", "&nbsp;");
  };
  new Parser({
    ontext(text) {
      pending += text;
    },
    onopentag(tag, { href = "" }) {
      flush();
      open.push(tag);
      if (STYLE_TAGS.has(tag)) output += `<${tag}>`;
      if (tag === "br") output += quirks.respellsHtml ? "<br />" : "<br>";
      if (tag === "quote") output += '<quote class="reply">';
      if (tag !== "a") return;
      if (!/^(https?:\/\/|mailto:|trueconf:)./i.test(href)) refuse(Code.wrongPayload);
      output += `<a href="${escapeHtml(href).replaceAll('"', "&quot;")}">`;
    },
    onclosetag(tag) {
      flush();
      open.pop();
      if (isKnown(tag) && tag !== "br") output += `</${tag}>`;
    },
  }).end(html);
  flush();
  return output;
}

function respell(text: string, inLink: boolean): string {
  const spelt = text.replace(/[\u200b\ufeff]/g, "").replaceAll("'", "&#39;");
  return inLink ? spelt : spelt.replace(/https?:\/\/[^\s"]+/g, (url) => `<a href="${url}">${url}</a>`);
}

/** What a reader sees, and who is notified. */
export function shown({ text, parseMode }: TextContent): { text: string; notifies: string[] } {
  const notifies = new Set<string>();
  let visible = parseMode === "html" ? "" : text;
  if (parseMode === "html") {
    new Parser({
      ontext(piece) {
        visible += piece.replaceAll("\u00a0", " ");
      },
      onopentag(tag, { href = "" }) {
        if (tag === "br") visible += "\n";
        const [, mentioned] = /^trueconf:([^/&?]+)/i.exec(href) ?? [];
        if (mentioned) notifies.add(mentioned);
      },
    }).end(text);
  }
  // Where it triggers is not known, so it does wherever it stands.
  if (/@all\b/i.test(visible)) notifies.add("everyone");
  return { text: visible, notifies: [...notifies] };
}
