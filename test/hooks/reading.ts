import { describe, expect, test } from "vitest";
import { readSlackMessage } from "../../adapters/slack/dialect/read.ts";
import { readTrueconf } from "../../adapters/trueconf/dialect.ts";
import { clientOf } from "../../adapters/webhook/addresses.ts";
import { fetchFiles } from "../../adapters/webhook/attachments.ts";
import { decodeBody } from "../../adapters/webhook/body.ts";
import { github } from "../../adapters/webhook/services/github.ts";
import { jira } from "../../adapters/webhook/services/jira.ts";
import { telegram } from "../../adapters/webhook/services/telegram.ts";
import { readMessage } from "../../adapters/webhook/shapes/message.ts";
import { drawRows, readRows } from "../../adapters/webhook/shapes/widget.ts";
import { accountGroups } from "../../src/cluster/groups.ts";
import { loadConfig } from "../../src/config/load.ts";
import { readCommand } from "../../src/features/commands/syntax.ts";
import { expand } from "../../src/features/hooks/expand.ts";
import { Bulk } from "../../src/features/hooks/read-body.ts";
import { declaredIn } from "../../src/features/hooks/registry.ts";
import { writeMarkdown } from "../../src/format/markdown-write.ts";
import { writeText } from "../../src/format/text.ts";
import { inlinesOf, plain } from "../../src/format/tree.ts";
import { mayDial } from "../../src/lib/public-web.ts";
import { NO_LINKS } from "../../src/links/directory.ts";
import { answerEndlessly } from "../simulators/endless-answer.ts";
import { writeConfig } from "../support/daemon.ts";
import { listener, PNG, TOKEN } from "./desk.ts";

const options = { dialects: { slack: readSlackMessage, trueconf: readTrueconf }, asSlack: false, mayNotifyAll: true };
const read = (json) => readMessage({ json, uploads: [] }, options).body;

describe("a post's shape", () => {
  test.each([
    [{ text: "*a* <b>" }, "\\*a\\* \\<b\\>"],
    [{ text: "*a*", username: "x" }, "**a**"],
    [{ text: "**a**", parse_mode: "Markdown", username: "x" }, "**a**"],
    [{ content: "*a*" }, "_a_"],
    [{ blocks: [{ type: "section", text: { type: "mrkdwn", text: "~a~" } }] }, "~~a~~"],
    [{ text: "😀 a b", format: { "2-2": { bold: true } } }, "😀 **a** b"],
    [{ content: "`@<U1>` https://example.org/@U123" }, "`@<U1>` <https://example.org/@U123>"],
  ])("%j reads as %s", (json, markdown) => expect(writeMarkdown(read(json))).toBe(markdown));

  test("decides nothing about mentions: they are silent in every one", () => {
    const html = { text: '<a href="trueconf:ana@x.org">Ana</a> @all', parse_mode: "html" };
    for (const json of [
      html,
      { text: "<@U1> <!channel> <!subteam^S1>", username: "x" },
      { text: "a", format: { 0: { user: "U1" } } },
    ]) {
      expect([...inlinesOf(read(json))].filter((it) => it.type !== "text")).toEqual([]);
    }
    const many = read({ content: "@<U1> ".repeat(20), allowedMentions: { parse: ["users"] } });
    expect(inlinesOf(many).filter((it) => it.type === "user")).toHaveLength(16);
  });

  const json = '{"text":"привет"}';
  test.each([
    ["a terminal's colours", Buffer.from(JSON.stringify({ text: "\u001b[1;32mпривет\u001b[0m" })), ""],
    ["a byte-order mark", Buffer.from(`\ufeff${json}`), ""],
    ["UTF-16", Buffer.from(`\ufeff${json}`, "utf16le"), "application/json; charset=utf-8"],
    ["a stated code page", Buffer.from("7b2274657874223a22eff0e8e2e5f2227d", "hex"), "text/json; charset=windows-1251"],
    ["a form", Buffer.from(`text=${encodeURIComponent("привет")}`), "application/x-www-form-urlencoded"],
  ])("is read from %s", async (_, bytes, type) => {
    expect((await decodeBody(bytes, type)).json).toMatchObject({ text: "привет" });
  });

  test("is refused unparsed when it has too many values, of which those in a string are none", async () => {
    const decoded = (text, type?) => decodeBody(Buffer.from(text), type);
    await expect(decoded(`{"files":[${"0,".repeat(100_000)}`)).rejects.toMatchObject({ status: 413, field: "body" });
    await expect(decoded("a=&".repeat(201), "application/x-www-form-urlencoded")).rejects.toThrow("over 200 fields");
    const text = '",[{\\'.repeat(100_000);
    expect((await decoded(JSON.stringify({ text }))).json).toEqual({ text });
  });

  test("is not guessed from an unstated code page or a broken form", async () => {
    await expect(decodeBody(Buffer.from("text=%EF%F0"), "application/x-www-form-urlencoded")).rejects.toThrow(
      "text: is not valid utf-8",
    );
    const cutOff = Buffer.from('--b\r\nContent-Disposition: form-data; name="text"\r\n\r\nhal');
    for (const type of ["multipart/form-data; boundary=b", "multipart/form-data"]) {
      await expect(decodeBody(cutOff, type)).rejects.toThrow("body: is not a valid multipart form");
    }
  });
});

