import { describe, expect, test } from "vitest";
import { sweepHookPosts } from "../../src/store/hooks.ts";
import { expire } from "../../src/store/retention.ts";
import { inject } from "../relay/stage.ts";
import { until } from "../support/until.ts";
import { openDesk, setDesk, WIDGET } from "./desk.ts";

const rowsOf = (value) => [{ kind: "counter", label: "Tests", value }];
const show = (desk, value) => desk.send(`/widget/${WIDGET}`, { rows: rowsOf(value) });

describe("a widget", () => {
  test("is one pinned message, which gets only the latest snapshot, and no edit without a change", async () => {
    const desk = await openDesk();
    const { slack, sides } = desk.stage;
    expect((await show(desk, 1)).body).toEqual({ snapshot: { updatedAt: expect.any(String), rows: rowsOf(1) } });
    await desk.settled();
    const gate = Promise.withResolvers();
    const edits = inject(slack, { operation: "edit" }, { kind: "stall", until: gate.promise });
    await show(desk, 2);
    await until(() => edits.length === 1);
    for (const value of [3, 4, 5]) await show(desk, value);
    await desk.stage.matrix.copy("Tests · 5");
    gate.resolve();
    await desk.settled();
    // However long ago it was first posted, a widget that is in use is not forgotten.
    const { sql, relay } = desk.stage;
    await sql`update messages set written_at = 0`;
    await sql`update hook_posts set posted_at = 0`;
    await relay.store.run(expire({ mappings: 1, failures: 0, earlyEvents: 0, rereadMs: 0 }));
    await relay.store.run(sweepHookPosts(1));
    expect(await sql`select from hook_posts`).toHaveLength(1);
    await show(desk, 5);
    expect(await desk.send(`/widget/${WIDGET}`, { rows: [] })).toMatchObject({
      status: 400,
      body: { error: "rows_required" },
    });
    await desk.settled();
    expect(edits.map((it) => it.text)).toEqual(["Tests · 2", "Tests · 5"]);
    for (const side of sides) {
      expect(await side.transcript()).toEqual(["build: Tests · 5"]);
      expect((await side.copies())[0].pinned).toBe(side !== desk.stage.trueconf);
    }
  });

  test("is posted anew where it was deleted, is too old to edit, or has never been", async () => {
    const desk = await setDesk();
    const { trueconf, slack, matrix, sides, config } = desk.stage;
    trueconf.world.settings.quirks.refusesOldEdits = true;
    await desk.start();
    await show(desk, 1);
    const before = await desk.everywhere("Tests · 1");
    await desk.settled();
    trueconf.world.backdate(trueconf.room, before[0].id, Date.now() - 3 * 86_400_000);
    await slack.remove(before[1].id);
    await matrix.remove(before[2].id);
    const powerless = await matrix.world.createRoom("no pins", { botLevel: 0 });
    config.bridges.general.rooms.push({ account: "community", room: powerless });
    await desk.reload((it) => it.bridges.general.rooms.length === 4);
    await show(desk, 2);
    await desk.settled();
    for (const [index, side] of sides.entries()) {
      expect(await side.transcript()).toEqual(["build: Tests · 2"]);
      expect((await side.copies())[0].id).not.toBe(before[index].id);
    }
    expect((await slack.copies())[0].pinned).toBe(true);
    expect(await matrix.world.messages(powerless)).toMatchObject([{ text: "build: Tests · 2", pinned: false }]);
    expect(await desk.stage.failed()).toEqual([]);
  });
});
