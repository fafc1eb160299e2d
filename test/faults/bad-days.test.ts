import { once } from "node:events";
import { describe, expect, onTestFinished, test } from "vitest";
import WebSocket from "ws";
import { systemClock } from "../../src/lib/clock.ts";
import { openEventSink } from "../../src/relay/accounts/event-sink.ts";
import { backgroundPool } from "../../src/store/background-pool.ts";
import { liveEpochs } from "../../src/store/epochs.ts";
import { layCable } from "../cluster/cable.ts";
import { inject, setStage, startStage } from "../relay/stage.ts";
import { manualClock } from "../support/manual-clock.ts";
import { openSide } from "../support/side.ts";
import { until } from "../support/until.ts";

const SEND = { operation: "send" };
const FILE = { name: "plan.png", mimeType: "image/png", bytes: Buffer.from("a plan") };

const unmarked = (transcript: string[]) => transcript.map((line) => line.replace(/\(sent .*?\) /, ""));

describe("while the database cannot commit", () => {
  /** Slack's history is refused, so that there only an event left unacknowledged can bring a message back. */
  async function losesNothing(stage, breakIt, mendIt) {
    const { trueconf, slack, matrix } = stage;
    inject(slack, { operation: "history" }, { kind: "refuse" }, Infinity);
    await stage.flush(slack);
    await stage.drained();
    await until(() => slack.world.unacknowledged() === 0);
    const { broken } = stage.relay.store;
    await breakIt();
    for (const side of stage.sides) await side.post("unlucky");
    await until(() => broken.aborted && trueconf.world.openSockets() + slack.world.socketCount() === 0);
    expect([slack.world.unacknowledged(), trueconf.world.bot.unread.size]).toEqual([1, 1]);
    expect(await matrix.copies()).toEqual([]);

    await mendIt();
    for (const side of stage.sides) {
      const expected = stage.others(side).map(({ name }) => `${name}: unlucky`);
      await expect.poll(async () => (await side.transcript()).sort(), { timeout: 30_000 }).toEqual(expected);
    }
  }
  const simulators = { slack: { ackMs: 200, retryMs: Array(1000).fill(50) } };

  test("because it has gone, nothing is acknowledged, and work resumes by itself", async () => {
    const stage = await setStage({ simulators });
    const cable = await layCable(stage.config.database);
    stage.config.database = cable.url;
    await losesNothing(
      await stage.start(),
      () => cable.set("refusing"),
      () => cable.set("whole"),
    );
  });

  test("because its disk is full, likewise", async () => {
    const stage = await startStage({ simulators });
    // As on a full disk, reads and small updates go on, and tables cannot grow.
    const fill = `
      create function no_space() returns trigger language plpgsql as
        $$ begin raise disk_full using message = 'could not extend file: No space left on device'; end $$;
      create trigger full_disk before insert on messages for each row execute function no_space();
      create trigger full_disk before insert on waiting for each row execute function no_space()`;
    await losesNothing(
      stage,
      () => stage.sql.unsafe(fill),
      () => stage.sql`drop function no_space cascade`,
    );
    expect(stage.logs.map(({ reason }) => reason)).toContainEqual(expect.stringContaining("No space left"));
  });

  test("because it has moved without closing its connections, new ones are made", async () => {
    const stage = await setStage();
    const cable = await layCable(stage.config.database);
    stage.config.database = cable.url;
    await stage.start();
    await stage.flush(stage.matrix);
    await stage.drained();
    const beside = backgroundPool(() => stage.instance.sql);
    await beside.run(liveEpochs);
    cable.reroute();
    await stage.matrix.post("after the failover");
    // As the heartbeat does ten seconds later.
    stage.relay.store.fail(new Error("the database does not answer"));
    await stage.slack.copy("after the failover");
    expect(await beside.run(liveEpochs)).toHaveLength(1);
  });

  test("and does not answer, only so many events are held before the connection is given up", async () => {
    const connection = new AbortController();
    let held = 0;
    const accept = (_account, events) => new Promise(() => (held += events.length));
    const account = { name: "team", drop: (reason) => connection.abort(reason) };
    const sink = openEventSink({ intake: { accept } }, account, connection.signal, {});
    const batches = Array.from({ length: 50 }, () => sink.accept(Array(1000)));
    await expect(Promise.race(batches)).rejects.toThrow("faster than the database");
    expect(held).toBe(20_000);
  });
});

test("during an outage, an account's rooms try one at a time, and all go on when it ends", async () => {
  const stage = await setStage();
  const pairs = [];
  for (let index = 0; index < 10; index++) {
    const pair = [
      await openSide(stage.matrix.world, "community", "Dee"),
      await openSide(stage.slack.world, "team", "Eli", `r${index}`),
    ];
    stage.config.bridges[`bridge ${index}`] = { rooms: pair.map((side) => side.link) };
    pairs.push(pair);
  }
  Object.assign(stage.config, { cluster: { lease: "1h" } });
  Object.assign(stage.config.delivery, { retry_min: "1s", retry_max: "1s" });
  await stage.start();
  const time = manualClock();
  // Only the backoffs: what is left of a longer sleep would be counted as one.
  stage.clock.sleep = (ms, signal) => (ms < 1000 ? time : systemClock).sleep(ms, signal);
  const backingOff = (count: number) => until(() => time.waits().length === count);
  const tries = inject(stage.slack, SEND, { kind: "unavailable" }, Infinity);
  for (const [source] of pairs) await source.post("hello");
  await backingOff(10);
  time.advance(1000);

  for (let probes = 1; probes <= 5; probes++) {
    await backingOff(probes === 1 ? 1 : 2);
    expect(tries).toHaveLength(10 + probes - 1);
    time.advance(1000);
  }
  await backingOff(2);
  stage.slack.world.intercept(undefined);
  time.advance(1000);
  for (const [, target] of pairs) await target.copy("hello");
});

