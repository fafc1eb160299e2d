import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { unreadableBody } from "../../src/format/phrases.ts";
import { scratchFolder } from "../../test/support/scratch.ts";
import { atTop, boris, said, signal, slackFixture, textsOf } from "../../test/support/slack-fixture.ts";
import { createSlackAdapter } from "./adapter.ts";
import { slackSettings } from "./settings.ts";

async function listening(options = {}) {
  const fixture = await slackFixture(options);
  await fixture.listen();
  const { adapter, room, sink, heard } = fixture;
  return {
    ...fixture,
    history: async (of = room) =>
      (await Array.fromAsync(adapter.history.read(of, { since: 0, threads: [] }, signal))).flat(),
    reasons: async () => (await heard()) && sink.ignored.map((it) => it.reason),
  };
}

const section = (text) => [
  { type: "rich_text", elements: [{ type: "rich_text_section", elements: [{ type: "text", text }] }] },
];

describe("a person's message that cannot be read", () => {
  it("leaves a line, live and in history alike", async () => {
    const { slack, room, ana: user, heard, history, reasons } = await listening();
    const odd = [
      { subtype: "hologram", text: "" },
      { text: "", blocks: [{ type: "hologram", scene: 7 }] },
      { text: "", blocks: [{ type: "rich_text", elements: [{ type: "rich_text_hologram" }] }] },
      { text: "", blocks: [7] },
      { text: "", blocks: "garbled" },
      { text: { garbled: true } },
      { text: "", attachments: [{ hologram: 7 }] },
      { text: "", files: [{ name: "without an id" }] },
      { text: "", files: 7 },
      { text: "", blocks: section("x".repeat(1_100_000)) },
    ];
    const ids = odd.map((fields) => slack.postRaw(room, { user, ...fields }));
    const lines = odd.map(({ subtype }, n) => ({ id: ids[n], author: { name: "Ana" }, body: unreadableBody(subtype) }));
    expect(await heard()).toMatchObject(lines);
    expect(await history()).toEqual(await heard());
    expect(await reasons()).toEqual([]);
  });

  it("keeps whatever of it can be read", async () => {
    const { slack, room, ana: user, say, heard } = await listening();
    slack.postRaw(room, { user, text: "plain copy", blocks: section("x".repeat(1_100_000)) });
    slack.postRaw(room, { user, text: "caption", files: [7] });
    slack.emitEvent({ type: "message", channel: room, user, text: "mistimed", ts: 5, event_ts: "1790000000.000100" });
    slack.changeRaw(room, await say("v1"), { text: "", blocks: [{ type: "hologram" }] });
    const line = textsOf([{ body: unreadableBody() }])[0];
    expect(textsOf(await heard()).sort()).toEqual(["plain copy", `caption\n\n${line}`, "mistimed", "v1", line].sort());
  });
});

it("names the reason for every event that it does not hand in", async () => {
  const { slack, adapter, sink, room, ana: user, say, action, heard, reasons } = await listening();
  const id = await say("https://example.org");
  const copy = await adapter.send(said("ours"), atTop, action());
  await heard();
  const table = [
    ["own", () => adapter.send(said("more"), atTop, action())],
    ["own", () => adapter.edit(copy, said("still ours"), action())],
    ["own", () => adapter.reactions.add(id, "👍", action())],
    ["own", () => adapter.pin(id, true, action())],
    ["duplicate", () => slack.changeRaw(room, id, { attachments: [{ from_url: "https://example.org" }] })],
    ["empty", () => slack.postRaw(room, { user, text: " ", blocks: section(" "), files: null })],
    ["empty", () => slack.postRaw(room, { user, subtype: "sh_room_created", text: "" })],
    ["empty", () => slack.postRaw(room, { user, subtype: "tabbed_canvas_updated", text: "" })],
    ["unsupported", () => slack.postRaw(room, { user, subtype: "channel_purpose", text: "set the purpose" })],
    ["unsupported", () => slack.postRaw(room, { bot_id: "B1", username: "Poll", blocks: [{ type: "input" }] })],
    ["unsupported", () => slack.emitEvent({ type: "file_shared", channel_id: room })],
    ["malformed", () => slack.emitEvent({ type: "message", channel: room, ts: "soon" })],
    ["malformed", () => slack.emitEvent({ type: "message", subtype: "message_changed", channel: room, ts: "1.0" })],
    ["malformed", () => slack.emitEvent({ type: "message", subtype: "message_deleted", channel: room, ts: "1.0" })],
    ["malformed", () => slack.emitEvent({ type: "reaction_added", item: { channel: room } })],
    ["unsupported", () => slack.archive(room, user)],
  ];
  for (const [reason, cause] of table) {
    sink.ignored.length = 0;
    await cause();
    expect([await reasons(), sink.ignored[0]?.room], String(cause)).toEqual([[reason], room]);
  }
  expect(await heard()).toHaveLength(1);
});

describe("a trail", () => {
  const trail = ["a1", "b2"];
  const local = { name: "a.png", size: 3, path: join(scratchFolder(), "spooled") };
  writeFileSync(local.path, "abc");

  it.each([{}, { keepsMetadata: false }, { keepsBlockIds: false }, { metadataInEvents: false }])(
    "reaches another installation, and outlasts an edit (%j)",
    async (quirks) => {
      const { slack, host, sink, action, heard, history } = await listening({ quirks });
      const other = createSlackAdapter(slackSettings.parse(slack.addAccount()), host, { sharePollMs: 5 });
      await other.connect(signal);
      const room = await slack.createRoom("shared");
      sink.linked.add(room);
      const there = () => ({ ...action(), room });
      const sent = await other.send(said("v1"), { ...atTop, trail }, there());
      await other.send(said("as released"), atTop, there());
      const upload = await other.files.upload(room, local, signal);
      await other.send({ kind: "file", author: boris, file: local, upload }, { ...atTop, trail }, there());
      await other.edit(sent, said("v2"), there());
      // A file has no metadata.
      const expected = [trail, [], quirks.keepsBlockIds === false ? undefined : trail];
      for (const events of [await heard(), await history(room)])
        expect(events.filter((it) => it.kind === "post").map((it) => it.trail)).toEqual(expected);
    },
  );

  it("is taken only from a bot, and only in its valid form", async () => {
    const { slack, room, ana, heard } = await listening();
    const marked = (marks) => ({
      text: "hi",
      metadata: { event_type: "chatspan_copy", event_payload: { key: "k", trail: marks } },
    });
    slack.postRaw(room, { user: ana, ...marked("a") });
    for (const marks of ["a.B!", "a..b", 7, "1.2.3.4.5.6.7.8.9"])
      slack.postRaw(room, { bot_id: "B1", username: "Ben", ...marked(marks) });
    slack.postRaw(room, { bot_id: "B1", username: "Ben", text: "unmarked" });
    expect((await heard()).map((it) => it.trail)).toEqual([undefined, [], [], [], [..."23456789"], undefined]);
  });
});
