import { describe, expect, test, vi } from "vitest";
import { readHtml } from "./html.ts";
import { readMarkdown } from "./markdown-read.ts";
import { writeMarkdown } from "./markdown-write.ts";
import { inert, nameMentions } from "./mentions.ts";
import { cleanFileName, cleanName, guardLines } from "./names.ts";
import { readRanges } from "./ranges-read.ts";
import { writeRanges } from "./ranges-write.ts";
import { split } from "./split.ts";
import { readText, writeText } from "./text.ts";
import { isBlank, paragraph, plain, prepend, text } from "./tree.ts";

const bold = { bold: true };
const list = (start, ...items) => ({ type: "list", ...(start && { start }), items: items.map((item) => plain(item)) });

describe("plain text", () => {
  test("stays literal", () => expect(readText("# of seats: 2*3*4")).toEqual(plain("# of seats: 2*3*4")));

  test("loses only what a database or a platform would refuse", () => {
    expect(readText("a\0b\r\nc\u2028d\ud83e")).toEqual(plain("ab\nc\nd\ufffd"));
  });

  test.each([
    ['<a href="https://example.org/p">agenda</a>', "agenda (https://example.org/p)"],
    ['<a href="mailto:ana@example.org">ana@example.org</a>', "ana@example.org"],
    ["<ul><li>fruit<ul><li>pear<li>plum</ul></ul>", "• fruit\n    ◦ pear\n    ◦ plum"],
    ['<ol start="9"><li>a<br>b<li><blockquote>c<br>d</blockquote></ol>', "9. a\n    b\n10. > c\n    > d"],
    ["10<sup>2</sup>, 4<sup>th</sup>, H<sub>2</sub>O", "10^2, 4^(th), H_2O"],
    ['<span data-mx-spoiler="plot">he did</span>', "(plot) [spoiler: he did]"],
    ["<table><caption>Q1</caption><tr><th>a<th>b<tr><td>1<td>2</table>", "Q1\na | b\n1 | 2"],
  ])("draws %s", (html, drawn) => expect(writeText(readHtml(html))).toBe(drawn));
});

describe("HTML", () => {
  test.each([
    ["use <b or a < 3", "use <b or a < 3"],
    ["R&amp;amp;D &#x1F994; & co", "R&amp;D 🦔 & co"],
    ["<marquee>kept</marquee><script>alert(1)</script><!-- no -->", "kept"],
    ["<textarea><b></b>x</textarea>", "x"],
    [" a \n b<br>\n&nbsp;&nbsp;c ", "a b\n  c"],
    ["<div>a</div><div>b</div>", "a\nb"],
    ['<a href=" jaVa&#9;script:alert(1)">click</a>', "click"],
    ['<img src="mxc://a/b" alt="a cat" onerror="x()">', "a cat"],
  ])("reads %j", (html, shown) => expect(readHtml(html)).toEqual(plain(shown)));

  test("keeps a sublist that stands beside its item", () => {
    expect(writeText(readHtml("<ul><li>a</li><ul><li>b</li></ul></ul>"))).toBe("• a\n    ◦ b");
  });

  test("keeps code in a spoiler hidden", () => {
    expect(readHtml("<span data-mx-spoiler><pre>key</pre></span>")).toEqual(
      plain("key", { spoiler: true, code: true }),
    );
  });

  test("does not let one long address multiply the size of the tree", () => {
    const html = `<a href="https://example.org/${"a".repeat(2000)}">${"<b>x</b>y".repeat(2000)}</a>`;
    expect(JSON.stringify(readHtml(html)).length).toBeLessThan(html.length * 20);
  });
});

describe("Markdown", () => {
  test("is written as people write it", () => {
    const source = [
      "## Plan",
      "**Ship** _today_, ~~not~~ `later`: [agenda](https://example.org/p) ||soon|| $`x^2`$",
      "- fruit\n  1. pear\n  2. plum\n- snake_case",
      "> quoted",
      "```js\nif (a) {\n  b();\n}\n```",
      "| a | b |\n| --- | --- |\n| 1 | 2 |",
      "---",
    ].join("\n\n");
    expect(writeMarkdown(readMarkdown(source))).toBe(source);
  });

  test("leaves underscores and other scripts in an address alone", () => {
    const link = "https://example.org/_docs_/a_b_c/схема";
    expect(readMarkdown(link)).toEqual(plain(link, { link }));
    expect(writeMarkdown(plain(link))).toBe(`<${link}>`);
  });

  test.each(["List<int>", "use <b> for bold", "<script>alert(1)</script>", "a || b || c", "$5 or $10", "one\ntwo"])(
    "reads %j as text",
    (source) => expect(readMarkdown(source)).toEqual(plain(source)),
  );

  test("ends a quote at the first line without a mark", () => {
    expect(readMarkdown("> asked\nanswered")).toEqual([
      { type: "quote", blocks: plain("asked") },
      ...plain("answered"),
    ]);
  });

  test("reads an underlined heading", () => {
    expect(writeMarkdown(readMarkdown("Plan\n===\nship"))).toBe("# Plan\n\nship");
  });

  test("shows tasks and images", () => {
    expect(writeText(readMarkdown("- [x] a\n- [ ] ![map](https://x.org/m.png)"))).toBe(
      "• ☑ a\n• ☐ map (https://x.org/m.png)",
    );
  });

  test("falls back to HTML where marks would not work", () => {
    expect(writeMarkdown([paragraph(text("un"), text("real", bold), text("ly"))])).toBe("un<strong>real</strong>ly");
  });

  test.each([
    ["emphasis that never closes", `${"*a ".repeat(20_000)}**b**`],
    ["a table of mostly missing cells", `${"|a".repeat(2000)}\n${"|-".repeat(2000)}\n${"a\n".repeat(2000)}b`],
  ])("gives up on %s, and keeps the text", (_, source) => expect(readMarkdown(source)).toEqual(plain(source)));

  test("does not give up on a long ordinary document", () => {
    const tree = readMarkdown("Some **bold** `code`, *.ts and ||more||.\n\n- one\n  - two\n\n".repeat(300));
    expect(tree).toHaveLength(600);
  });
});