describe("Slack", () => {
  test("is caught up with at one history request a minute, in order and before live posts", async () => {
    // It keeps up with real time, or the adapter would take the difference for Slack's clock being wrong.
    let skipped = 0;
    const clock = {
      now: () => Date.now() + skipped,
      monotonic: () => performance.now() + skipped,
      async sleep(ms, signal) {
        if (ms > 40_000) skipped += ms;
        else await systemClock.sleep(ms, signal);
      },
    };
    const stage = await startStage({ clocks: { team: clock }, simulators: { slack: { rateClock: clock.now } } });
    const { slack, matrix } = stage;
    await stage.stop();
    slack.world.quirks.slowHistory = true;
    slack.world.interceptEvents(() => "drop");
    const texts = Array.from({ length: 40 }, (_, index) => `missed ${index}`);
    const ids = [];
    for (const text of texts) ids.push(await slack.post(text));
    await slack.post({ text: "in a thread", thread: ids[0] });
    slack.world.interceptEvents(undefined);
    await stage.start();
    await slack.post("live");

    await matrix.copy("live");
    expect(await matrix.transcript()).toEqual([...texts, "in a thread", "live"].map((text) => `Ben: ${text}`));
    expect(skipped).toBeGreaterThan(80_000);
  });

  test("loses nothing to a second socket that takes half the events, and the operator is warned", async () => {
    const stage = await setStage({ settings: { catch_up: { interval: "100ms" } } });
    const { slack, matrix } = stage;
    const { api_url, app_token } = slack.world.account;
    const request = { method: "POST", headers: { authorization: `Bearer ${app_token}` } };
    const rival = new WebSocket((await (await fetch(`${api_url}apps.connections.open`, request)).json()).url);
    onTestFinished(() => rival.terminate());
    await once(rival, "message");
    let stolen = 0;
    rival.on("message", (frame) =>
      rival.send(JSON.stringify({ envelope_id: JSON.parse(frame).envelope_id }), () => stolen++),
    );
    await stage.start();

    const texts = ["1", "2", "3", "4", "5", "6"];
    for (const text of texts) await slack.post(text);
    await until(async () => stolen === 3 && (await matrix.copies()).length === 6);
    await stage.drained();
    expect(unmarked(await matrix.transcript()).sort()).toEqual(texts.map((text) => `Ben: ${text}`));
    expect(stage.status(slack).warnings).toMatchObject([{ reason: expect.stringContaining("another client") }]);
  });

  test("shows a file once when its answer is lost and its share comes late", async () => {
    const stage = await startStage({ simulators: { slack: { quirks: { shareDelayMs: 400 } } } });
    const { slack, matrix } = stage;
    inject(slack, SEND, { kind: "lose-response" });
    await matrix.post({ text: "", file: FILE });
    await matrix.post("see above");
    await slack.copy("see above");
    expect((await slack.copies()).map((seen) => seen.file?.name ?? seen.text)).toEqual(["plan.png", "see above"]);
  });

  test("is reconnected and caught up with when its socket goes silent", async () => {
    const stage = await setStage({ simulators: { slack: { retryMs: [] } } });
    const { slack, matrix } = stage;
    Object.assign(slack.world.account, { ping_timeout: 0.3 });
    await stage.start();
    await stage.flush(slack);
    slack.world.freezeSockets();
    await slack.post("unheard");
    await matrix.copy("unheard");
    expect(stage.logs).toContainEqual(
      expect.objectContaining({ account: "team", msg: expect.stringMatching(/^disconnected/) }),
    );
  });
});

describe.each(["trueconf", "slack"])("on %s", (platform) => {
  test("a post that waited for the catch-up, and was deleted during a long downtime, does not stay", async () => {
    const stage = await startStage({ settings: { cluster: { lease: "1d" }, catch_up: { wait: "1h" } } });
    const { matrix, [platform]: side } = stage;
    await side.post("anchor");
    await matrix.copy("anchor");
    await stage.stop();
    inject(side, { operation: "history" }, { kind: "stall", until: new Promise(() => {}) }, Infinity);
    await stage.start();
    const id = await side.post("oops");
    await until(async () => (await stage.sql`select from waiting`).length === 1);
    await stage.stop();

    side.world.intercept(undefined);
    side.world.interceptEvents(() => "drop");
    await side.remove(id);
    stage.clock.ahead = 3 * 3_600_000;
    await stage.start();
    await until(async () => (await stage.sql`select from messages where deleted`).length === 1);
    await stage.drained();
    expect(await matrix.transcript()).toEqual([`${side.name}: anchor`]);
  });

  test("one failed look-up does not cost a message its author's name", async () => {
    const { matrix, [platform]: side } = await startStage();
    const faults = [{ kind: "unavailable" }];
    side.world.intercept(({ method }) => (/users.info|getUserDisplayName/.test(method) ? faults.pop() : undefined));
    await side.post("hello");
    expect((await matrix.copy("hello")).text).toBe(`${side.name}: hello`);
    expect(faults).toEqual([]);
  });
});

test("a reaction with a variation selector crosses once, and its echo goes nowhere", async () => {
  const stage = await startStage();
  const { trueconf, slack, matrix } = stage;
  const id = await matrix.post("vote");
  await matrix.react(id, "\u{1F44D}\u{FE0F}");
  await slack.copy((seen) => seen.reactions["👍"]?.length === 1);
  await stage.flush(slack);
  expect(Object.values((await matrix.message(id)).reactions)).toEqual([[matrix.person]]);
  expect((await trueconf.copy("👍")).text).toMatch(/ 1$/);
});