describe("a service's event", () => {
  const ticket = { number: 3, title: "Fix *it*" };
  const commits = [{ id: "0123456789", message: "Mend\n\nat length" }];
  test.each([
    ["push", { ref: "refs/heads/main", commits }, "pushed 1 commit to main\n• 0123456 Mend"],
    ["push", { ref: "refs/tags/v1", deleted: true }, "deleted the tag v1"],
    [
      "pull_request",
      { action: "closed", pull_request: { ...ticket, merged: true } },
      "merged the pull request #3 Fix *it*",
    ],
    [
      "pull_request_review",
      { action: "submitted", pull_request: ticket, review: { state: "approved" } },
      "approved #3 Fix *it*",
    ],
    [
      "issue_comment",
      { action: "created", issue: ticket, comment: { body: "**no**" } },
      "commented on #3 Fix *it*\n> no",
    ],
    ["release", { action: "published", release: { tag_name: "v1" } }, "published the release v1"],
    [
      "deployment_status",
      { deployment: { environment: "live" }, deployment_status: { state: "success" } },
      "deploys to live · success",
    ],
    ["issues", { action: "labeled", issue: ticket }, undefined],
    ["ping", {}, undefined],
  ])("from GitHub: %s", (event, json, words) => {
    const headers = { "X-GitHub-Event": event, "X-GitHub-Delivery": "d1" };
    const told = github.read(
      { repository: { full_name: "a/b" }, sender: { login: "ana" }, ...json },
      (it) => headers[it],
    );
    expect(told && [told.key, writeText(told.body)]).toEqual(words && ["d1", `a/b · ana ${words}`]);
  });

  const changed = (field) => ({ changelog: { items: [{ field, fromString: null, toString: "Ben" }] } });
  const document = { content: [{ type: "paragraph", content: [{ text: "Seen" }] }] };
  test.each([
    ["jira:issue_created", {}, "Ana created APP-1 Crash"],
    ["jira:issue_updated", changed("assignee"), "Ana updated APP-1 Crash\n• assignee none → Ben"],
    ["jira:issue_updated", changed("labels"), undefined],
    [
      "comment_created",
      { comment: { author: { displayName: "Ben" }, body: document } },
      "Ben commented on APP-1 Crash\n> Seen",
    ],
    ["jira:issue_deleted", {}, "Ana deleted APP-1 Crash"],
    ["sprint_closed", { sprint: { name: "Four" } }, "The sprint Four has closed"],
    ["board_created", {}, undefined],
  ])("from Jira: %s", (webhookEvent, json, words) => {
    const issue = { key: "APP-1", fields: { summary: "Crash" } };
    const told = jira.read({ webhookEvent, issue, user: { displayName: "Ana" }, ...json }, () => undefined);
    expect(told && writeText(told.body)).toBe(words);
  });

  test("from Telegram counts its entities in UTF-16 units", () => {
    const message = {
      message_id: 1,
      chat: { id: 1 },
      text: "😀 a b",
      entities: [{ type: "italic", offset: 3, length: 1 }],
    };
    expect(writeMarkdown(telegram.read({ update_id: 1, message }, () => undefined)!.body)).toBe("😀 _a_ b");
  });
});

describe("a widget's rows", () => {
  const row = { kind: "text", label: "a", value: "b" };
  test.each([
    [Array(7).fill(row), "too_many_rows"],
    [[row, { ...row, label: "x".repeat(41) }], "row_2:label_too_long"],
    [[{ ...row, label: " " }], "row_1:label_required"],
    [[{ ...row, value: "x".repeat(121) }], "row_1:value_too_long"],
    [[{ ...row, kind: "counter" }], "row_1:value_invalid"],
    [[{ ...row, kind: "status", state: "fine" }], "row_1:state_invalid"],
    [[{ ...row, kind: "progress", current: -1, max: 1 }], "row_1:current_invalid"],
    [[null], "row_1:kind_invalid"],
  ])("are refused with a code (%#)", (rows, code) => expect(() => readRows({ rows })).toThrow(new RegExp(`^${code}$`)));

  test("keep their bar whole at any progress", () => {
    const rows = [0, 1].map((max) => ({ kind: "progress", label: "a", current: 2, max }));
    expect(writeText(drawRows(readRows({ rows })))).toBe("a · 2 / 0 ▱▱▱▱▱▱▱▱▱▱\na · 2 / 1 ▰▰▰▰▰▰▰▰▰▰");
  });
});

