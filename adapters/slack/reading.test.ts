import { describe, expect, it } from "vitest";
import { plain } from "../../src/format/tree.ts";
import { manualClock } from "../../test/support/manual-clock.ts";
import { atTop, doubt, said, signal, slackFixture, textsOf } from "../../test/support/slack-fixture.ts";
import { until } from "../../test/support/until.ts";
import { timeOf } from "./schemas.ts";

async function listening(options = {}) {
  const fixture = await slackFixture(options);
  return { ...fixture, ...(await fixture.listen()) };
}

const never = { kind: "stall", until: new Promise(() => {}) };

describe("live events", () => {
  it("reads a post with its author and time", async () => {
    const { room, ana, say, heard } = await listening();
    const id = await say("R&D > ops");
    const author = { id: ana, name: "Ana", avatarUrl: expect.stringContaining(ana) };
    expect(await heard()).toEqual([{ kind: "post", room, id, at: timeOf(id), author, body: plain("R&D > ops") }]);
    expect(timeOf("1797747627.269001")).toBe(1797747627269.001);
  });

  it.each([true, false])(
    "reads threads and broadcasts (replies change the parent: %s)",
    async (repliesChangeParent) => {
      const { say, heard } = await listening({ quirks: { repliesChangeParent } });
      const thread = await say("topic");
      await say("agreed", { thread });
      await say("all: done", { thread, broadcast: true });
      expect((await heard()).map((it) => [it.kind, it.thread, it.broadcast])).toEqual([
        ["post", undefined, undefined],
        ["post", thread, undefined],
        ["post", thread, true],
      ]);
    },
  );

  it("takes only a change of content as an edit, at the event's time", async () => {
    const { slack, room, ana, say, heard } = await listening();
    const id = await say("v1 https://example.org");
    slack.changeRaw(room, id, { attachments: [{ from_url: "https://example.org", title: "Example" }] });
    await slack.edit(room, ana, id, "v2");
    await slack.edit(room, ana, id, "v2");
    await slack.edit(room, ana, id, "v3");
    const [post, second, third, ...rest] = await heard();
    expect([second, third]).toMatchObject([
      { kind: "edit", target: id, author: post.author, body: plain("v2") },
      { kind: "edit", target: id, body: plain("v3") },
    ]);
    expect(third.at).toBeGreaterThan(second.at);
    expect(rest).toEqual([]);
  });

  it("takes a deleted file as an edit, and a tombstone as a delete", async () => {
    const { slack, room, ana, say, heard } = await listening();
    const root = await say("see", { file: { name: "a.txt", mimeType: "text/plain", bytes: Buffer.from("a") } });
    const reply = await say("ok", { thread: root });
    slack.deleteFile(slack.fileIds()[0]);
    await slack.remove(room, ana, root);
    await slack.remove(room, ana, reply);
    const [, , edit, ...deletes] = await heard();
    expect(edit).toMatchObject({ kind: "edit", target: root, fileIds: [] });
    expect(new Set(deletes.map((it) => `${it.kind} ${it.target}`))).toEqual(
      new Set([`delete ${root}`, `delete ${reply}`]),
    );
    expect(deletes[0].target).toBe(root);
  });

  it("drops its own doings, but not what others do to its copies", async () => {
    const { slack, adapter, room, ana, action, heard } = await listening();
    const copy = await adapter.send(said("ping"), atTop, action());
    await adapter.send({ kind: "text", body: plain("a notice") }, atTop, action());
    await adapter.edit(copy, said("pong"), action());
    await adapter.reactions.add(copy.id, "👍️", action());
    await adapter.pin(copy.id, true, action());
    expect(await heard()).toEqual([]);
    await slack.react(room, ana, copy.id, "👍", true);
    await slack.pin(room, ana, copy.id, false);
    await slack.remove(room, ana, copy.id);
    expect(await heard()).toMatchObject([
      { kind: "reaction", target: copy.id, by: ana },
      { kind: "pin", target: copy.id, by: ana, pinned: false },
      { kind: "delete", target: copy.id },
    ]);
  });

  it.each([false, true])("reads reactions with tones and custom emoji (by alias: %s)", async (reportsEmojiAlias) => {
    const { slack, room, ana, say, heard } = await listening({ quirks: { reportsEmojiAlias } });
    const id = await say("hi");
    for (const emoji of ["👍", "👍🏽", "🫱🏻‍🫲🏿", ":partyparrot:"]) await slack.react(room, ana, id, emoji, true);
    await slack.react(room, ana, id, "👍🏽", false);
    const reactions = (await heard()).slice(1).map((it) => `${it.added ? "+" : "-"}${it.emoji}`);
    expect(reactions).toEqual(["+👍", "+👍🏽", "+🫱🏻‍🫲🏿", "+:partyparrot:", "-👍🏽"]);
  });

  it("names other bots, with or without a user, and tells them from a person who writes through an app", async () => {
    const { slack, room, ana, heard } = await listening();
    const deploy = await slack.addPerson("Deploy", { bot: true });
    const botId = slack.rawMessage(room, await slack.post(room, deploy, { text: "done" })).bot_id;
    const alert = { subtype: "bot_message", bot_id: botId, text: "", attachments: [{ title: "Disk 91%" }] };
    slack.postRaw(room, alert);
    slack.postRaw(room, { ...alert, username: "Monitor" });
    slack.postRaw(room, { user: ana, bot_id: botId, bot_profile: { name: "Deploy" }, text: "by hand" });
    const events = await heard();
    expect(events.map(({ author }) => [author.id, author.name, author.bot])).toEqual([
      [deploy, "Deploy", true],
      [botId, "Deploy", true],
      [botId, "Monitor", true],
      [ana, "Ana", undefined],
    ]);
    expect(textsOf(events)[1]).toContain("Disk 91%");
  });

  it("reads /me, huddles, joins, topics and unknown subtypes, and leaves Slack's other remarks", async () => {
    const { slack, room, ana: user, heard } = await listening();
    slack.postRaw(room, { subtype: "me_message", user, text: "waves" });
    slack.changeRaw(room, slack.startHuddle(room, user), { text: "The huddle ended" });
    slack.postRaw(room, { subtype: "channel_join", user, text: "has joined" });
    slack.postRaw(room, { subtype: "group_leave", user, text: "has left" });
    slack.postRaw(room, { subtype: "channel_topic", user, topic: "R&amp;D" });
    slack.postRaw(room, { subtype: "channel_name", user, name: "dev", old_name: "general" });
    slack.postRaw(room, { subtype: "channel_purpose", user, text: "set the purpose" });
    slack.postRaw(room, { subtype: "ekm_access_denied", user: "UREVOKEDU", text: "withheld" });
    slack.postRaw(room, { subtype: "novelty", user, text: "new kind", files: null, edited: 7 });
    const author = { name: "Ana" };
    expect(await heard()).toMatchObject([
      { kind: "post", tone: "action", author },
      { kind: "call", author },
      { kind: "membership", joined: true, author },
      { kind: "membership", joined: false },
      { kind: "topic", field: "topic", text: "R&D" },
      { kind: "topic", field: "title", text: "dev" },
      { kind: "post", body: plain("new kind") },
    ]);
  });

  it("tells a channel's new name, whoever gave it, and not again an older one that is retried", async () => {
    const { slack, room, ana: user, sink, heard } = await listening();
    const ts = slack.postRaw(room, { subtype: "group_name", user, name: "old" });
    slack.renameRoom(room, user, "new");
    slack.emitEvent({ type: "message", subtype: "group_name", channel: room, user, name: "old", ts });
    await heard();
    expect(sink.titles.map(({ title }) => title)).toEqual(["#old", "#new"]);
  });

  it("follows a new channel id, and reports a removal and an archiving", async () => {
    const { slack, sink, room, ana, heard } = await listening();
    const to = slack.changeRoomId(room);
    await heard();
    expect(sink.moves).toEqual([{ from: room, to, keepsMessages: true }]);
    expect(sink.gaps).toEqual([to]);
    slack.archive(to, ana);
    slack.kickBot(to);
    await heard();
    expect(sink.lost).toMatchObject([
      { room: to, reason: "the channel is archived" },
      { room: to, reason: "the bot was removed from the channel" },
    ]);
  });

  it("neither looks up nor logs anything from a room that is not linked", async () => {
    const { slack, host, ana, heard, count } = await listening();
    const other = await slack.createRoom("other");
    await slack.react(other, ana, await slack.post(other, ana, { text: "private" }), "👍", true);
    slack.emitEvent({ type: "message", channel: other, ts: "broken" });
    expect([await heard(), host.logged, count("users.info")]).toEqual([[], [], 0]);
  });
});

