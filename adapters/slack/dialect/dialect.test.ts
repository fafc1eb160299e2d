import { describe, expect, test } from "vitest";
import { readMarkdown } from "../../../src/format/markdown-read.ts";
import { writeMarkdown } from "../../../src/format/markdown-write.ts";
import { nameMentions } from "../../../src/format/mentions.ts";
import { split } from "../../../src/format/split.ts";
import { writeText } from "../../../src/format/text.ts";
import { inlinesOf, paragraph, plain, text } from "../../../src/format/tree.ts";
import { readMrkdwn } from "./mrkdwn-read.ts";
import { writeMrkdwn } from "./mrkdwn-write.ts";
import { readSlackMessage } from "./read.ts";
import { fitsSlack, writeSlackMessage } from "./write.ts";

const words = (value, more) => ({ type: "text", text: value, ...more });
const section = (...elements) => ({ type: "rich_text_section", elements });
const richText = (...elements) => ({ type: "rich_text", elements });
const list = (fields, ...items) => ({
  type: "rich_text_list",
  ...fields,
  elements: items.map((item) => section(words(item))),
});
const mrkdwn = (value) => ({ type: "mrkdwn", text: value });
const label = (value) => ({ type: "plain_text", text: value });
const shown = (message) => writeText(readSlackMessage(message));

describe("reading mrkdwn", () => {
  test.each([
    ["*b* _i_ ~s~ `*c*` *_both_*", "**b** _i_ ~~s~~ `*c*` **_both_**"],
    ["«*да*»", "«**да**»"],
    ["&gt; a\n&gt; b\nc", "> a  \n> b\n\nc"],
    ["a\n&gt;&gt;&gt; b\nc", "a\n\n> b  \n> c"],
    ["run ```x &lt; 1\n<https://x.org>``` now", "run\n\n```\nx < 1\nhttps://x.org\n```\n\nnow"],
    ["<https://x.org/?a=1&amp;b=2|agenda>", "[agenda](https://x.org/?a=1&b=2)"],
  ])("%j", (source, markdown) => expect(writeMarkdown(readMrkdwn(source))).toBe(markdown));

  test.each([
    ["R&amp;D &gt; ops :tada:", "R&D > ops 🎉"],
    ["&amp;lt; &quot; &lt;!channel&gt;", "&lt; &quot; <!channel>"],
    ["hi:wave::skin-tone-3: :parrot_x:", "hi👋🏼 :parrot_x:"],
    [
      "ask <!subteam^S0AAA> or <!subteam^S1|@ops> in <#C1|dev> <#C2|>",
      "ask @unknown-group or @ops in #dev #unknown-room",
    ],
    ["<!date^1790000000^{date} at {time}> <!date^1^{ago}|then>", "2026-09-21 at 14:13 UTC then"],
    ["<javascript:alert(1)|click>", "click"],
  ])("%j shows as %j", (source, expected) => expect(writeText(readMrkdwn(source))).toBe(expected));

  test.each(["snake_case_name 2*3*4 a * b * c", "при*вет*", "*a\nb*", "10:100:45 aa:ab:cd", "a <b> c ``` d", "***"])(
    "%j is literal",
    (source) => expect(readMrkdwn(source)).toEqual(plain(source)),
  );

  test("underscores in an address are no emphasis", () => {
    const link = "https://example.org/_docs_/a_b_c";
    for (const source of [link, `<${link}>`]) expect(readMrkdwn(source)).toEqual(plain(link, { link }));
    expect(readMrkdwn(`_${link}_`)).toEqual(plain(link, { link, italic: true }));
  });
});

