import { describe, expect, test } from "vitest";
import { tidy } from "../../src/relay/housekeeping.ts";
import { retryFailed } from "../../src/store/deliveries.ts";
import { until } from "../support/until.ts";
import { inject, PLATFORMS, startStage } from "./stage.ts";

const LATE = /\(sent \d{4}-\d\d-\d\d \d\d:\d\d UTC\) /;
const drop = (side) => side.world.interceptEvents(() => "drop");
const restore = (side) => side.world.interceptEvents(undefined);

describe.each(PLATFORMS)("from %s", (platform) => {
  test("posts, edits and deletes made during downtime arrive once and in order", async () => {
    const stage = await startStage({
      simulators: { trueconf: { replayLimit: 2 }, matrix: { quirks: { timelineCap: 2 } } },
    });
    const side = stage[platform];
    const [, edited, deleted] = [await side.post("anchor"), await side.post("v1"), await side.post("oops")];
    await stage.flush(side);
    await stage.stop();
    drop(side);
    await side.edit(edited, "v2");
    await side.remove(deleted);
    for (const text of ["one", "two", "three"]) await side.post(text);
    await side.post({ text: "in a thread", thread: edited });
    restore(side);
    await stage.start();
    await side.post("live");
    const expected = ["anchor", "v2", "one", "two", "three", "in a thread", "live"].map(
      (text) => `${side.name}: ${text}`,
    );
    for (const other of stage.others(side)) await expect.poll(other.transcript, { timeout: 20_000 }).toEqual(expected);
  });

  test("redelivered events change nothing", async () => {
    const stage = await startStage();
    const side = stage[platform];
    const [reader] = stage.others(side);
    side.world.interceptEvents(() => "duplicate");
    const id = await side.post("alpha");
    await reader.copy("alpha");
    const edits = inject(reader, { operation: "edit" }, undefined);
    await side.edit(id, "beta");
    await stage.flush(side);
    await stage.restart();
    await stage.flush(side);
    expect(await reader.transcript()).toEqual([`${side.name}: beta`]);
    expect(edits).toHaveLength(1);
  });
});

describe.each(["trueconf", "slack"] as const)("history of %s", (platform) => {
  test("a silent gap is found, and its straggler is marked with its time", async () => {
    const stage = await startStage({ settings: { catch_up: { interval: "50ms" } } });
    const side = stage[platform];
    await stage.flush(side);
    const { promise: stalled, resolve } = Promise.withResolvers<void>();
    const reads = inject(side, { operation: "history" }, { kind: "stall", until: stalled });
    await until(() => reads.length);
    drop(side);
    await side.post("missed");
    restore(side);
    await side.post("heard");
    await stage.matrix.copy("heard");
    resolve();
    expect((await stage.matrix.copy("missed")).text).toMatch(LATE);
    expect(await stage.matrix.copies()).toHaveLength(2);
  });

  test("live posts wait for the catch-up, acknowledged, but only for so long", async () => {
    const stage = await startStage({ settings: { catch_up: { wait: "1h" } } });
    const side = stage[platform];
    await stage.stop();
    const { promise: stalled, resolve } = Promise.withResolvers<void>();
    inject(side, { operation: "history" }, { kind: "stall", until: stalled }, Infinity);
    drop(side);
    await stage.start();
    await side.post("missed");
    restore(side);
    await side.post("live");
    await until(async () => (await stage.sql`select from waiting`).length === 1 && side.world.unacknowledged() === 0);
    expect(await stage.matrix.copies()).toEqual([]);

    stage.config.catch_up.wait = "1ms";
    await stage.stop();
    await stage.start();
    await stage.matrix.copy("live");
    resolve();
    await stage.matrix.copy("missed");
  });

  test("more than 20 missing messages wait for the operator, and the oldest going is no delete", async () => {
    const stage = await startStage();
    const side = stage[platform];
    const ids = [];
    for (let count = 0; count < 24; count++) ids.push(await side.post(`number ${count}.`));
    await stage.matrix.copy("number 23.");
    await stage.drained();
    await stage.stop();
    drop(side);
    for (const id of [ids[0], ...ids.slice(2, 23)]) await side.remove(id);
    restore(side);
    await stage.start();
    await until(async () => (await stage.failed()).length === 42);
    expect(await stage.matrix.copies()).toHaveLength(24);
    await retryFailed("all")(stage.db);
    await stage.drained();
    expect(await stage.matrix.transcript()).toEqual([0, 1, 23].map((count) => `${side.name}: number ${count}.`));
  });
});

