import * as fc from "fast-check";
import { MARKS } from "../format/dialects.ts";
import { soup } from "../format/trees.ts";

/** Generators of recipes. A recipe is small, and `grow` makes an input of any size from it. */

/** Each of `runs` is repeated. A parser gets slow where many things open and something else follows. */
export const textRecipe = (marks) =>
  fc.record({
    before: soup(3, marks),
    runs: fc.array(fc.tuple(soup(4, marks).filter(Boolean), soup(2, marks)), { minLength: 1, maxLength: 2 }),
  });

export function growText({ before, runs }, bytes) {
  const times = (unit) => Math.floor(bytes / runs.length / Buffer.byteLength(unit));
  return before + runs.map(([unit, after]) => unit.repeat(times(unit)) + after).join("");
}

const LINK = `https://x.org/${"l".repeat(2000)}`;

export const TEXT_MARKS = [
  ...MARKS,
  ...["a", "a ", "a\n", "a\n", "A: b", "\u0301", "\u00a0", "\u200b", "\0", "\r", "\ud83e", "@AB1", "@<a>", "@a:b", "⤷"],
  ...["[a](http://a)", `](${LINK})`, `<a href="${LINK}">`, "</a>", `<${LINK}|`, "<p>", "<li>", "<td>", "<h1>", "<hr>"],
  ...[
    '<img src="',
    "<mx-reply>",
    "<span data-mx-spoiler>",
    "<sup>",
    "<code>",
    "<!date^9e99^",
    "&nbsp;",
    "<x>",
    "\x1b[m",
  ],
];

export const YAML_MARKS = [
  ...":-#&*!|>'\"%@`[]{},?= \t\n\n\n",
  ...[": ", "- ", "  ", "\n  ", "\n- ", "---\n", "<<: ", "&a ", "*a", " #", "${", "$${", "${A:-", "\\", "\u00a0"],
  ...[
    "a",
    "a: ",
    "a: b\n",
    "accounts:",
    "bridges:",
    "people: ",
    "platform: slack",
    "log",
    "level: ",
    "data_dir: ",
    "1",
  ],
];

/** Where a text or a list grows in a JSON recipe. */
const TEXT = "$text";
const many = (item) => ({ $many: item });

