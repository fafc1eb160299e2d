import * as fc from "fast-check";
import { describe, expect, onTestFinished, test } from "vitest";
import { createHook } from "../../src/features/hooks/registry.ts";
import { systemClock } from "../../src/lib/clock.ts";
import { ClockSteps } from "../../src/lib/clock-steps.ts";
import { DEFAULTS, toRow } from "../../src/links/bridge.ts";
import { Links } from "../../src/links/links.ts";
import { saveBridges } from "../../src/store/bridges.ts";
import { runnerOn } from "../../src/store/db.ts";
import { beginEpoch } from "../../src/store/epochs.ts";
import { migrate } from "../../src/store/migrate.ts";
import { notify } from "../../src/store/notifications.ts";
import { lockLinks } from "../../src/store/rooms.ts";
import { Store } from "../../src/store/store.ts";
import { setDesk } from "../hooks/desk.ts";
import { openSide } from "../support/side.ts";
import { until } from "../support/until.ts";
import { inject, PLATFORMS, setStage, startStage } from "./stage.ts";

describe("a replaced bot", () => {
  test("a revoked Slack app's queue, and what was said meanwhile, arrive through the new app", async () => {
    const stage = await startStage();
    const { slack, matrix } = stage;
    await matrix.post("before");
    await slack.copy("before");
    await stage.drained();
    slack.world.revokeToken();
    await until(() => !stage.relay.account("team").connected);
    await matrix.post("queued");
    await slack.post("said meanwhile");
    await until(async () => (await stage.queued()) === 1);

    stage.config.accounts.team = slack.world.addAccount();
    await stage.reload();
    await slack.copy("queued");
    await matrix.copy("said meanwhile");
    await stage.flush(slack);
    expect(await slack.transcript()).toEqual(["Chloé: before", "Chloé: queued"]);
    expect(await matrix.transcript()).toEqual(["Ben: said meanwhile"]);
    expect(await stage.failed()).toEqual([]);
  });

  test.each(PLATFORMS)("on %s keeps the mappings, and its predecessor's output stays out", async (platform) => {
    const stage = await setStage();
    const hub = stage[platform];
    const [other] = stage.others(hub);
    await stage.start();
    const original = await hub.post("first");
    const copy = await other.copy("first");
    const theirs = await other.post("theirs");
    await hub.copy("theirs");
    // It has no mapping by which it could be known.
    const refusals = inject(other, { operation: "send", text: "doomed" }, { kind: "refuse" }, Infinity);
    await hub.post("doomed");
    await hub.copy("was not delivered");
    await stage.drained();
    const refused = refusals.length;
    await stage.stop();

    await hub.post("meanwhile");
    delete stage.config.accounts[hub.link.account];
    hub.link.account = "successor";
    stage.config.accounts.successor = await hub.world.addAccount();
    if (platform === "matrix") await hub.world.invite(hub.room, await userOf(stage.config.accounts.successor));
    await stage.start();
    await other.copy("meanwhile");
    await hub.edit(original, "first, edited");
    await other.copy((seen) => seen.id === copy.id && seen.text.includes("first, edited"));
    await other.edit(theirs, "theirs, corrected");
    await until(async () => (await hub.world.messages(hub.room)).some(({ text }) => text.includes("corrected")));
    await stage.flush(hub, [other]);
    expect(await other.transcript()).toEqual([`${hub.name}: first, edited`, `${hub.name}: meanwhile`]);
    expect(refusals).toHaveLength(refused);
  });

  test("waits with the queue until it has been invited", async () => {
    const stage = await setStage();
    const { slack, matrix } = stage;
    slack.link.room = "#general";
    await stage.start();
    await slack.world.setDown(true);
    await matrix.post("queued");
    await stage.trueconf.copy("queued");
    await stage.stop();

    await slack.world.setDown(false);
    const invite = replaceSlackApp(stage);
    await stage.start();
    await until(() => stage.status(slack).troubledRooms[0]?.held);
    await stage.relay.links.refresh(["team"]);
    expect(await stage.failed()).toEqual([]);
    invite();
    await slack.copy("queued");
  });

  test("keeps what its room had on the way to others, while it waits", async () => {
    const stage = await setStage({ settings: { delivery: { step_aside_after: "100ms" } } });
    const { trueconf, slack, matrix } = stage;
    slack.link.room = "#general";
    await stage.start();
    await matrix.world.setDown(true);
    await slack.post("on its way");
    await trueconf.copy("on its way");
    await stage.stop();

    const invite = replaceSlackApp(stage);
    await stage.start({ ready: false });
    await until(() => stage.status(slack).troubledRooms[0]?.held);
    await matrix.world.setDown(false);
    await trueconf.post("from elsewhere");
    await matrix.copy("from elsewhere");
    expect(await stage.failed()).toEqual([]);
    invite();
    await matrix.copy("on its way");
  });

  test("keeps its room's hook open while it waits", async () => {
    const desk = await setDesk();
    const { stage } = desk;
    const { slack, matrix } = stage;
    slack.link.room = "#general";
    await desk.start();
    const owner = stage.relay.account("team").owner;
    const wanted = { kind: "incoming", name: "own", bridge: null, owner, room: "#general" };
    const { token } = await stage.relay.store.run(createHook(wanted, Date.now()));
    await stage.stop();

    const invite = replaceSlackApp(stage);
    await desk.start();
    await until(() => stage.status(slack).troubledRooms[0]?.held);
    await desk.start();
    expect((await desk.send(`/hook/${token}`, { text: "meanwhile" })).status).toBeLessThan(300);
    await matrix.copy("meanwhile");
    invite();
    await slack.copy("meanwhile");
  });

  test.each(PLATFORMS)("on %s finds what its predecessor sent without hearing back", async (platform) => {
    const stage = await startStage();
    const hub = stage[platform];
    const [other] = stage.others(hub);
    const answer = Promise.withResolvers();
    inject(hub, { operation: "send", text: "only once" }, { kind: "stall", until: answer.promise });
    await other.post("only once");
    const [row] = await until(async () => {
      const rows = await stage.sql`
        select to_json(deliveries) as delivery from deliveries join rooms on rooms.id = room_id
        where native_id = ${hub.room} and plan is not null`;
      return rows.length > 0 && rows;
    });
    answer.resolve();
    await stage.drained();
    await stage.stop();
    // As after a crash between the request and its record.
    await stage.sql`delete from copies where room_id = ${row.delivery.room_id}`;
    await stage.sql`
      insert into deliveries select * from json_populate_record(null::deliveries, ${JSON.stringify(row.delivery)}::text::json)`;

    stage.config.accounts[hub.link.account] = await hub.world.addAccount();
    await stage.start();
    await stage.drained();
    const shown = (await hub.world.messages(hub.room)).filter(({ text }) => text.includes("only once"));
    expect(shown).toHaveLength(1);
    expect(await stage.sql`select from copies where native_id = ${shown[0].id} and sender is not null`).toHaveLength(1);
  });

  test("on Matrix does not take a message whose mapping has expired for a new one", async () => {
    const stage = await startStage({ settings: { retention: { mappings: "1d" } } });
    const { slack, matrix } = stage;
    await matrix.post("long ago");
    await slack.copy("long ago");
    await stage.drained();
    await stage.stop();
    matrix.world.stepClock(2 * 86_400_000);
    await stage.sql`delete from messages`;

    await matrix.post("meanwhile");
    stage.config.accounts.community = await matrix.world.addAccount();
    await stage.start();
    await slack.copy("meanwhile");
    expect(await slack.transcript()).toEqual(["Chloé: long ago", "Chloé: meanwhile"]);
  });

  /** The new app sees no channel until the returned function is called. */
  function replaceSlackApp({ slack, config }) {
    let isHidden = true;
    slack.world.intercept(({ method }) =>
      isHidden && method.includes("conversations") ? { kind: "error", code: "channel_not_found" } : undefined,
    );
    config.accounts.team = slack.world.addAccount();
    return () => {
      isHidden = false;
    };
  }

  async function userOf({ url, access_token }) {
    const headers = { authorization: `Bearer ${access_token}` };
    return (await (await fetch(`${url}/_matrix/client/v3/account/whoami`, { headers })).json()).user_id;
  }
});