describe("events out of order", () => {
  async function byHand() {
    const stage = await startStage({ settings: { retention: { mappings: "2d" } } });
    await stage.flush(stage.matrix);
    const at = Date.now();
    const author = { id: "@dee:example.org", name: "Dee" };
    const body = (text) => [{ type: "paragraph", content: [{ type: "text", text }] }];
    const common = { room: stage.matrix.room, at, author };
    return {
      stage,
      accept: (...events) => stage.relay.intake.accept("community", events, []),
      post: (id, text) => ({ ...common, kind: "post", id, body: body(text) }),
      edit: (target, text, later) => ({ ...common, kind: "edit", target, body: body(text), at: at + later }),
      remove: (target) => ({ room: common.room, at, kind: "delete", target }),
      react: (target, added, later) => ({
        room: common.room,
        at: at + later,
        kind: "reaction",
        target,
        by: author.id,
        emoji: "🎉",
        added,
      }),
    };
  }

  test("an edit, delete or reaction waits for its message, across a restart, and blocks nothing", async () => {
    const { stage, accept, post, edit, remove, react } = await byHand();
    await accept(edit("$a", "v3", 3), edit("$a", "v2", 2), remove("$b"), react("$a", true, 1));
    await stage.flush(stage.matrix);
    await stage.restart();
    const sends = inject(stage.slack, { operation: "send" }, undefined);
    await accept(post("$a", "v1"), post("$b", "never"));
    const copy = await stage.slack.copy((seen) => seen.reactions["🎉"]);
    await stage.drained();
    expect(copy.text).toBe("v3");
    expect(sends.map((request) => request.text)).toEqual(["v3"]);
    expect(await stage.sql`select from waiting where target in ('$a', '$b')`).toEqual([]);
  });

  test("an older edit or reaction never overrides a newer one, and only the author's edits count", async () => {
    const { stage, accept, post, edit, react } = await byHand();
    await accept(post("$a", "v1"));
    await stage.slack.copy("v1");
    const forged = { ...edit("$a", "forged", 9), author: { id: "@eve:example.org", name: "Eve" } };
    await accept(edit("$a", "v1", 3), edit("$a", "v2", 2), forged, react("$a", false, 2), react("$a", true, 1));
    await stage.flush(stage.matrix);
    expect(await stage.slack.copies()).toMatchObject([{ text: "v1", edited: false }]);
    expect((await stage.slack.copies())[0].reactions).toEqual({});
  });

  test("text goes when it is delivered, early events after an hour, and mappings when they expire", async () => {
    const { stage, accept, post, edit } = await byHand();
    const rows = async (table) => (await stage.sql`select from ${stage.sql(table)}`).length;
    const tidyAfter = (ms) => tidy(stage.relay, Date.now() + ms, new AbortController().signal);
    await accept(post("$a", "confidential"), edit("$unknown", "early", 1));
    await stage.drained();
    await tidyAfter(0);
    expect([await rows("deliveries"), await rows("waiting"), await rows("copies")]).toEqual([0, 1, 4]);
    await tidyAfter(3_600_000);
    expect([await rows("waiting"), await rows("copies")]).toEqual([0, 4]);
    await tidyAfter(3 * 86_400_000);
    expect([await rows("messages"), await rows("copies")]).toEqual([0, 0]);
  });
});

test("a post held up by an outage is marked with its time, also after an edit", async () => {
  const stage = await startStage({ settings: { cluster: { lease: "1h" } } });
  const { slack, matrix } = stage;
  const tries = inject(matrix, { operation: "send" }, { kind: "unavailable" }, Infinity);
  const id = await slack.post("slow");
  await until(() => tries.length);
  stage.clock.ahead = 10 * 60_000;
  await until(() => tries.at(-1).text.includes("(sent"));
  matrix.world.intercept(undefined);
  expect((await matrix.copy("slow")).text).toMatch(LATE);
  await slack.edit(id, "slower");
  expect((await matrix.copy("slower")).text).toMatch(LATE);
});
