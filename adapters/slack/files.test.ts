import { createHash } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { describe, expect, it, onTestFinished } from "vitest";
import { paragraph, text } from "../../src/format/tree.ts";
import { startServer } from "../../test/simulators/server.ts";
import { scratchFolder } from "../../test/support/scratch.ts";
import {
  atTop,
  boris,
  doubt,
  inThread,
  said,
  scopesBut,
  signal,
  slackFixture,
  textsOf,
} from "../../test/support/slack-fixture.ts";
import { isSlackHost } from "./download.ts";

const bytes = Buffer.alloc(300_000, "схема");
const sha256 = createHash("sha256").update(bytes).digest("hex");

describe("files from Slack", () => {
  async function shared(options = {}, mimeType = "image/png") {
    const fixture = await slackFixture(options);
    const { adapter, room, say } = fixture;
    const post = await adapter.fetchPost(
      room,
      await say("map", { file: { name: "схема.qxz", mimeType, bytes } }),
      signal,
    );
    const download = async (file = post.files[0]) => buffer(await adapter.files.open(file, signal));
    return { ...fixture, post, download };
  }

  /** Another origin on loopback, to which Slack redirects. */
  async function elsewhere(slack, answer) {
    const tokens = [];
    const server = await startServer(
      {},
      {
        async request(request, response) {
          tokens.push(request.headers.authorization);
          answer(response);
        },
      },
    );
    onTestFinished(server.close);
    slack.redirectDownloads(server.url);
    return { tokens, url: server.url };
  }

  it.each(["image/png", "text/html"])("come with their caption, name and bytes (%s)", async (mimeType) => {
    const { post, download } = await shared({}, mimeType);
    expect([textsOf([post]), post.files]).toMatchObject([
      ["map"],
      [{ name: "схема.qxz", mimeType, size: bytes.length }],
    ]);
    expect((await download()).equals(bytes)).toBe(true);
  });

  it.each(["image/png", "text/html"])("are never the sign-in page (%s)", async (mimeType) => {
    const { slack, download } = await shared({}, mimeType);
    slack.revokeToken();
    await expect(download()).rejects.toMatchObject({ kind: "retry" });
  });

  it("say when they are gone, cut short, or not ours to read", async () => {
    const { slack, adapter, download, failOnce } = await shared();
    failOnce("/files-pri", { kind: "lose-response" });
    await expect(download()).rejects.toMatchObject({ kind: "retry" });
    slack.deleteFile(slack.fileIds()[0]);
    await expect(download()).rejects.toMatchObject({ kind: "gone" });
    slack.setScopes(scopesBut("files:read"));
    await adapter.connect(signal);
    await expect(download()).rejects.toMatchObject({ kind: "refused", message: expect.stringContaining("files:read") });
  });

  it("follow a redirect, without the token once it leaves Slack", async () => {
    const { slack, post, download } = await shared();
    const { tokens, url } = await elsewhere(slack, (response) => response.end(bytes));
    expect((await download()).equals(bytes)).toBe(true);
    await expect(download({ ...post.files[0], source: { url } })).rejects.toMatchObject({ kind: "refused" });
    expect(tokens).toEqual([undefined]);
    slack.redirectDownloads(post.files[0].source.url);
    await expect(download()).rejects.toThrow("redirects");
  });

  it("fail when they stall, or end short without a stated length", async () => {
    const { slack, download } = await shared({ timing: { silenceMs: 1000 } });
    await elsewhere(slack, (response) => response.write("start"));
    await expect(download()).rejects.toMatchObject({ kind: "retry", message: expect.stringContaining("TIMEOUT") });
    await elsewhere(slack, (response) => response.write("start", () => response.end()));
    await expect(download()).rejects.toThrow("size");
  });

  it("need not have the stated size, though without a length they must come the same twice", async () => {
    const { slack, adapter, room, ana, download } = await shared();
    const stating = async (stated, mimeType = "image/png") =>
      (await adapter.fetchPost(room, slack.shareAs(room, ana, { name: "a", mimeType, bytes }, stated), signal))
        .files[0];
    for (const size of [1, bytes.length * 2])
      expect((await download(await stating({ size }))).equals(bytes)).toBe(true);
    const size = bytes.length * 2;
    await expect(download(await stating({ size, mimetype: "image/png" }, "application/json"))).rejects.toThrow(
      "in place",
    );
    await elsewhere(slack, (response) => response.write(bytes, () => response.end()));
    expect((await download(await stating({ size, subtype: "slack_audio" }))).equals(bytes)).toBe(true);
    const picture = await stating({ size });
    await expect(download(picture)).rejects.toThrow("size");
    expect((await download(picture)).equals(bytes)).toBe(true);
  });

  it("are a title and a link where they live in Slack's editor, also behind a stub", async () => {
    const { slack, adapter, room, ana, post, download } = await shared();
    const link = "https://acme.slack.com/docs/T1/F1";
    const kinds = [{ mimetype: "application/vnd.slack-docs" }, { mode: "list" }, { mode: "space" }];
    const served = { name: "canvas", mimeType: "text/html", bytes };
    const ids = kinds.map((it) => slack.shareAs(room, ana, served, { ...it, title: "R&amp;D", permalink: link }));
    const stub = { id: slack.rawMessage(room, ids[0]).files[0].id, file_access: "check_file_info" };
    for (const id of [...ids, slack.postRaw(room, { user: ana, files: [stub] })]) {
      const { body, files } = await adapter.fetchPost(room, id, signal);
      expect([body, files]).toEqual([[paragraph(text("R&D", { link }))], undefined]);
    }
    const queued = { ...post.files[0], mimeType: "application/vnd.slack-docs" };
    await expect(download(queued)).rejects.toMatchObject({ kind: "refused" });
  });

  it.each([
    ["https://files.slack.com/a", true],
    ["https://files-origin.slack.com/a", true],
    ["http://files.slack.com/a", false],
    ["https://files.slack.com.example.org/a", false],
    ["https://notslack.com/a", false],
    ["https://files.slack.com@example.org/a", false],
  ])("may take the token to %s: %s", (url, allowed) => {
    expect(isSlackHost(new URL(url), "https://slack.com/api")).toBe(allowed);
  });

  it("may be external, hidden, a voice clip, forwarded, or a stub from another organisation", async () => {
    const { slack, adapter, room, ana, post, download } = await shared();
    const files = [
      { id: "F1", mode: "external", title: "Plan", url_private: "https://docs.example.org/plan" },
      { id: "F2", mode: "hidden_by_limit" },
      { id: "F3", name: "clip.m4a", title: null, subtype: "slack_audio", duration_ms: 1500 },
      { id: post.files[0].id, mode: "file_access", file_access: "check_file_info" },
    ];
    const attachments = [{ is_share: true, files: [{ id: "F4", name: "fwd.txt" }] }];
    const read = await adapter.fetchPost(
      room,
      slack.postRaw(room, { user: ana, text: "", files, attachments }),
      signal,
    );
    expect(JSON.stringify(read.body)).toContain('"link":"https://docs.example.org/plan"');
    expect(read.files).toMatchObject([{ id: "F2" }, { role: "voice", durationMs: 1500 }, post.files[0], { id: "F4" }]);
    await expect(download(read.files[0])).rejects.toThrow("plan's limit");
    expect((await download({ id: post.files[0].id, name: "file", source: {} })).equals(bytes)).toBe(true);
  });
});

