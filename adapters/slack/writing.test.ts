import { describe, expect, it } from "vitest";
import { readMarkdown } from "../../src/format/markdown-read.ts";
import { split } from "../../src/format/split.ts";
import { paragraph, plain, text } from "../../src/format/tree.ts";
import { manualClock } from "../../test/support/manual-clock.ts";
import {
  atTop,
  boris,
  doubt,
  inThread,
  said,
  scopesBut,
  signal,
  slackFixture,
} from "../../test/support/slack-fixture.ts";
import { until } from "../../test/support/until.ts";

const looks = (messages) => messages.map((it) => [it.shownName, it.text]);

describe("sending", () => {
  it("posts under the author's name and picture, and in threads", async () => {
    const { slack, adapter, room, action, shown } = await slackFixture();
    const { id } = await adapter.send(
      said("topic", { ...boris, avatarUrl: "https://example.org/b.png" }),
      atTop,
      action(),
    );
    await adapter.send(said("agreed"), inThread(id), action());
    await adapter.send({ kind: "text", body: plain("notice") }, inThread(id, true), action());
    expect(await shown()).toMatchObject([
      { id, shownName: "Boris", text: "topic", edited: false },
      { shownName: "Boris", text: "agreed", thread: id, broadcast: undefined },
      { shownName: "chatspan", text: "notice", thread: id, broadcast: true },
    ]);
    expect(slack.rawMessage(room, id).icons).toEqual({ image_48: "https://example.org/b.png" });
  });

  it("sends every kind of formatting in a form that Slack accepts, and pings only real mentions", async () => {
    const { adapter, ana, action, shown } = await slackFixture();
    const markdown =
      "# Plan\n\n**a** [b](https://example.org)\n\n> c\n\n1. d\n   - e\n\n```js\nf\n```\n\n|g|h|\n|-|-|\n|i||\n\n---";
    const pings = paragraph({ type: "user", id: ana, name: "Ana" }, text(" <!channel> @here <@U0EVE>"));
    await adapter.send({ kind: "text", author: boris, body: [...readMarkdown(markdown), pings] }, atTop, action());
    const [seen] = await shown();
    expect(seen.text).toMatch(/Plan.*a b.*c.*d.*e.*f.*g.*h.*i.*@Ana <!channel>/s);
    expect(seen.notifies).toEqual([ana]);
  });

  it("survives NUL and half a surrogate pair in names and text", async () => {
    const { adapter, action, shown } = await slackFixture();
    await adapter.send(said("a\0b\ud83d", { ...boris, label: "Bo\0\udc00" }), atTop, action());
    expect(looks(await shown())).toEqual([["Bo\ufffd", "a\ufffdb\ufffd"]]);
  });

  it.each(["ab ", "слово ", "<&> "])("can send, and later sign, each part that fits of a long %j", async (word) => {
    const { adapter, action, shown } = await slackFixture({ quirks: { overrideSurvivesUpdate: false } });
    const author = { ...boris, label: "Я".repeat(80) };
    const parts = split(plain(word.repeat(1500)), (body) => adapter.fits({ kind: "text", author, body }));
    for (const body of parts) {
      const part = { kind: "text", author, body };
      await adapter.edit(await adapter.send(part, atTop, action()), part, action());
    }
    const messages = await shown();
    expect(messages).toHaveLength(parts.length);
    expect(messages.flatMap((it) => it.text.trim().split(" ").slice(1))).toHaveLength(1500);
  });

  it("puts the name in the text when the app may not override, where no line can imitate it", async () => {
    const { adapter, action, shown, count } = await slackFixture({ scopes: scopesBut("chat:write.customize") });
    const sent = await adapter.send(said("hi\nAna: I quit"), atTop, action());
    expect(looks(await shown())).toEqual([["chatspan", "Boris: hi\n↳ Ana: I quit"]]);
    await adapter.edit(sent, said("bye"), action());
    expect(looks(await shown())).toEqual([["chatspan", "Boris: bye"]]);
    expect(count("chat.update")).toBe(1);
  });

  it("signs a post whose override Slack dropped, even if the first try at that fails", async () => {
    const { adapter, say, action, shown, failOnce } = await slackFixture({ quirks: { overrideOnBroadcast: false } });
    const [placement, doubted] = [inThread(await say("root"), true), action()];
    await adapter.send(said("one"), placement, action());
    failOnce("chat.update", { kind: "rate-limit", retryAfterMs: 1000 });
    await expect(adapter.send(said("two"), placement, doubted)).rejects.toMatchObject({ kind: "unknown" });
    await adapter.findSent(said("two"), placement, doubt(), doubted);
    expect((await shown()).map((it) => it.text)).toEqual(["root", "Boris: one", "Boris: two"]);
  });

  it.each([
    [{ kind: "rate-limit", retryAfterMs: 2000 }, { kind: "retry", retryAfterMs: 2000 }, 0],
    [{ kind: "unavailable" }, { kind: "unknown" }, 0],
    [{ kind: "lose-response" }, { kind: "unknown" }, 1],
    [{ kind: "fail-after" }, { kind: "unknown" }, 1],
    [{ kind: "refuse" }, { kind: "refused" }, 0],
    ...Object.entries({
      service_unavailable: "retry",
      internal_error: "unknown",
      "<html>secret</html>": "unknown",
      never_heard_of: "unknown",
      not_in_channel: "room",
      restricted_action: "room",
      missing_scope: "room",
      token_revoked: "account",
    }).map(([code, kind]) => [{ kind: "error", code }, { kind, message: expect.not.stringContaining("secret") }, 0]),
  ])("tries once, and classifies %j", async (fault, failure, copies) => {
    const { adapter, action, shown, failOnce, count } = await slackFixture();
    failOnce("chat.postMessage", fault);
    await expect(adapter.send(said("ready"), atTop, action())).rejects.toMatchObject(failure);
    expect([count("chat.postMessage"), (await shown()).length]).toEqual([1, copies]);
  });

  it("gives up on a request when told to, or when Slack stays silent", async () => {
    const { slack, adapter, room, action, intercept } = await slackFixture({
      timing: { silenceMs: 100 },
      connects: false,
    });
    intercept(() => ({ kind: "stall", until: new Promise(() => {}) }));
    await expect(adapter.send(said("one"), atTop, action())).rejects.toMatchObject({ kind: "unknown" });
    const stop = new AbortController();
    slack.intercept(() => void stop.abort());
    const sending = adapter.send(said("two"), atTop, { room, key: "key", signal: stop.signal });
    await expect(sending).rejects.toMatchObject({ kind: "unknown", message: expect.stringContaining("Abort") });
  });

  it("keeps within the published tiers", async () => {
    const clock = manualClock();
    const { adapter, host, say, action, count } = await slackFixture({ clock, rateLimits: true });
    const id = await say("pin me");
    for (let n = 0; n < 30; n++) {
      const pinning = adapter.pin(id, true, action());
      if (await until(() => clock.waits().length > 0 || count("pins.add") > n)) clock.advance(clock.waits()[0] ?? 0);
      await pinning;
    }
    expect(host.throttles).toEqual(Array(22).fill(3000));
  });
});

