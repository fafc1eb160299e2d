import { z } from "zod";
import { unicodeOf } from "./emoji.ts";
import { demand, jsonArgument } from "./errors.ts";

export const isStorable = (text: string) => text.isWellFormed() && !text.includes("\0");

const words = z.string().min(1).refine(isStorable);
const flag = z.boolean().optional();
const style = z.strictObject({ bold: flag, italic: flag, strike: flag, code: flag, underline: flag }).optional();
const element = (type: string, shape: object) => z.strictObject({ type: z.literal(type), ...shape });
const text = element("text", { text: words, style });
const link = element("link", { url: words.max(3000), text: words.optional(), unsafe: flag, style });
const inline = z.discriminatedUnion("type", [
  text,
  link,
  element("user", { user_id: z.string().regex(/^[UW][A-Z0-9]+$/), style }),
  element("channel", { channel_id: z.string().regex(/^[CG][A-Z0-9]+$/), style }),
  element("usergroup", { usergroup_id: z.string().regex(/^S[A-Z0-9]+$/), style }),
  element("broadcast", { range: z.enum(["here", "channel", "everyone"]), style }),
  element("emoji", { name: words, unicode: words.optional(), skin_tone: z.int().min(2).max(6).optional(), style }),
  element("date", { timestamp: z.int(), format: words, url: words.optional(), fallback: words.optional(), style }),
  element("color", { value: words, style }),
]);
const border = z.literal([0, 1]).optional();
const section = element("rich_text_section", { elements: z.array(inline).min(1) });
const container = z.discriminatedUnion("type", [
  section,
  element("rich_text_quote", { elements: z.array(inline).min(1), border }),
  element("rich_text_preformatted", {
    elements: z.array(z.union([text, link])).min(1),
    language: words.optional(),
    border,
  }),
  element("rich_text_list", {
    style: z.enum(["bullet", "ordered"]),
    elements: z.array(section).min(1),
    indent: z.int().min(0).max(8).optional(),
    offset: z.int().min(0).optional(),
    border,
  }),
]);

const block = (type: string, shape: object) => element(type, { block_id: words.max(255).optional(), ...shape });
const textObject = (types: string[], max: number) =>
  z.strictObject({ type: z.enum(types), text: words.max(max), emoji: flag, verbatim: flag });
const anyText = textObject(["plain_text", "mrkdwn"], 3000);
const richText = block("rich_text", { elements: z.array(container).min(1) });
const cell = z.union([element("raw_text", { text: words }), richText]);
const blocksSchema = z
  .array(
    z.discriminatedUnion("type", [
      richText,
      block("divider", {}),
      block("header", { text: textObject(["plain_text"], 150) }),
      block("section", { text: anyText }),
      block("context", { elements: z.array(anyText).min(1).max(10) }),
      block("table", {
        rows: z.array(z.array(cell).min(1).max(20)).min(1).max(100),
        column_settings: z.array(z.unknown()).optional(),
      }),
    ]),
  )
  .max(50);

/** The `blocks` argument of a request, or Slack's refusal of it. */
export function checkedBlocks(argument: string | undefined, maxCharacters: number) {
  const blocks = jsonArgument(argument, "invalid_blocks_format");
  if (blocks === undefined) return undefined;
  const problems = blocksSchema.safeParse(blocks).error?.issues;
  const messages = problems?.map((issue) => `[ERROR] ${issue.message} [json-pointer:/${issue.path.join("/")}]`);
  demand(!problems, "invalid_blocks", { response_metadata: { messages } });
  const ids = blocks.flatMap((it) => it.block_id ?? []);
  demand(new Set(ids).size === ids.length, "invalid_blocks");
  demand(blocks.filter((it) => it.type === "table").length <= 1, "invalid_blocks");
  demand(visibleText({ blocks }, (id) => id).length <= maxCharacters, "msg_blocks_too_long");
  return blocks.length > 0 ? blocks : undefined;
}

export const escapeText = (value: string) =>
  value.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

const unescapeText = (value: string) => value.replaceAll("&lt;", "<").replaceAll("&gt;", ">").replaceAll("&amp;", "&");

/** What Slack's own client sends for literal text. */
export const literalBlocks = (value: string) => [
  { type: "rich_text", elements: [{ type: "rich_text_section", elements: [{ type: "text", text: value }] }] },
];

const lines = (parts: string[]) =>
  parts.map((part, index) => (index < parts.length - 1 ? part.replace(/\n$/, "") : part)).join("\n");

/** What a reader sees: the blocks, or `text` where there are none. */
export function visibleText(message, nameOf: (id: string) => string): string {
  const show = (node): string => {
    switch (node.type) {
      case "rich_text":
      case "rich_text_list":
        return lines(node.elements.map(show));
      case "table":
        return lines(node.rows.map((row) => row.map(show).join(" | ")));
      case "divider":
        return "---";
      case "link":
        return node.text ?? node.url;
      case "user":
      case "usergroup":
        return `@${nameOf(node.user_id ?? node.usergroup_id)}`;
      case "channel":
        return `#${nameOf(node.channel_id)}`;
      case "broadcast":
        return `@${node.range}`;
      case "emoji":
        return unicodeOf(node.name + (node.skin_tone ? `::skin-tone-${node.skin_tone}` : "")) ?? `:${node.name}:`;
      case "mrkdwn":
        return unescapeText(node.text);
      default:
        if (node.elements) return node.elements.map(show).join("");
        return typeof node.text === "object" ? show(node.text) : (node.text ?? node.fallback ?? node.value ?? "");
    }
  };
  return message.blocks ? lines(message.blocks.map(show)) : unescapeText(message.text ?? "");
}

/** Whom a message notifies, through its blocks or its `text`. */
export function notified(message): string[] {
  const found = new Set<string>();
  const scan = (mrkdwn: string) => {
    for (const [, user] of mrkdwn.matchAll(/<(?:@(\w+)|!(?:here|channel|everyone))[|>]/g))
      found.add(user ?? "everyone");
  };
  const visit = (node) => {
    if (typeof node !== "object" || node === null) return;
    if (node.type === "user") found.add(node.user_id);
    if (node.type === "broadcast") found.add("everyone");
    if (node.type === "mrkdwn") scan(node.text);
    if (node.type === "mrkdwn" && !node.verbatim && /@(here|channel|everyone)\b/.test(node.text)) found.add("everyone");
    Object.values(node).forEach(visit);
  };
  visit(message.blocks);
  scan(message.text ?? "");
  return [...found];
}
