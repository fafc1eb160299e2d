import { describe, expect, it } from "vitest";
import { plain } from "../../src/format/tree.ts";
import {
  connectedRig,
  history,
  postMany,
  SERVERS,
  signal,
  textPart,
  trueconfRig,
  words,
} from "../../test/support/trueconf-rig.ts";

const PAGINGS = [true, false].flatMap((anchorInclusive) =>
  ["error", "empty", "works"].map((deletedAnchor) => ({ anchorInclusive, deletedAnchor, largestHistoryPage: 5 })),
);

describe.each(SERVERS)("the history of %s", (_name, options) => {
  it("has everything since a time, oldest first, edited and the bot's own included", async () => {
    const rig = await connectedRig(options);
    const { server, room, ana, calls } = rig;
    const ids = await postMany(rig, 400);
    for (const id of ids.slice(0, 250)) server.backdate(room, id, Date.now() - 3_600_000);
    await server.edit(room, ana, ids[300], "changed");
    await server.remove(room, ana, ids[301]);
    server.postEnvelope(room, ana, 99, {});
    const own = await rig.send(textPart("mine"));
    const events = await history(rig, Date.now() - 1_800_000);
    expect(events.map((event) => event.id)).toEqual([...ids.slice(250).filter((id) => id !== ids[301]), own.id]);
    expect(events.filter((event) => event.edited)).toMatchObject([{ body: plain("changed") }]);
    expect(calls("getChatHistory")).toBeLessThan(
      2 + 160 / Math.min(100, server.settings.quirks.largestHistoryPage) + 1,
    );
  });

  it("knows a deleted message from a cleared chat", async () => {
    const rig = await connectedRig(options);
    const { server, room, ana, adapter } = rig;
    expect(await history(rig)).toEqual([]);
    server.addMember(room, ana);
    const ids = await postMany(rig, 30);
    const { at } = await adapter.fetchPost(room, ids[1], signal);
    await server.remove(room, ana, ids[1]);
    expect(await adapter.fetchPost(room, ids[1], signal)).toBeUndefined();
    expect(await adapter.history.hasOlder(room, at, signal)).toBe(true);
    await server.remove(room, ana, ids[0]);
    expect(await adapter.history.hasOlder(room, at, signal)).toBe(false);
    server.clearHistory(room);
    expect(await adapter.history.hasOlder(room, Number.POSITIVE_INFINITY, signal)).toBe(false);
  });

  it("gives no message of another chat", async () => {
    const { server, room, ana, adapter } = await connectedRig(options);
    const id = await server.post(await server.createRoom("Private"), ana, { text: "secret" });
    expect(await adapter.fetchPost(room, id, signal)).toBeUndefined();
  });
});

describe("history", () => {
  it.each(PAGINGS)("reads to the start though anchors are deleted under it, with %j", async (quirks) => {
    const rig = await connectedRig({ quirks });
    const ids = await postMany(rig, 23);
    let pages = 0;
    rig.server.intercept(({ method }) => {
      if (method !== "getChatHistory" || ++pages !== 2) return;
      for (const id of ids.slice(18, 20)) void rig.server.remove(rig.room, rig.ana, id);
    });
    expect((await history(rig)).map((event) => event.id)).toEqual(ids);
  });

  it("reads past a message whose clock was wrong", async () => {
    const rig = await connectedRig({ quirks: { largestHistoryPage: 5 } });
    const ids = await postMany(rig, 8);
    rig.server.backdate(rig.room, ids[3], 1e12);
    expect(words(await history(rig, 1e12 + 1))).toEqual(["0", "1", "2", "4", "5", "6", "7"]);
  });

  it("keeps the chat's order where times have only seconds", async () => {
    const rig = await connectedRig({ quirks: { timestamps: "seconds", boxesCollide: true, historyPageSorted: false } });
    const ids = await postMany(rig, 40);
    expect((await history(rig)).map((event) => event.id)).toEqual(ids);
  });

  it.each([
    ["unavailable", "retry"],
    ["lose-response", "retry"],
    ["refuse", "refused"],
  ])("throws rather than end early when a later page meets %s", async (kind, expected) => {
    const rig = await connectedRig();
    await postMany(rig, 30);
    let pages = 0;
    rig.server.intercept(({ method }) => (method === "getChatHistory" && ++pages === 2 ? { kind } : undefined));
    await expect(history(rig)).rejects.toMatchObject({ kind: expected });
  });

  it.each(["oldest", "newest"])("has what a replay that keeps the %s leaves out", async (replayKeeps) => {
    const rig = await trueconfRig({ replayLimit: 10, quirks: { replayKeeps } });
    const ids = await postMany(rig, 25);
    await rig.connect();
    rig.listen();
    expect(await rig.heard(10)).toHaveLength(10);
    expect((await history(rig)).map((event) => event.id)).toEqual(ids);
  });
});