describe("files to Slack", () => {
  const local = { name: "схема.png", size: bytes.length, path: join(scratchFolder(), "spooled") };
  writeFileSync(local.path, bytes);

  async function uploaded({ timing, ...options } = {}) {
    const fixture = await slackFixture({ timing: { sharePollMs: 5, ...timing }, ...options });
    const upload = await fixture.adapter.files.upload(fixture.room, local, signal);
    return { ...fixture, part: { kind: "file", author: boris, file: local, upload } };
  }

  it.each([true, false])(
    "arrive whole, in their thread, under their author (override: %s)",
    async (overrideOnUpload) => {
      const { adapter, part, say, action, shown } = await uploaded({ quirks: { overrideOnUpload } });
      expect(await shown()).toEqual([]);
      const thread = await say("logs?");
      const { id } = await adapter.send(part, inThread(thread), action());
      const shownName = overrideOnUpload ? "Boris" : "chatspan";
      const file = { name: "схема.png", sha256, inline: true };
      expect((await shown())[1]).toMatchObject({ id, thread, shownName, text: "Boris: схема.png", file });
    },
  );

  it.each(["its echo", "asking"])("are not overtaken when shared late, as learnt by %s", async (way) => {
    const timing = way === "its echo" ? { sharePollMs: 50_000 } : {};
    const { adapter, part, action, shown, listen, heard, count } = await uploaded({
      quirks: { shareDelayMs: 100 },
      timing,
    });
    if (way === "its echo") await listen();
    await adapter.send(part, atTop, action());
    await adapter.send(said("see above"), atTop, action());
    expect((await shown()).map((it) => it.file?.name ?? it.text)).toEqual(["схема.png", "see above"]);
    expect(count("files.info") > 0).toBe(way === "asking");
    if (way === "its echo") expect(await heard()).toEqual([]);
  });

  it.each([
    { secondCompletion: "ok", showsUnfinishedUploads: true },
    { secondCompletion: "file_not_found" },
    { secondCompletion: "something_new" },
  ])("are shown once, whatever answer is lost (%j)", async (quirks) => {
    const { adapter, part, action, shown, failOnce } = await uploaded({ quirks });
    const doubted = action();
    failOnce("files.completeUploadExternal", { kind: "lose-response" });
    await expect(adapter.send(part, atTop, doubted)).rejects.toMatchObject({ kind: "unknown" });
    const sent = await adapter.send(part, atTop, doubted);
    expect(await adapter.findSent(part, atTop, doubt(), doubted)).toEqual(sent);
    expect(await shown()).toMatchObject([{ id: sent.id }]);
  });

  it.each([false, true])("are absent only if Slack knows nothing of them (it does: %s)", async (knows) => {
    const { adapter, part, action, shown } = await uploaded({ quirks: { showsUnfinishedUploads: knows } });
    const found = await adapter.findSent(part, atTop, doubt(), action());
    expect(found === "absent").toBe(!knows);
    expect(await shown()).toMatchObject(knows ? [{ id: found.id }] : []);
  });

  it("are withdrawn and reported when Slack never shows them", async () => {
    const { slack, adapter, part, action } = await uploaded({
      quirks: { shareDelayMs: Infinity },
      timing: { shareMs: 0 },
    });
    await expect(adapter.send(part, atTop, action())).rejects.toMatchObject({ kind: "refused" });
    expect(slack.fileIds()).toEqual([]);
  });

  it("are deleted with their message", async () => {
    const { slack, adapter, part, action, shown } = await uploaded();
    const sent = await adapter.send(part, atTop, action());
    await adapter.remove(sent, action());
    await adapter.remove(sent, action());
    expect([await shown(), slack.fileIds()]).toEqual([[], []]);
  });

  it("can be uploaded again after any passing fault, and are refused in plain words", async () => {
    const { adapter, room, part, action, failOnce } = await uploaded();
    for (const kind of ["unavailable", "lose-response"]) {
      failOnce("/upload", { kind });
      await expect(adapter.files.upload(room, local, signal)).rejects.toMatchObject({ kind: "retry" });
    }
    failOnce("files.completeUploadExternal", { kind: "refuse" });
    await expect(adapter.send(part, atTop, action())).rejects.toThrow("does not allow this type of file");
    const objections = [0, 1, 2 ** 31].map((size) => adapter.files.objection({ name: "a", size }, signal));
    expect(await Promise.all(objections)).toEqual([
      expect.stringContaining("empty"),
      undefined,
      expect.stringContaining("1 GB"),
    ]);
    expect(await adapter.files.upload(room, { ...local, name: "\0\ud800" }, signal)).toMatch(/^F/);
  });
});