describe("writing mrkdwn", () => {
  test.each([
    ["snake_case_name 2*3*4 at 10:30: go", "snake_case_name 2*3*4 at 10:30: go"],
    ["<!channel> &amp;", "&lt;!channel&gt; &amp;amp;"],
    ["*x*", "\u200b*\u200bx\u200b*\u200b"],
  ])("%j stays text", (typed, wire) => expect(writeMrkdwn(plain(typed))).toBe(wire));

  test("markers hug their words, and get an edge inside a word", () => {
    expect(writeMrkdwn([paragraph(text("a"), text(" b ", { bold: true }), text("c"))])).toBe("a *b* c");
    expect(writeMrkdwn([paragraph(text("a"), text("b", { bold: true }))])).toBe("a\u2060*b*");
  });

  test("code cannot close its own fence", () => {
    const tree = [{ type: "code", text: "```\n<!here>" }];
    expect(readMrkdwn(writeMrkdwn(tree))).toEqual(tree);
  });
});

describe("rich_text", () => {
  const blocks = [
    richText(
      list({ style: "ordered", indent: 0 }, "fruit"),
      list({ style: "bullet", indent: 1 }, "pear", "plum"),
      list({ style: "ordered", indent: 0, offset: 1 }, "ship"),
      { type: "rich_text_quote", elements: [words("said")] },
      list({ style: "bullet", indent: 0, border: 1 }, "quoted"),
      { type: "rich_text_preformatted", language: "js", elements: [words("x=1\ny=2")] },
    ),
  ];

  test("nests by indent and border, both ways", () => {
    expect(shown({ blocks })).toBe("1. fruit\n    ◦ pear\n    ◦ plum\n2. ship\n> said\n> • quoted\nx=1\ny=2");
    expect(writeSlackMessage(readSlackMessage({ blocks })).blocks).toEqual(blocks);
  });

  test.each([
    [words("*a* &amp; :tada:"), "*a* &amp; :tada:"],
    [{ type: "emoji", name: "wave", unicode: "1f44b", skin_tone: 3 }, "👋🏼"],
    [{ type: "emoji", name: "wave", unicode: "1f44b-1f3fc", skin_tone: 3 }, "👋🏼"],
    [{ type: "emoji", name: "parrot_x" }, ":parrot_x:"],
    [{ type: "color", value: "#ff0000" }, "#ff0000"],
    [{ type: "canvas", text: "Plan", url: "https://x.org/c" }, "Plan (https://x.org/c)"],
    [{ type: "message_mention", channel_id: "C1" }, "[message mention]"],
  ])("reads %j", (element, expected) =>
    expect(shown({ text: "lossy", blocks: [richText(section(element))] })).toBe(expected),
  );

  test("is written with live addresses, and nothing empty", () => {
    const tree = [...plain("see https://x.org/a_(b)."), { type: "list", items: [[]] }];
    expect(writeSlackMessage(tree).blocks).toEqual([
      richText(
        section(words("see "), { type: "link", url: "https://x.org/a_(b)" }, words(".")),
        list({ style: "bullet", indent: 0 }, " "),
      ),
    ]);
  });

  test("shows a table in columns, or in lines when it holds a mention", () => {
    const grid = { type: "rich_text_preformatted", elements: [words("a   | b\n----+--\n111 | 2")] };
    expect(writeSlackMessage(readMarkdown("|a|b|\n|-|-|\n|111|2|")).blocks).toEqual([richText(grid)]);
    const table = { type: "table", header: false, rows: [[[text("a")], [{ type: "user", id: "U1", name: "" }]]] };
    expect(writeSlackMessage([table]).blocks).toEqual([
      richText(section(words("a | "), { type: "user", user_id: "U1" })),
    ]);
  });

  test("indents at most 8 levels", () => {
    const [{ elements }] = writeSlackMessage(readMarkdown(`${"- ".repeat(12)}deep`)).blocks;
    expect(Math.max(...elements.map((element) => element.indent))).toBe(8);
  });
});

