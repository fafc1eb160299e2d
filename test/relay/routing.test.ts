import { describe, expect, test } from "vitest";
import { declaredBy } from "../../src/links/bridge.ts";
import { drawRoutes, roomUses } from "../../src/links/routes.ts";
import { retryFailed } from "../../src/store/deliveries.ts";
import { openSide } from "../support/side.ts";
import { until } from "../support/until.ts";
import { PLATFORMS, setStage, startStage } from "./stage.ts";

describe("routes", () => {
  test("a source is only read, and a target only written to", async () => {
    const stage = await setStage();
    const { trueconf, slack, matrix } = stage;
    stage.config.bridges.general.rooms = [
      { ...trueconf.link, mode: "source" },
      slack.link,
      { ...matrix.link, mode: "target" },
    ];
    await stage.start();
    await matrix.post("from the target");
    await slack.post("from both");
    await matrix.copy("from both");
    await trueconf.post("from the source");
    await stage.flush(trueconf);
    expect(await trueconf.transcript()).toEqual([]);
    expect(await slack.transcript()).toEqual(["Ana: from the source"]);
    expect(await matrix.transcript()).toEqual(["Ben: from both", "Ana: from the source"]);
  });

  test("leave to decrypt a room takes every bridge that reads it", () => {
    const allowed = (rooms, alerts = undefined) => {
      const place = { account: "community", room: "!board" };
      const own = rooms.map(([mode, encrypted], name) => [name, { rooms: [{ ...place, mode, encrypted }] }]);
      const { bridges } = declaredBy({ bridges: Object.fromEntries(own), alerts: alerts && { ...place, ...alerts } });
      const binding = { id: 1, nativeId: place.room, bound: true };
      const [{ use }] = drawRoutes(
        bridges,
        () => binding,
        () => undefined,
      ).rooms;
      expect(roomUses(bridges, "community")[0].encrypted).toBe(use.encrypted);
      return use.encrypted;
    };
    const [flagged, plain] = [(mode) => [mode, true], (mode) => [mode, false]];
    expect(allowed([flagged("both"), plain("both")])).toBe(false);
    expect(allowed([plain("source"), flagged("target")])).toBe(false);
    expect(allowed([plain("both")], { encrypted: true })).toBe(false);
    expect(allowed([plain("target")])).toBe(false);
    expect(allowed([flagged("both"), flagged("source"), plain("target")], { encrypted: false })).toBe(true);
    expect(allowed([], { encrypted: true })).toBe(true);
  });

  test("a held room is tried again as soon as something else is asked of it", async () => {
    const stage = await setStage({ settings: { delivery: { retry_min: "1h", retry_max: "1h" } } });
    const { matrix, slack } = stage;
    const levels = await matrix.world.owner.state(matrix.room, "m.room.power_levels");
    const users = { ...levels.users, [matrix.world.bot.id]: -1 };
    await matrix.world.owner.setState(matrix.room, "m.room.power_levels", { ...levels, users });
    await stage.start({ ready: false });
    await until(() => stage.logs.some(({ msg }) => msg === "room held"));
    stage.config.bridges.general.rooms = [{ ...matrix.link, mode: "source" }, slack.link];
    await stage.reload();
    const [{ id }] = stage.relay.topology.roomsOf("community");
    await expect.poll(() => stage.relay.account("community").canSendTo(id), { timeout: 20_000 }).toBe(true);
  });

  test("a copy never travels on, and a pair in two bridges gets one copy", async () => {
    const stage = await setStage();
    const { trueconf, slack, matrix } = stage;
    stage.config.bridges = {
      left: { rooms: [trueconf.link, slack.link] },
      again: { rooms: [slack.link, trueconf.link] },
      right: { rooms: [slack.link, matrix.link] },
    };
    await stage.start();
    await trueconf.post("left only");
    await slack.copy("left only");
    await slack.post("both ways");
    await stage.flush(slack);
    expect(await slack.transcript()).toEqual(["Ana: left only"]);
    expect(await trueconf.transcript()).toEqual(["Ben: both ways"]);
    expect(await matrix.transcript()).toEqual(["Ben: both ways"]);
  });

  test.each(PLATFORMS)("on %s another account's output stays out, and another bot's crosses", async (platform) => {
    const stage = await setStage();
    const hub = stage[platform];
    const [left, right] = stage.others(hub);
    stage.config.accounts.second = await hub.world.addAccount();
    stage.config.bridges = {
      left: { rooms: [left.link, hub.link] },
      right: { rooms: [{ account: "second", room: hub.room }, right.link] },
    };
    await stage.start();
    await left.post("for the hub");
    await hub.copy("for the hub");
    await hub.post("disk full", await hub.world.addPerson("Monitor", { bot: true }));
    await stage.flush(hub);
    expect(await right.transcript()).toEqual(["Monitor: disk full"]);
  });

  test("the same bot under two names is refused", async () => {
    const stage = await setStage();
    stage.config.accounts.twin = stage.config.accounts.team;
    await stage.start({ ready: false });
    await until(() => stage.instance.troubles().join().includes("same bot"));
    expect(stage.instance.troubles().join()).toMatch(/it is the same bot as the account "(team|twin)"/);
  });

  test("a template sets how the author is named, and a name stays text", async () => {
    const stage = await startStage({ bridge: { author_template: "{name} ({platform}, {bridge})" } });
    const { trueconf, slack, matrix } = stage;
    await matrix.post("привет", await matrix.world.addPerson("<b>Ёжик</b>\u202e {bridge} 🦔"));
    await stage.flush(matrix);
    for (const side of [trueconf, slack]) {
      expect(await side.transcript()).toEqual(["<b>Ёжик</b> {bridge} 🦔 (Matrix, general): привет"]);
    }
  });

  test("filters keep authors, bots and patterns back, edits and reactions included", async () => {
    const stage = await startStage({ bridge: { ignore: { authors: ["quiet one"], bots: true, patterns: ["^!"] } } });
    const { slack, matrix } = stage;
    const quiet = await slack.world.addPerson("Quiet One");
    await slack.post("by name", quiet);
    await slack.post("by kind", await slack.world.addPerson("CI", { bot: true }));
    await slack.edit(await slack.post("!command"), "no longer a command");
    const id = await slack.post("plain");
    await matrix.copy("plain");
    await slack.edit(id, "!secret");
    await slack.react(id, "🎉", true, quiet);
    await stage.flush(slack);
    expect(await matrix.transcript()).toEqual(["Ben: plain"]);
    expect((await matrix.copy("plain")).reactions).toEqual({});
  });

  test("text that PostgreSQL rejects still crosses", async () => {
    const stage = await startStage();
    await stage.trueconf.post("nul \0 and half \ud83e here");
    for (const side of stage.others(stage.trueconf))
      expect((await side.copy("here")).text).toMatch(/nul .* and half .* here/);
    expect(await stage.failed()).toEqual([]);
  });
});