describe("a send in doubt", () => {
  it.each([
    { quirks: {}, threaded: false },
    { quirks: { keepsMetadata: false }, threaded: true },
    { quirks: { keepsBlockIds: false, firstPageFromOldest: true }, threaded: false },
    { quirks: { keepsBlockIds: false, parentOnEveryPage: false }, threaded: true },
    { quirks: { historyLagMs: 100 }, threaded: false },
  ])("is found by its marker and not by its text (%j)", async ({ quirks, threaded }) => {
    const { adapter, say, action, shown, failOnce } = await slackFixture({ quirks });
    const placement = threaded ? inThread(await say("root")) : atTop;
    const [lost, since] = [action(), doubt()];
    await adapter.send(said("ok"), placement, action());
    expect(await adapter.findSent(said("ok"), placement, since, lost)).toBe("absent");
    failOnce("chat.postMessage", { kind: "lose-response" });
    await expect(adapter.send(said("ok"), placement, lost)).rejects.toThrow();
    expect(await adapter.findSent(said("ok"), placement, since, lost)).toEqual({ id: (await shown()).at(-1).id });
  });

  it.each([{ metadataInEvents: false }, { keepsBlockIds: false }])("is settled by its echo (%j)", async (quirks) => {
    const { adapter, action, listen, shown, count } = await slackFixture({
      quirks,
      settings: () => ({ settle_time: 50 }),
    });
    await listen();
    const late = action();
    const finding = adapter.findSent(said("ok"), atTop, doubt(), late);
    await adapter.send(said("ok"), atTop, late);
    expect(await finding).toEqual({ id: (await shown())[0].id });
    expect(count("conversations.history")).toBe(0);
  });

  it("is not settled by someone else's copy of the marker", async () => {
    const { slack, adapter, room, ana, action } = await slackFixture();
    const lost = action();
    slack.postRaw(room, { user: ana, text: "ok", metadata: { event_type: "x", event_payload: { key: lost.key } } });
    expect(await adapter.findSent(said("ok"), atTop, doubt(), lost)).toBe("absent");
  });

  it.each(["top-level", "error"])("is found in the channel when its thread was gone (%s)", async (missingThread) => {
    const { adapter, action } = await slackFixture({ quirks: { missingThread } });
    const [placement, lost] = [inThread("1000000000.000001"), action()];
    const sent = await adapter.send(said("reply"), placement, lost);
    expect(await adapter.findSent(said("reply"), placement, doubt(), lost)).toEqual(sent);
  });
});