describe("an attachment's address", () => {
  test("must be public, or listed", () => {
    const inside = `0.0.0.0 10.0.0.1 100.64.0.1 127.0.0.1 169.254.0.1 172.16.0.1 192.168.0.1 224.0.0.1 255.255.255.255
      :: ::1 ::ffff:7f00:1 ::7f00:1 64:ff9b::a00:1 2002:a00:1:: fc00::1 fe80::1 fec0::1 ff02::1 nonsense`.split(/\s+/);
    expect(inside.filter((address) => mayDial(address, []))).toEqual([]);
    expect(["172.32.0.1", "2a00::1"].map((address) => mayDial(address, []))).toEqual([true, true]);
    const listed = ["10.1.2.3", "::ffff:10.1.0.9", "10.2.0.1", "fd00::1", "fd00::2"];
    expect(listed.map((it) => mayDial(it, ["10.1.0.0/16", "fd00::1"]))).toEqual([true, true, false, true, false]);
    expect(clientOf("2001:db8::1")).toBe(clientOf("2001:db8::2"));
  });

  test("is judged when it is dialled, and again after each redirect", async () => {
    const site = await listener(({ url }, response) => {
      const location = { "/moved": "/a%20b", "/loop": "/loop", "/name": `//other.test:${site.port}/secret` }[url];
      const elsewhere = { "/number": `//127.0.0.2:${site.port}/secret`, "/scheme": "file:///secret" }[url];
      if (location ?? elsewhere) response.writeHead(302, { location: location ?? elsewhere }).end("moved");
      else if (url === "/trickle") answerEndlessly(response, "image/png");
      else if (url === "/endless") response.write(Buffer.alloc(200));
      else response.writeHead(url === "/missing" ? 404 : 200).end(PNG);
    });
    const resolve = async (host) => [{ address: host === "site.test" ? "127.0.0.1" : "127.0.0.2", family: 4 }];
    const fetching = { allowed: ["127.0.0.1"], maxBytes: 100, timeoutMs: 20_000, resolve };
    const get = (path) => fetchFiles([{ field: "f", url: `http://site.test:${site.port}${path}` }], fetching);
    expect(await get("/moved")).toEqual([{ name: "a b.png", mimeType: "image/png", bytes: PNG }]);
    for (const [path, problem] of Object.entries({
      "/name": "private address",
      "/number": "private address",
      "/scheme": "http or https",
      "/loop": "redirects more than",
      "/missing": "status 404",
      "/endless": "larger than",
    })) {
      await expect(get(path)).rejects.toThrow(problem);
    }
    const trickling = [{ field: "f", url: `http://site.test:${site.port}/trickle` }];
    await expect(fetchFiles(trickling, { ...fetching, timeoutMs: 60 })).rejects.toThrow("took too long");
    expect(site.requests.map((it) => it.url)).not.toContain("/secret");
  });
});

test("large posts go four at a time and two to a hook, and one that waits in vain keeps no place", async () => {
  const bulk = new Bulk();
  const tickets = ["a", "a", "a", "b", "b", "c"].map((hook) => bulk.ticket(hook, 1));
  const outcomes = await Promise.all(
    tickets.map((it) =>
      it.turn().then(
        () => "in",
        ({ status }) => status,
      ),
    ),
  );
  expect(outcomes).toEqual(["in", "in", 503, "in", "in", 503]);
  for (const ticket of tickets) ticket.release();
  await Promise.all(["a", "a", "c", "c"].map((hook) => bulk.ticket(hook, 20_000).turn()));
});

test.each([
  ["@bot:x.org: /Webhook_Create  a b", { name: "webhook_create", argument: "a b", addressed: true }],
  ["/help", { name: "help", argument: "", addressed: false }],
  ["help", undefined],
  ["@bot:x.org help me with this", undefined],
  ["@bot:x.org constructor", undefined],
  ["Ana: @bot:x.org help", undefined],
])("%s as a command is %j", (text, command) => expect(readCommand(plain(text), "@bot:x.org")).toEqual(command));

describe("hooks in the configuration", () => {
  const account = { platform: "matrix", url: "http://127.0.0.1:1", access_token: "t" };
  const load = async (bridges) =>
    (await loadConfig(writeConfig({ accounts: { a: account, b: account }, bridges }), {})).config;
  const bridge = (account, hooks, mode = "both") => ({ rooms: [{ account, room: "!r", mode }], hooks });
  const incoming = (token = TOKEN) => ({ incoming: [{ name: "ci", token }] });

  test("make one room enough, and join no accounts that were apart", async () => {
    const config = await load({ one: bridge("a", incoming()), two: bridge("b", incoming(`${TOKEN}2`)) });
    const hooks = expand(config, declaredIn(config, 0), NO_LINKS);
    const accounts = { ...config.accounts, ...Object.fromEntries(hooks.accounts) };
    expect(accountGroups({ accounts, bridges: [...Object.values(config.bridges), ...hooks.bridges] })).toEqual([
      ["a", "hook/one/ci"],
      ["b", "hook/two/ci"],
    ]);
  });

  test.each([
    [{ one: bridge("a", incoming("fifteen-letters")) }, /token.*at least 16/s],
    [{ one: bridge("a", incoming()), two: bridge("b", incoming()) }, /token.*repeats/s],
    [{ one: bridge("a", incoming(), "source") }, /nothing can flow/],
    [{ one: bridge("a", { outgoing: [{ name: "o", url: "http://127.0.0.1:1/?a=b" }] }, "target") }, /nothing can flow/],
  ])("are refused when they cannot work (%#)", (bridges, problem) => expect(load(bridges)).rejects.toThrow(problem));
});