describe("messages from apps", () => {
  test("blocks arrive whole, without their controls", () => {
    const button = (url) => ({ type: "button", text: label("Open"), url });
    const blocks = [
      { type: "header", text: label("Deploy :rocket:") },
      { type: "section", text: mrkdwn("*done*"), fields: [mrkdwn("a"), label("*b*")], accessory: button() },
      { type: "context", elements: [{ type: "image", alt_text: "icon" }, mrkdwn("by"), label("CI")] },
      { type: "image", image_url: "https://x.org/g.png", alt_text: "graph" },
      { type: "markdown", text: "- **one**" },
      { type: "actions", elements: [button("https://x.org"), button()] },
    ];
    expect(shown({ text: "copy", blocks })).toBe(
      "Deploy 🚀\ndone\n\na\n\n*b*\n\nby CI\n\ngraph (https://x.org/g.png)\n• one\nOpen (https://x.org)",
    );
  });

  test("a block of an unknown type gives its texts, and the message's own", () => {
    const card = { type: "carousel", elements: [{ type: "card", title: mrkdwn("Disk"), body: mrkdwn("91%") }] };
    expect(shown({ text: "Alert", blocks: [card] })).toBe("Alert\n\nDisk\n\n91%");
    expect(shown({ text: "Disk", blocks: [card] })).toBe("Disk\n\n91%");
  });

  test("a pasted table is part of the message", () => {
    const rows = [
      [{ type: "raw_text", text: "&amp;" }, richText(section(words("n")))],
      [null, { type: "raw_number", value: 0 }],
    ];
    expect(shown({ text: "see", attachments: [{ blocks: [{ type: "table", rows }] }] })).toBe("see\n&amp; | n\n | 0");
  });

  test("a legacy attachment is a quoted card, or else its fallback", () => {
    const card = { pretext: "Alert", title: "Disk 91%", title_link: "https://x.org", text: "*db1*", footer: "mon" };
    const attachments = [{ ...card, fallback: "no", fields: [{ title: "Free", value: 9 }] }, { fallback: "yes" }];
    expect(shown({ text: "", attachments })).toBe(
      "Alert\n> Disk 91% (https://x.org)\n> db1\n> Free: 9\n> mon\n\n> yes",
    );
  });

  test("a shared message is quoted, and notifies nobody again", async () => {
    const blocks = [
      richText(
        section(words("deploy at noon "), { type: "user", user_id: "U1" }, { type: "broadcast", range: "here" }),
      ),
    ];
    const shared = {
      is_msg_unfurl: true,
      is_share: true,
      author_name: "Bo",
      message_blocks: [{ message: { blocks } }],
    };
    const tree = await nameMentions(readSlackMessage({ text: "FYI", attachments: [shared] }), async () => "Ana");
    expect(writeText(tree)).toBe("FYI\n> Bo: deploy at noon @Ana@here");
    expect([...inlinesOf(tree)].filter((inline) => inline.type !== "text")).toEqual([]);
  });

  test("previews change nothing", () => {
    const message = { text: "<https://x.org> <https://a.slack.com/archives/C1/p1>" };
    const attachments = [
      { from_url: "https://x.org", title: "X" },
      { is_app_unfurl: true, text: "X" },
      { is_msg_unfurl: true, text: "X" },
    ];
    expect(readSlackMessage({ ...message, attachments })).toEqual(readSlackMessage(message));
  });
});

describe("length", () => {
  test.each(["ab ", "слово "])("%j is split before Slack would split it", (word) => {
    const texts = split(plain(word.repeat(1500)), fitsSlack).map((part) => writeSlackMessage(part).text);
    expect(texts.length).toBeGreaterThan(1);
    expect(texts.join("")).toBe(word.repeat(1500));
  });

  test.each([
    ["entities", plain(`a${"&".repeat(5000)}`), /&amp;…$/],
    ["links", plain("https://example.org/a ".repeat(500)), /> …$/],
    ["emoji", plain("👩‍👩‍👧".repeat(500)), /👧…$/],
  ])("the fallback of too many %s is cut between them", (_, tree, ending) => {
    const { text: fallback } = writeSlackMessage(tree);
    expect(Buffer.byteLength(fallback)).toBeLessThan(4000);
    expect(fallback).toMatch(ending);
  });
});