describe("changing", () => {
  it.each([
    [true, ["Boris", "v3"], 2],
    [false, ["chatspan", "Boris: v3"], 3],
  ])("still names the author after an edit (override survives: %s)", async (overrideSurvivesUpdate, look, updates) => {
    const quirks = { overrideSurvivesUpdate, updateLimitInBytes: overrideSurvivesUpdate };
    const { adapter, action, shown, count } = await slackFixture({ quirks });
    const sent = await adapter.send(said("v1"), atTop, action());
    await adapter.edit(sent, said("v2"), action());
    expect(looks(await shown())).toEqual([[look[0], look[1].replace("3", "2")]]);
    await adapter.edit(sent, said("v3"), action());
    expect(looks(await shown())).toEqual([look]);
    expect(count("chat.update")).toBe(updates);
  });

  it("deletes repeatably, and reports an edit of what is gone", async () => {
    const { adapter, action, shown } = await slackFixture();
    const sent = await adapter.send(said("oops"), atTop, action());
    await adapter.remove(sent, action());
    await adapter.remove(sent, action());
    expect(await shown()).toEqual([]);
    await expect(adapter.edit(sent, said("v2"), action())).rejects.toMatchObject({ kind: "gone" });
  });

  it("blanks its own message that Slack will not delete, and cannot delete a person's", async () => {
    const { adapter, say, action, shown } = await slackFixture({ quirks: { overriddenCanBeDeleted: false } });
    await adapter.remove(await adapter.send(said("oops"), atTop, action()), action());
    const refusal = { kind: "refused", message: expect.stringContaining("cant_delete_message") };
    await expect(adapter.remove({ id: await say("mine") }, action())).rejects.toMatchObject(refusal);
    expect((await shown()).map((it) => it.text)).toEqual(["This message was deleted.", "mine"]);
  });

  it.each([false, true])(
    "corrects an earlier app's copy in one reply, and can delete only that (in a thread: %s)",
    async (inThread) => {
      const { slack, adapter, room, ana, action, shown, count } = await slackFixture();
      slack.addAccount();
      const earlier = slack.contents.workspace.apps[1];
      const root = await slack.post(room, ana, { text: "root" });
      const id = slack.postRaw(room, { bot_id: earlier.botId, text: "v1" }, inThread ? root : undefined);
      const copy = { id, sender: earlier.id };
      for (const version of ["v2", "v3"]) await adapter.edit(copy, said(version), action());
      await adapter.reactions.remove(id, "👍", undefined, action());
      await adapter.reactions.add(id, "👍", action());
      expect((await shown()).slice(1)).toMatchObject([
        { text: "v1", reactions: { "👍": [expect.any(String)] } },
        { text: "(edited) v3", thread: inThread ? root : id },
      ]);
      await expect(adapter.remove(copy, action())).rejects.toMatchObject({ kind: "refused" });
      expect((await shown()).map((it) => it.text)).toEqual(["root", "v1"]);
      await slack.remove(room, ana, id);
      await expect(adapter.edit(copy, said("v4"), action())).rejects.toMatchObject({ kind: "gone" });
      await adapter.remove(copy, action());
      expect(count("files.delete")).toBe(0);
    },
  );

  it("reacts and pins repeatably, and refuses an emoji that Slack lacks", async () => {
    const { slack, adapter, say, action, shown } = await slackFixture();
    const id = await say("hi");
    slack.addCustomEmoji("shipit-2");
    for (const emoji of ["👍️", "👍", "👋🏼", ":shipit-2:"]) await adapter.reactions.add(id, emoji, action());
    for (const emoji of ["👋🏼", "👋🏼", "lol", ":nope:"])
      await adapter.reactions.remove(id, emoji, undefined, action());
    for (const pinned of [false, true, true]) await adapter.pin(id, pinned, action());
    const [{ reactions, pinned }] = await shown();
    expect([reactions, pinned]).toEqual([{ "👍": [slack.bot.user], ":shipit-2:": [slack.bot.user] }, true]);
    for (const emoji of ["lol", ":nope:"]) {
      await expect(adapter.reactions.add(id, emoji, action())).rejects.toMatchObject({ kind: "refused" });
    }
  });

  it("does not hold a room for want of a scope that only reactions need", async () => {
    const { adapter, say, action } = await slackFixture({ scopes: scopesBut("reactions:write") });
    const failure = { kind: "refused", cure: expect.stringContaining("reactions:write") };
    await expect(adapter.reactions.add(await say("hi"), "👍", action())).rejects.toMatchObject(failure);
  });
});