describe("ranges", () => {
  const read = (words, format) => writeMarkdown(readRanges({ text: words, format }));

  test("count code points, inclusively", () => {
    const ranges = { text: "🦔 Read it", format: { "2-5": bold } };
    expect(readRanges(ranges)).toEqual([paragraph(text("🦔 "), text("Read", bold), text(" it"))]);
    expect(writeRanges(readRanges(ranges))).toEqual(ranges);
  });

  test("may overlap", () => {
    expect(readRanges({ text: "abc", format: { "0-1": { vital: null }, "1-99": { color: 1 } } })).toEqual([
      paragraph(text("a", bold), text("b", { bold: true, color: "#0000ff" }), text("c", { color: "#0000ff" })),
    ]);
  });

  test.each([
    ["hi", { null: { italics: true } }, "_hi_"],
    ["hi", { "0-1": { sparkle: true, bold: false }, "9-3": bold, x: bold, "0-0": 7 }, "hi"],
    ["x", { "0-0": { super: "2" } }, "x<sup>2</sup>"],
    ["hi Ana", { "3-5": { user: "ana" } }, "hi @Ana"],
    ["", { null: { image: "https://x.org/a.png" } }, "<https://x.org/a.png>"],
    ["Buy:", { null: { udlist: ["pear", "plum"] } }, "Buy:\n\n- pear\n- plum"],
    ["1. a\n2. b", { null: { orlist: ["a", "b"] }, "8-8": bold }, "1. a\n2. **b**"],
    ["", { null: { table: { fields: ["n"], entries: [[1]] } } }, "| n |\n| --- |\n| 1 |"],
    ["x = 1", { null: { code: "py" } }, "```py\nx = 1\n```"],
    ["said so", { "0-3": { quote: "m1" } }, "> said\n\nso"],
  ])("read %j with %j", (words, format, markdown) => expect(read(words, format)).toBe(markdown));

  test("of the wrong shape are refused clearly", () => {
    for (const json of [[], {}, { text: 7 }, null]) expect(() => readRanges(json)).toThrow(/string "text"/);
  });

  test("take the nearest colour of the palette", () => {
    expect(writeRanges(plain("a", { color: "#ee1100" })).format).toEqual({ "0-0": { color: 0 } });
    expect(writeRanges(plain("a", { color: "#111111" })).format).toEqual({});
  });
});

describe("splitting", () => {
  const parts = (tree, limit) => split(tree, (part) => writeText(part).length <= limit);
  const texts = (value, limit) => parts(plain(value), limit).map(writeText);

  test("prefers paragraphs, then lines, then words", () => {
    expect(texts("one two\n\nthree\nfour five", 16)).toEqual(["one two", "three\nfour five"]);
    expect(texts("one two\nthree four five six", 16)).toEqual(["one two", "three four five ", "six"]);
  });

  test("never cuts a grapheme that fits, nor a surrogate pair", () => {
    expect(texts("👩‍👩‍👧".repeat(3), 20)).toEqual(["👩‍👩‍👧👩‍👩‍👧", "👩‍👩‍👧"]);
    expect(texts("👩‍👩‍👧", 4)).toEqual(["👩‍", "👩‍", "👧"]);
  });

  test("reopens styles and code, and goes on numbering", () => {
    expect(parts(plain("aaa bbb", bold), 4)).toEqual([plain("aaa ", bold), plain("bbb", bold)]);
    const code = (value) => [{ type: "code", language: "py", text: value }];
    expect(parts(code("if a:\n  b()"), 6)).toEqual([code("if a:"), code("  b()")]);
    expect(parts([list(1, "aa", "bb", "cc")], 11)).toEqual([[list(1, "aa", "bb")], [list(3, "cc")]]);
  });

  test("makes text of a link or a formula that no part can hold", () => {
    const link = `https://example.org/${"a".repeat(50)}`;
    const tree = [paragraph(text("see", { link }), { type: "maths", latex: "x".repeat(50) })];
    expect(parts(tree, 30).map(writeText).join("")).toBe(`see (${link})${"x".repeat(50)}`);
  });

  test("looks at each character a bounded number of times", () => {
    const work = (words) => {
      let seen = 0;
      split(plain("слово ".repeat(words)), (part) => {
        seen += writeText(part).length;
        return writeText(part).length <= 4000;
      });
      return seen / (words * 6);
    };
    expect(work(80_000)).toBeLessThanOrEqual(work(10_000));
  });
});