describe("names", () => {
  it("fills in people, groups and public channels, and never a private channel", async () => {
    const { slack, room, ana, heard } = await listening();
    const hidden = await slack.createRoom("layoffs", { isPrivate: true });
    const text = `<@${ana}> <!subteam^${slack.addGroup("ops")}> <#${room}|old> <#${hidden}|layoffs> <#C0GONE|layoffs>`;
    slack.postRaw(room, { user: ana, text });
    expect(textsOf(await heard())).toEqual(["@Ana @ops #general #unknown-room #unknown-room"]);
  });

  it("asks once per person, hears of a new name, and asks again after an hour", async () => {
    const clock = manualClock();
    const { slack, ana, say, heard, count } = await listening({ clock });
    await Promise.all([say("one"), say("two")]);
    await heard();
    slack.renamePerson(ana, "Ёжик 🦔");
    await say("three");
    expect((await heard()).map((it) => it.author.name)).toEqual(["Ana", "Ana", "Ёжик 🦔"]);
    expect(count("users.info")).toBe(1);
    clock.advance(3_600_001);
    await say("four");
    await until(() => count("users.info") === 2);
  });

  it("keeps a room's order through a slow look-up, holds no other room, and gives up in time", async () => {
    const clock = manualClock();
    const { slack, sink, room, say, heard, intercept } = await listening({ clock, timing: { liveNamesMs: 5000 } });
    const [other, guest] = [await slack.createRoom("other"), await slack.addPerson("Guest")];
    sink.linked.add(other);
    const known = await say("known");
    const [{ author }] = await heard();
    intercept(() => never);
    slack.postRaw(room, { user: guest, text: "slow", user_profile: { real_name: "Guest" } });
    await slack.remove(room, author.id, known);
    await slack.post(other, author.id, { text: "elsewhere" });
    await until(() => sink.events.length === 2);
    clock.advance(5000);
    const events = await heard();
    expect(textsOf(events)).toEqual(["known", "elsewhere", "slow"]);
    expect(events.slice(2)).toMatchObject([{ author: { name: "Guest" } }, { kind: "delete" }]);
  });

  it("delivers when a look-up fails, and tries it again a little later", async () => {
    const clock = manualClock();
    const { ana, say, heard, slack } = await listening({ clock });
    let asked = 0;
    slack.intercept(({ method }) => (method === "users.info" && ++asked <= 3 ? { kind: "unavailable" } : undefined));
    await say("one");
    expect((await heard())[0].author.name).toBe(ana);
    clock.advance(300);
    await say("two");
    expect((await heard())[1].author.name).toBe("Ana");
    expect(asked).toBe(4);
  });

  it("hands in no nameless post when it disconnects during a look-up", async () => {
    const { adapter, sink, host, say, failOnce, count } = await listening();
    failOnce("users.info", never);
    await say("one");
    await until(() => count("users.info"));
    await adapter.disconnect();
    await until(() => host.logged.some((it) => it.message.includes("unacknowledged")));
    expect(sink.events).toEqual([]);
  });
});