/** Makes a value from a sample: `TEXT` becomes a long text, and `many` a long list. They share the size. */
export function growJson({ shape, text }, bytes) {
  const places = JSON.stringify(shape).split("$").length - 1;
  const grow = (node, room) => {
    if (node === TEXT) return growText(room < 200 ? { ...text, before: "" } : text, Math.max(room, 8));
    if (typeof node !== "object" || node === null) return node;
    if (Array.isArray(node)) return node.map((item) => grow(item, room));
    if ("$many" in node || "$ranges" in node) {
      const item = grow(node.$many ?? node.$ranges, 8);
      const json = JSON.stringify(item ?? null);
      // A megabyte of input may have 100,000 values.
      const length = Math.floor(room / Math.max(json.length, 11 * json.split(/[,[{]/).length));
      if ("$many" in node) return Array.from({ length }, () => item);
      return Object.fromEntries(Array.from({ length }, (_, at) => [`${at}-${at + node.width}`, item]));
    }
    return Object.fromEntries(Object.entries(node).map(([key, value]) => [key, grow(value, room)]));
  };
  return grow(shape, bytes / Math.max(places, 1));
}

const odd = fc.constantFrom(null, true, 1, -3, 2.5, 1e99, "", "a", [], {}, [[]], LINK);
const words = fc.oneof({ weight: 6, arbitrary: fc.constantFrom(TEXT, TEXT, "a", "*a*") }, odd);
const address = fc.oneof(fc.constantFrom(LINK, "https://a.b"), words);
const list = (item) => fc.oneof(item.map(many), item.map(many), fc.array(item, { maxLength: 2 }));
const some = (fields, requiredKeys = []) => fc.record(fields, { requiredKeys });
const typed = (types, fields) => some({ type: fc.constantFrom(...types.split(" ")), ...fields }, ["type"]);

const element = typed("text link emoji date user broadcast new", {
  text: words,
  url: address,
  name: words,
  format: words,
  timestamp: odd,
  style: fc.constant({ bold: true }),
});
const section = typed("rich_text_section rich_text_quote rich_text_preformatted", { elements: list(element) });
const container = fc.oneof(section, typed("rich_text_list", { elements: list(section), indent: odd, border: odd }));
const textObject = typed("mrkdwn plain_text raw_text button", { text: words, url: address });
const block = fc.oneof(
  fc.record({ type: fc.constant("rich_text"), elements: list(container) }),
  typed("section header context actions image", {
    text: textObject,
    fields: list(textObject),
    elements: list(textObject),
  }),
  typed("markdown image video divider", { text: words, title: textObject, image_url: address, title_url: address }),
  typed("table new", { rows: list(list(textObject)) }),
);
const attachment = some({
  text: words,
  title: words,
  title_link: address,
  fields: list(some({ title: words, value: words })),
  blocks: list(block),
  is_share: fc.boolean(),
  is_msg_unfurl: fc.boolean(),
});
export const slackMessage = some({ text: words, blocks: list(block), attachments: list(attachment) });

const formatters = fc.oneof(
  some({ bold: odd, link: address, code: odd, quote: odd }),
  some({ super: words, latex: words, user: words }),
  some({ uplist: list(words), table: some({ fields: list(words), entries: list(list(words)) }) }),
);
const format = fc.oneof(
  fc.record({ $ranges: formatters, width: fc.constantFrom(0, 1, 5000, 1e6) }),
  fc.record({ null: formatters }),
);
export const ranges = fc.record({ text: fc.constant(TEXT), format });

const embed = some({
  title: words,
  url: address,
  description: words,
  fields: list(some({ name: words, value: words })),
});
const allowed_mentions = fc.constant({ parse: ["users", "everyone"] });
export const hookPost = fc.oneof(
  fc.record({ text: fc.constant(TEXT), parse_mode: fc.constantFrom("text", "markdown", "html"), allowed_mentions }),
  some({ content: words, embeds: list(embed), username: words, allowed_mentions }),
  some({ text: words, files: list(some({ url: address, filename: words })) }),
  slackMessage,
  ranges,
);

const page = fc.record({ number: fc.constant(1), title: words, body: words, html_url: address });
export const github = fc.record({
  action: fc.constantFrom("opened", "created"),
  repository: fc.record({ full_name: words, html_url: address }),
  ref: words,
  commits: list(fc.record({ id: words, message: words })),
  issue: page,
  comment: page,
});

const document = fc.letrec((tie) => ({
  node: fc.oneof({ maxDepth: 2 }, words, typed("paragraph text", { text: words, content: list(tie("node")) })),
})).node;
export const jira = some(
  {
    webhookEvent: fc.constantFrom("jira:issue_updated", "comment_created", "sprint_started"),
    issue: some({ key: words, self: address }, ["key"]),
    changelog: fc.record({ items: list(some({ field: fc.constant("status"), toString: words })) }),
    comment: fc.record({ body: document }),
    sprint: fc.record({ name: words, goal: words }),
  },
  ["webhookEvent", "issue"],
);

const entity = fc.record({
  type: fc.constantFrom("bold", "pre", "text_link", "blockquote"),
  offset: fc.constantFrom(0, 3, 9000),
  length: fc.constantFrom(0, 5, 9000),
  url: address,
});
export const telegram = fc.record({
  update_id: fc.constant(1),
  message: some({ message_id: fc.constant(1), chat: fc.constant({ id: 1 }), text: words, entities: list(entity) }, [
    "message_id",
    "chat",
  ]),
});

export const widget = fc.record({
  rows: list(some({ kind: fc.constantFrom("text", "counter", "progress"), label: words, value: words, max: odd })),
});

export const jsonRecipe = (shape) => fc.record({ shape, text: textRecipe(TEXT_MARKS) });