describe("bridges", () => {
  test("are stored with their origin, and the file changes only its own", async () => {
    const stage = await setStage();
    const { trueconf, slack, matrix } = stage;
    const rows = async () => [...(await stage.sql`select id, origin, name from bridges order by name`)];
    stage.config.bridges = { kept: { rooms: [trueconf.link, slack.link], archive: { retention: "1d" } } };
    stage.config.bridges.dropped = { rooms: [trueconf.link, matrix.link] };
    await stage.start();
    const rooms = [slack.link, matrix.link].map((link) => ({ ...link, mode: "both", encrypted: false }));
    await saveBridges([toRow({ ...DEFAULTS, origin: "console", name: "made", rooms })])(stage.db);
    await notify("links")(stage.db);
    await until(() => stage.relay.topology.linked("community", matrix.room).routes.size === 2);
    const before = await rows();
    expect(before.map(({ origin, name }) => `${origin} ${name}`)).toEqual([
      "archive archive/kept",
      "file dropped",
      "file kept",
      "console made",
    ]);

    delete stage.config.bridges.dropped;
    stage.config.bridges.kept.moderation = true;
    await stage.restart();
    expect(await rows()).toEqual(before.filter(({ name }) => name !== "dropped"));
    await matrix.post("by the stored bridge");
    await slack.copy("by the stored bridge");
  });

  test("one that is being changed holds back no other", async () => {
    const stage = await startStage();
    const { trueconf, slack, matrix } = stage;
    const left = await openSide(slack.world, "team", "Dee", "left");
    const right = await openSide(trueconf.world, "office", "Eve", "right");
    await stage.flush(slack);
    let reloaded;
    await stage.db.transaction(async (transaction) => {
      await lockLinks(transaction);
      stage.config.bridges.added = { rooms: [left.link, right.link] };
      reloaded = stage.reload();
      const waiters = () => stage.sql`
        select from pg_stat_activity where datname = current_database() and wait_event = 'advisory'`;
      await until(async () => (await waiters()).length > 0);
      await slack.post("in the meantime");
      for (const side of [trueconf, matrix]) await side.copy("in the meantime");
      expect(await waiters()).toHaveLength(1);
    });
    await reloaded;
    await until(() => stage.relay.topology.linked("team", left.room));
    await left.post("on the new one");
    await right.copy("on the new one");
  });

  test("changed one by one, give the rooms and routes that reading them all afresh does", async () => {
    const { sql } = await setStage();
    await migrate(sql);
    const store = new Store(sql, await runnerOn(sql).run(beginEpoch("test", 60_000, true)));
    onTestFinished(() => void store.fail(new Error("the test is over")));
    const steps = new ClockSteps(systemClock);
    const open = () =>
      new Links({ store, clock: systemClock, steps, skewOf: () => 0, isNotFound: () => false, async changed() {} });
    // `a` and `twin` are two bots in one realm, and two names can mean one room.
    const accounts = { a: { platform: "p" }, twin: { platform: "p" }, b: { platform: "q" } };
    const member = fc.record({
      account: fc.constantFrom(...Object.keys(accounts)),
      room: fc.constantFrom("1", "1 again", "2", "3"),
      mode: fc.constantFrom("both", "both", "source", "target"),
      encrypted: fc.boolean(),
    });
    const bridge = fc.record({
      name: fc.constantFrom("u", "v", "w", "x", "y"),
      rooms: fc.array(member, { maxLength: 3 }),
      moderation: fc.boolean(),
      isFirst: fc.boolean(),
      lookUp: fc.option(fc.constantFrom(...Object.keys(accounts))),
    });
    const shown = ({ topology }) =>
      topology
        .rooms()
        .sort((a, b) => a.id - b.id)
        .map(({ routes, references, ...room }) => ({
          ...room,
          references: references.toSorted(),
          routes: [...routes.values()]
            .sort((a, b) => a.target.id - b.target.id)
            .map(({ target, rules }) => [
              target === topology.room(target.id),
              target.id,
              rules.bridge,
              rules.moderation,
            ]),
        }));

    const links = open();
    let bridges = [];
    await links.declare({ accounts, bridges }, []);
    for (const [name, { platform }] of Object.entries(accounts))
      await links.identify(name, { realm: `${platform}:realm`, user: name, clockSkewMs: 0 });
    for (const { isFirst, lookUp, ...changed } of await fc.sample(bridge, { seed: 1, numRuns: 60 })) {
      const others = bridges.filter(({ name }) => name !== changed.name);
      const own = changed.rooms.length > 0 ? [{ ...DEFAULTS, origin: "file", ...changed }] : [];
      bridges = isFirst ? [...own, ...others] : [...others, ...own];
      await links.declare({ accounts, bridges }, []);
      const unbound = links.topology.roomsOf(lookUp).filter((room) => !room.bound);
      if (lookUp) await links.bind(lookUp, new Map(unbound.map(({ nativeId }) => [nativeId, nativeId[0]])), []);
      const stored = [...(await sql`table routes order by 1, 2`)];

      const afresh = open();
      await afresh.declare({ accounts, bridges }, []);
      expect(shown(links)).toEqual(shown(afresh));
      expect([...(await sql`table routes order by 1, 2`)]).toEqual(stored);
    }
  });
});