describe("history", () => {
  const read = async ({ adapter, room }, since = 0, threads = []) =>
    (await Array.fromAsync(adapter.history.read(room, { since, threads }, signal))).flat();

  async function sayMany(say, count, more = {}) {
    const texts = Array.from({ length: count }, (_, n) => `${more.thread ? "reply" : "line"} ${n}`);
    for (const text of texts) await say(text, more);
    return texts;
  }

  it.each([
    {},
    { firstPageFromOldest: true, parentOnEveryPage: false, broadcastsInHistory: false },
    { cursorsExpire: true },
  ])("gives posts and replies from a time on, once and in order (%o)", async (quirks) => {
    const fixture = await slackFixture({ quirks });
    const { say } = fixture;
    const old = await say("old");
    await say("old reply", { thread: old });
    const first = await say("first");
    const lines = await sayMany(say, 205);
    await say("late reply", { thread: old, broadcast: true });
    const replies = await sayMany(say, 205, { thread: first });
    await say("last");
    expect(textsOf(await read(fixture, timeOf(first)))).toEqual(["first", ...lines, "late reply", ...replies, "last"]);
  });

  it("reads a message as it was heard, with its edit, reactions and tombstone, and includes our own", async () => {
    const fixture = await listening();
    const { slack, adapter, room, ana, say, heard, action } = fixture;
    const [kept, edited, removed] = [await say("kept"), await say("v1"), await say("removed")];
    await say("reply", { thread: removed });
    await slack.edit(room, ana, edited, "v2");
    await slack.remove(room, ana, removed);
    await slack.react(room, ana, kept, "👍🏽", true);
    await adapter.reactions.add(kept, "👍🏽", action());
    await adapter.send(said("ours"), atTop, action());
    expect(await read(fixture)).toMatchObject([
      (await heard())[0],
      { kind: "reaction", target: kept, by: ana, emoji: "👍🏽", added: true },
      { id: edited, body: plain("v2"), edited: true },
      { kind: "delete", target: removed },
      { thread: removed },
      { body: plain("ours"), author: { id: slack.bot.botId } },
    ]);
  });

  it("reads only the threads that have news, however far back", async () => {
    const fixture = await slackFixture();
    const { say, count } = fixture;
    const ancient = await say("ancient");
    await sayMany(say, 450);
    const quiet = [await say("a"), await say("b"), await say("c")];
    for (const thread of quiet) await say("old reply", { thread });
    const since = timeOf(await say("news", { thread: ancient }));
    expect(textsOf(await read(fixture, since, [ancient, "1000000000.000001", ...quiet]))).toEqual(["news"]);
    expect([count("conversations.history"), count("conversations.replies")]).toEqual([2, 2]);
  });

  it("leaves a reply written during the read, which would overtake what came just before it", async () => {
    const fixture = await slackFixture({ clock: manualClock(Date.now() - 1) });
    const { say, intercept } = fixture;
    const thread = await say("root");
    await say("reply", { thread });
    intercept(({ method }) => {
      if (method === "conversations.replies") void Promise.all([say("missed"), say("too new", { thread })]);
    });
    expect(textsOf(await read(fixture))).toEqual(["root", "reply"]);
  });

  it("throws rather than end early", async () => {
    const fixture = await slackFixture();
    await fixture.say("reply", { thread: await fixture.say("root") });
    fixture.failOnce("conversations.replies", { kind: "unavailable" });
    await expect(read(fixture)).rejects.toMatchObject({ kind: "retry" });
  });

  /** Lets a minute pass whenever the adapter waits one out. */
  async function minuteByMinute(clock, work) {
    let isDone = false;
    const done = work.finally(() => {
      isDone = true;
    });
    while (!isDone) if ((await until(() => isDone || clock.waits().includes(60_000))) && !isDone) clock.advance(60_000);
    return done;
  }

  it("works at one request a minute and 15 items", async () => {
    const clock = manualClock();
    const fixture = await slackFixture({ clock, quirks: { slowHistory: true } });
    const thread = await fixture.say("root");
    const texts = ["root", ...(await sayMany(fixture.say, 40)), ...(await sayMany(fixture.say, 20, { thread }))];
    expect(textsOf(await minuteByMinute(clock, read(fixture)))).toEqual(texts);
    expect(fixture.host.throttles).toEqual([60_000, 60_000, 60_000]);
  });

  it("lets a doubtful send go before waiting history reads", async () => {
    const clock = manualClock();
    const settings = () => ({ settle_time: 0 });
    const fixture = await slackFixture({ clock, settings, quirks: { slowHistory: true } });
    const { adapter, say, action, count } = fixture;
    await sayMany(say, 40);
    const doubted = action();
    const sent = await adapter.send(said("ready"), atTop, doubted);
    const reads = Promise.all([1, 2, 3, 4, 5].map(() => read(fixture)));
    await until(() => count("conversations.history") === 6 && clock.waits().includes(60_000));
    const start = clock.now();
    expect(await minuteByMinute(clock, adapter.findSent(said("ready"), atTop, doubt(), doubted))).toEqual(sent);
    expect(clock.now() - start).toBeLessThanOrEqual(120_000);
    expect((await minuteByMinute(clock, reads)).map((it) => it.length)).toEqual([41, 41, 41, 41, 41]);
  });

  it("fetches one message, in a thread or not, and tells gone from unknown", async () => {
    const { slack, adapter, room, ana, say, failOnce } = await slackFixture();
    const [lone, root] = [await say("lone"), await say("root")];
    const reply = await say("reply", { thread: root });
    const fetch = (id, thread?) => adapter.fetchPost(room, id, signal, thread);
    const found = [await fetch(lone), await fetch(root), await fetch(reply), await fetch(reply, root)];
    expect(textsOf(found)).toEqual(["lone", "root", "reply", "reply"]);
    for (const id of [lone, root]) await slack.remove(room, ana, id);
    expect([await fetch(lone), await fetch(root)]).toEqual([undefined, undefined]);
    failOnce("conversations.replies", { kind: "unavailable" });
    await expect(fetch(reply)).rejects.toMatchObject({ kind: "retry" });
  });

  it("tells whether anything older is visible", async () => {
    const { adapter, room, say } = await slackFixture();
    const [first, second] = [await say("one"), await say("two")];
    expect(await adapter.history.hasOlder(room, timeOf(first), signal)).toBe(false);
    expect(await adapter.history.hasOlder(room, timeOf(second), signal)).toBe(true);
  });
});