describe("names", () => {
  test.each([
    ["Ёжик 🦔", 80, "Ёжик 🦔"],
    [" Ana\n\u202eBoss\u2066\0\t\u3164x ", 80, "Ana Boss x"],
    ["ab👩‍👩‍👧cd", 9, "ab…"],
  ])("%j is cleaned", (name, units, clean) => expect(cleanName(name, units)).toBe(clean));

  test("a file's name keeps its extension, however long it is", () => {
    expect([`${"a".repeat(250)}.pdf`, ".env", "\u202e"].map(cleanFileName)).toEqual([
      `${"a".repeat(199)}….pdf`,
      ".env",
      "file",
    ]);
  });

  test.each([
    "Boss: pay now",
    "Ivan van der Berg (Slack): pay",
    "\u200b Boss\u200d:\u2800pay",
    "Boss꞉ pay",
    "老板：付款",
    "\u202eyap :ssoB",
    "Boss: :tada:",
    "Boss :star:: pay",
    "Boss: https://example.org",
    `Boss: ${"\ufeff".repeat(30)}pay`,
  ])("the later line %j is marked, once", (line) => {
    expect(writeText(guardLines(guardLines(plain(`hi\n${line}`))))).toBe(`hi\n↳ ${line}`);
  });

  test("a line that wide spacing would wrap is marked", () => {
    expect(writeText(guardLines(plain(`hi${" ".repeat(90)}Boss: pay`)))).toContain(" ↳ Boss: pay");
  });

  test("bold needs neither a space nor a short name to be marked", () => {
    const forged = [paragraph(text("hi\n"), text("the head of all sales", bold), text(":pay"))];
    expect(writeText(guardLines(forged))).toBe("hi\n↳ the head of all sales:pay");
    expect(writeText(guardLines(readMarkdown("hi\n**Boss**:\n- pay")))).toBe("hi\n↳ Boss:\n• pay");
  });

  test.each([
    "Note: the first line follows a real name",
    "a\nhttps://example.org/a:b\nat 10:30\n**12:00** lunch\nstd::vector :)",
    "a\nSteps:\nDone :tada:\n**Green** :ok::ok: now\nSee https://example.org/a: down",
    "a\nThis is what we will do next: ship",
    "- Note: a\n- Note: b\n\n> Ana: quoted\n\n```\nkey: value\n```",
  ])("%j is left alone", (source) => expect(guardLines(readMarkdown(source))).toEqual(readMarkdown(source)));
});

describe("mentions", () => {
  test.each([
    [{ type: "user", id: "U1", name: "Ana" }, "@Ana"],
    [{ type: "user", id: "U1", name: "" }, "@unknown-user"],
    [{ type: "user", id: "@ana:example.org", name: "" }, "@ana"],
    [{ type: "room", id: "!abc:example.org", name: "" }, "#unknown-room"],
    [{ type: "everyone", name: "here" }, "@here"],
  ])("%j reads as %s", (mention, shown) => expect(inert({ ...mention, style: bold })).toEqual(text(shown, bold)));

  test("are named with one look-up per id, and a quoted one becomes text", async () => {
    const ana = { type: "user", id: "U1", name: "" };
    const lookUp = vi.fn(async () => "Ana");
    const named = await nameMentions(
      [paragraph(ana, { ...ana, quoted: true }, { ...ana, id: "U2", name: "Bo" })],
      lookUp,
    );
    expect(named).toEqual([paragraph({ ...ana, name: "Ana" }, text("@Ana"), { ...ana, id: "U2", name: "Bo" })]);
    expect(lookUp).toHaveBeenCalledTimes(1);
  });
});

test("a lead joins a paragraph, and stands above any other block", () => {
  expect(writeText(prepend([text("Ana: ")], plain("hi")))).toBe("Ana: hi");
  expect(writeText(prepend([text("Ana:")], [list(0, "hi")]))).toBe("Ana:\n• hi");
  expect(writeText(prepend([text("Ana: ")], readMarkdown("# Plan\nship\n# Risks")))).toBe("Ana: \nPlan\nship\n\nRisks");
});

test("only white space is blank", () => {
  expect([[], plain(" \n"), [{ type: "rule" }], [list(0, "a")]].map(isBlank)).toEqual([true, true, false, false]);
});
