import { describe, expect, test } from "vitest";
import { readMatrix } from "../../adapters/matrix/dialect/read.ts";
import { writeMatrix } from "../../adapters/matrix/dialect/write.ts";
import { readTrueconf, writeTrueconf } from "../../adapters/trueconf/dialect.ts";
import { InputTooLarge, MAX_INPUT_BYTES } from "../../src/format/limits.ts";
import { readMarkdown } from "../../src/format/markdown-read.ts";
import { writeText } from "../../src/format/text.ts";
import { paragraph, plain, text } from "../../src/format/tree.ts";
import { dialects, readMatrixHtml, stringReaders } from "./dialects.ts";

describe("TrueConf", () => {
  const ana = { type: "user", id: "ana@tc.example.org", name: "Ana" };
  const all = { type: "everyone", name: "all" };

  test.each([
    '<a href="trueconf:ana@tc.example.org&do=profile">Ana</a>',
    "<a href='trueconf:Ana@tc.example.org&amp;do=profile'>@Ana</a>",
    '<a href="trueconf:ana@tc.example.org/res?k=v">Ana</a>',
  ])("reads the mention %s", (html) => expect(readTrueconf(html, "html")).toEqual([paragraph(ana)]));

  test("reads every form of line break", () => {
    expect(readTrueconf("a<br>b<br/>c<br />\nd\ne", "html")).toEqual(plain("a\nb\nc\nd\ne"));
  });

  test("obeys the parse mode", () => {
    expect(readTrueconf("<b>*a*</b>", "text")).toEqual(plain("<b>*a*</b>"));
    expect(readTrueconf("__u__**b**[Ana](trueconf:ana@tc.example.org)\n# <b>`c`", "markdown")).toEqual([
      paragraph(text("u", { underline: true }), text("b", { bold: true }), ana, text("\n# <b>`c`")),
    ]);
  });

  test.each([
    ["html", '<quote class="reply">@all &lt; <a href="trueconf:ana@x">Ana</a></quote><br><br>new'],
    ["markdown", ">@all < [Ana](trueconf:ana@x)\n\nnew"],
  ])("reads a quoted passage in %s, which notifies nobody again", (mode, wire) => {
    expect(writeTrueconf(readTrueconf(wire, mode))).toBe("│ @\u2060all &lt; @Ana<br>new");
  });

  test("takes @all as a mention only as a word of its own", () => {
    expect(readTrueconf("hi @all!", "html")).toEqual([paragraph(text("hi "), all, text("!"))]);
    const words = "@allison bo@all.org https://x.org/@all @all-hands";
    expect(readTrueconf(words, "text")).toEqual(plain(words));
  });

  test("writes mentions live, and anything that only looks like one inert", () => {
    expect(writeTrueconf([paragraph(ana, text(" "), all)])).toBe('<a href="trueconf:ana@tc.example.org">Ana</a> @all');
    expect(writeTrueconf([paragraph(text("@a"), text("ll", { bold: true }))])).toBe("@\u2060a<b>ll</b>");
    expect(writeTrueconf([paragraph({ ...ana, name: "@all" })])).not.toContain("@all");
    expect(writeTrueconf(plain("Ana", { link: "trueconf:ana@x" }))).toBe("Ana (trueconf:ana@x)");
  });

  test.each([
    ["use \\<b or List<int> &amp;amp;", "use &lt;b or List&lt;int&gt; &amp;amp;"],
    ["# Plan\n`x`", "<b>Plan</b><br>`x`"],
    ["_a **b** c_", "<i>a <b>b</b> c</i>"],
    ["```py\nif a:\n  b  = 1\n```", "```py<br>if a:<br>&nbsp;&nbsp;b &nbsp;= 1<br>```"],
    ["- fruit\n  - pear", "• fruit<br>&nbsp;&nbsp;&nbsp;&nbsp;◦ pear"],
    ["|a|b|\n|-|-|\n|1|2|", "<b>a</b> | <b>b</b><br>1 | 2"],
    ["[a](ftp://x.org/f) [b](/docs) [c](javascript:x())", "a (ftp://x.org/f) b (/docs) c"],
    ['[a](<https://x.org/?a=1&b="2">)', '<a href="https://x.org/?a=1&amp;b=&quot;2&quot;">a</a>'],
  ])("writes %j in its five tags", (markdown, html) => expect(writeTrueconf(readMarkdown(markdown))).toBe(html));
});