describe("linking", () => {
  test.each(PLATFORMS)(
    "%s: an unlinked room leaves no trace, and linking again mirrors nothing older",
    async (platform) => {
      const stage = await startStage();
      const side = stage[platform];
      const [reader, third] = stage.others(side);
      await side.post("first link");
      await stage.flush(side);
      const other = await openSide(side.world, side.link.account, "Dee", "other");
      stage.config.bridges.general.rooms = [other.link, reader.link, third.link];
      await stage.reload();
      const logged = stage.logs.length;
      const privateId = await side.post("private");
      await stage.flush(other, [reader]);
      expect(JSON.stringify(stage.logs.slice(logged))).not.toContain(side.room);
      expect(
        await stage.sql`select from messages where native_id = ${privateId} union all select from waiting where event like '%private%'`,
      ).toEqual([]);

      stage.config.bridges.general.rooms = stage.sides.map((it) => it.link);
      await stage.reload();
      await side.post("second link");
      await reader.copy("second link");
      await stage.restart();
      await stage.flush(side);
      expect(await reader.transcript()).toEqual([`${side.name}: first link`, `${side.name}: second link`]);
    },
  );

  test("renaming accounts and bridges keeps mappings, queues and start times", async () => {
    const stage = await startStage();
    const { trueconf, slack, matrix } = stage;
    const id = await slack.post("room 4");
    await stage.flush(slack);
    await matrix.world.setDown(true);
    await slack.edit(id, "room 5");
    await trueconf.copy("room 5");
    await stage.stop();
    await slack.post("during the rename");
    const { office, team, community } = stage.config.accounts;
    stage.config.accounts = { a: office, b: team, c: community };
    stage.config.bridges = {
      renamed: { rooms: stage.sides.map((side, index) => ({ account: "abc"[index], room: side.room })) },
    };
    await stage.start({ ready: false });
    await trueconf.copy("during the rename");
    await matrix.world.setDown(false);
    await stage.flush(slack);
    expect(await matrix.transcript()).toEqual(["Ben: room 5", "Ben: during the rename"]);
  });

  test.each(PLATFORMS)(
    "with %s down from the very first start, the others talk and it catches up",
    async (platform) => {
      const stage = await setStage();
      const down = stage[platform];
      const [writer, reader] = stage.others(down);
      await down.world.setDown(true);
      await stage.start({ ready: false });
      await writer.post("meanwhile");
      await reader.copy("meanwhile");
      expect(stage.instance.troubles().join()).toContain(`account ${down.link.account}`);
      await down.world.setDown(false);
      await down.copy("meanwhile");
    },
  );

  test("a room that replaces another gets nothing from before its own link", async () => {
    const stage = await startStage();
    const { trueconf, slack, matrix } = stage;
    await stage.stop();
    const id = await slack.post("for the old room");
    const replacement = await openSide(matrix.world, "community", "Dee", "replacement");
    stage.config.bridges.general.rooms = [trueconf.link, slack.link, replacement.link];
    await matrix.world.setDown(true);
    await stage.start({ ready: false });
    await trueconf.copy("for the old room");
    await matrix.world.setDown(false);
    await stage.flush(slack, [replacement]);
    expect([await replacement.transcript(), await matrix.transcript()]).toEqual([[], []]);
    expect(await stage.sql`select account, reason from ignored_events where native_id = ${id}`).toEqual([
      { account: slack.link.account, reason: "before_link" },
    ]);
  });

  test("one bad room disables only itself, and says why", async () => {
    const stage = await setStage();
    stage.config.bridges.general.rooms.push({ account: "team", room: "#missing" });
    await stage.start();
    await stage.flush(stage.matrix);
    expect(stage.status(stage.slack).troubledRooms).toMatchObject([
      { room: "#missing", held: true, cure: expect.any(String) },
    ]);
  });

  test("a reload keeps untouched connections, and never delivers to an unlinked room", async () => {
    const stage = await startStage();
    const { trueconf, slack, matrix } = stage;
    await matrix.world.setDown(true);
    await slack.post("queued");
    await trueconf.copy("queued");
    const since = stage.status(slack).since;
    stage.config.bridges.general.rooms = [trueconf.link, slack.link];
    delete stage.config.accounts.community;
    await stage.reload();
    expect(stage.status(slack).since).toBe(since);
    expect(await stage.failed()).toMatchObject([{ kind: "post", reason: expect.stringContaining("unlinked") }]);
    expect(await retryFailed("all")(stage.db)).toEqual([]);

    await matrix.world.setDown(false);
    stage.config.accounts.community = matrix.world.account;
    stage.config.bridges.general.rooms.push(matrix.link);
    await stage.reload();
    await stage.flush(slack);
    expect(await matrix.transcript()).toEqual([]);
  });
});