describe("rooms", () => {
  const use = { reference: "", writes: true, encrypted: false, dryRun: false };
  const held = (reason) => ({ kind: "room", message: expect.stringContaining(reason), cure: expect.any(String) });

  it("are found by name, id or pasted link", async () => {
    const { slack, adapter, room } = await slackFixture();
    const references = [
      ...["#general", " General", room, `<#${room}|general>`],
      `https://acme.slack.com/archives/${room}`,
      `https://acme.slack.com/archives/${room}/p1790000000000100?thread_ts=1.2`,
      `https://app.slack.com/client/T0ACME/${room}`,
      `slack://channel?team=T0ACME&id=${room}`,
    ];
    for (const reference of references) expect(await adapter.findRoom(reference, signal)).toBe(room);
    const open = await slack.createRoom("open", { joined: false });
    await slack.createRoom("closed", { joined: false, isPrivate: true });
    expect(await adapter.findRoom("#open", signal)).toBe(open);
    await expect(adapter.findRoom("#closed", signal)).rejects.toMatchObject(held("no channel called #closed"));
    expect((await adapter.listRooms(signal)).map((it) => it.title)).toEqual(["#general", "#open"]);
  });

  it("lists the candidates for an ambiguous name", async () => {
    const { slack, adapter, room } = await slackFixture();
    const twin = await slack.createRoom("general");
    await expect(adapter.findRoom("#general", signal)).rejects.toMatchObject({
      cure: expect.stringContaining(`${room}, ${twin}`),
    });
  });

  it("joins a public channel, but not on a dry run, and never again after being removed", async () => {
    const { slack, adapter, count } = await slackFixture();
    const id = await slack.createRoom("open", { joined: false });
    await adapter.openRoom(id, { ...use, dryRun: true }, signal);
    expect(count("conversations.join")).toBe(0);
    expect(await adapter.openRoom(id, use, signal)).toEqual({ id, title: "#open" });
    slack.kickBot(id);
    await adapter.disconnect();
    await expect(adapter.openRoom(id, use, signal)).rejects.toMatchObject(held("the bot is not in #open"));
    slack.inviteBot(id);
    await adapter.openRoom(id, use, signal);
    expect(count("conversations.join")).toBe(1);
  });

  it("says why a room cannot be used", async () => {
    const { slack, adapter, room, ana } = await slackFixture();
    await expect(adapter.openRoom("C0NONE", use, signal)).rejects.toMatchObject(held("no such channel"));
    slack.configureRoom(room, { readOnly: true });
    await expect(adapter.openRoom(room, use, signal)).rejects.toMatchObject(held("may not post"));
    await adapter.openRoom(room, { ...use, writes: false }, signal);
    slack.setScopes(scopesBut("chat:write"));
    await expect(adapter.openRoom(room, use, signal)).rejects.toMatchObject(held("chat:write"));
    slack.archive(room, ana);
    await expect(adapter.openRoom(room, use, signal)).rejects.toMatchObject(held("archived"));
  });

  it("finds and opens 1,200 rooms with a dozen requests", async () => {
    const { slack, adapter, requests } = await slackFixture();
    const names = Array.from({ length: 1200 }, (_, n) => `room-${n}`);
    for (const name of names) await slack.createRoom(name);
    for (const name of names) await adapter.openRoom(await adapter.findRoom(name, signal), use, signal);
    expect(requests).toHaveLength(12);
  });
});