describe("Matrix", () => {
  const ana = { type: "user", id: "@ana:example.org", name: "Ana" };
  const read = (content) => readMatrix({ body: "", isReply: false, mentionsRoom: false, ...content });

  test.each([
    "https://matrix.to/#/@ana:example.org",
    "https://matrix.to/#/%40ana%3Aexample.org?via=x",
    "matrix:u/ana:example.org?action=chat",
  ])("reads the pill %s", (href) => expect(read({ html: `<a href="${href}">Ana</a>` })).toEqual([paragraph(ana)]));

  test("keeps a link to an event as a link", () => {
    const link = "https://matrix.to/#/!room:example.org/$event?via=example.org";
    expect(read({ html: `<a href="${link}">there</a>` })).toEqual(plain("there", { link }));
  });

  test("reads @room as a mention only when the event says so", () => {
    expect(read({ body: "@room" })).toEqual(plain("@room"));
    expect(read({ body: "@room", mentionsRoom: true })).toEqual([paragraph({ type: "everyone", name: "room" })]);
  });

  test.each([
    [{ body: "> <@bo:x> old\n> more\n\nnew", isReply: true }, "new"],
    [{ body: "x", html: "<mx-reply><blockquote>old</blockquote></mx-reply>new", isReply: true }, "new"],
    [{ body: "> a real quotation\n\nnew", isReply: true }, "> a real quotation\n\nnew"],
    [{ body: "> <@bo:x> old\n\nnew" }, "> <@bo:x> old\n\nnew"],
    [{ body: "> <@bo:x> old", isReply: true }, "> <@bo:x> old"],
    [{ body: "plain", html: "<p></p>" }, "plain"],
  ])("strips only a reply's fallback from %j", (content, shown) => expect(writeText(read(content))).toBe(shown));

  test("reads a custom emoji by its name", () => {
    const html = '<img data-mx-emoticon src="mxc://a/b" alt=":parrot:">';
    expect(read({ html })).toEqual([paragraph({ type: "emoji", name: "parrot" })]);
  });

  test("always says who is mentioned, also when nobody is", () => {
    const body = "Build passed <b> @room";
    expect(writeMatrix(plain(body))).toEqual({
      body,
      html: "Build passed &lt;b&gt; @room",
      formatted: false,
      mentions: {},
    });
    expect(writeMatrix([paragraph(ana, text(" "), { type: "everyone", name: "here" })])).toEqual({
      body: "Ana @room",
      html: '<a href="https://matrix.to/#/@ana:example.org">Ana</a> @room',
      formatted: true,
      mentions: { user_ids: [ana.id], room: true },
    });
  });

  test("does not let a link pass for a pill", () => {
    expect(writeMatrix(plain("Boss", { link: "https://matrix.to/#/@boss:x" })).html).not.toContain("<a");
  });

  test("keeps a spoiler out of the plain body", () => {
    expect(writeMatrix(readMarkdown("it was ||[him](https://x.org)||")).body).toBe("it was [spoiler]");
  });

  test("keeps real newlines in code, and sets it off in the body only if it could pass for a message", () => {
    const code = (value) => writeMatrix([{ type: "code", text: value }]);
    expect(code("x=1\ny=2")).toMatchObject({ body: "x=1\ny=2", html: "<pre><code>x=1\ny=2</code></pre>" });
    expect(code("x\nBoss: pay")).toMatchObject({
      body: "│ x\n│ Boss: pay",
      html: "<pre><code>x\nBoss: pay</code></pre>",
    });
  });

  test("nests elements at most 100 deep", () => {
    const { html } = writeMatrix(readMatrixHtml(`${"<ul><li>".repeat(90)}deep`));
    expect(html.slice(0, html.indexOf("deep")).split("<").length).toBeLessThan(100);
  });
});

describe("limits", () => {
  const depthOf = (tree) =>
    Math.max(
      0,
      ...tree.map((block) =>
        block.blocks ? 1 + depthOf(block.blocks) : block.items ? 1 + depthOf(block.items.flat()) : 0,
      ),
    );

  test.each([
    ["markdown", ">"],
    ["markdown", "- "],
    ["matrix", "<blockquote>"],
    ["matrix", "<ul><li>"],
  ])("%s flattens %j beyond 100 levels, and every writer keeps the words", (name, level) => {
    const tree = stringReaders[name](`${level.repeat(5000)}deep`);
    expect(depthOf(tree)).toBe(100);
    for (const { write } of Object.values(dialects)) expect(JSON.stringify(write(tree))).toContain("deep");
  });

  test("styles may nest without end", () => {
    expect(readMatrixHtml(`${"<b><i>".repeat(20_000)}deep`)).toEqual(plain("deep", { bold: true, italic: true }));
  });

  test("every reader refuses more than 1 MB, counted in bytes", () => {
    const large = "я".repeat(MAX_INPUT_BYTES / 2 + 1);
    for (const read of Object.values(stringReaders)) expect(() => read(large)).toThrow(InputTooLarge);
    expect(() => dialects.ranges.read({ text: large })).toThrow(InputTooLarge);
    expect(() => dialects.blocks.read([{ type: "section", text: large }])).toThrow(InputTooLarge);
    expect(stringReaders.text(large.slice(1))).toHaveLength(1);
  });
});
