import { describe, expect, test } from "vitest";
import { until } from "../support/until.ts";
import { asideIn, BROKEN, failing, impatientStage, LATE } from "./impatient.ts";
import { PLATFORMS } from "./stage.ts";

describe.each(PLATFORMS)("a message that keeps failing on %s", (platform) => {
  async function towards(delivery = {}) {
    const stage = await impatientStage({ delivery });
    const target = stage[platform];
    const [source] = stage.others(target);
    const said = (...texts) => texts.map((text) => `${source.name}: ${text}`);
    const shown = async () => (await target.transcript()).map((line) => line.replace(LATE, "(late)"));
    return { stage, target, source, said, shown };
  }

  test("steps aside, survives a restart, and arrives marked as late; an edit or a delete ends it at once", async () => {
    const { stage, target, source, said, shown } = await towards();
    const bad = failing(target, ({ text }) => text?.includes("bad"));
    const [kept, edited, deleted] = [
      await source.post("bad 1"),
      await source.post("bad 2"),
      await source.post("bad 3"),
    ];
    await source.post("good");
    await target.copy("good");
    await until(async () => (await asideIn(stage)).length === 3);
    await source.post({ text: "answer", replyTo: kept });
    await target.copy("answer");

    // From here on, only its author can bring about another try within the test's time.
    const { delivery } = stage.config;
    stage.config.delivery = { ...delivery, retry_min: "1h", retry_max: "1h" };
    await stage.restart();
    await until(() => stage.logs.filter(({ msg }) => msg.startsWith("delivery failed")).length >= 6);
    await source.edit(edited, "mended");
    await target.copy("mended");
    await source.remove(deleted);
    await until(async () => (await stage.queued()) === 1);

    stage.config.delivery = delivery;
    bad.stop();
    await stage.restart();
    await stage.drained();
    expect(await shown()).toEqual(said("good", "(reply) answer", "(late) mended", "(late) bad 1"));
    expect(await stage.failed()).toEqual([]);
  });

  test("is reported after give_up_after, and a run of them is no outage", async () => {
    const { stage, target, source, said } = await towards({ give_up_after: "100ms" });
    failing(target, ({ text }) => text?.includes("bad"));
    for (let count = 0; count < 7; count++) await source.post(`bad ${count}`);
    await source.post("good");
    await until(async () => (await stage.failed()).length === 7);
    await source.copy("was not delivered");
    await stage.drained();
    expect(await target.transcript()).toEqual(said("good"));
    expect(stage.status(target).troubledRooms).toEqual([]);
  });

  test("waits while nothing is behind it, and its author's delete ends it", async () => {
    const { stage, target, source } = await towards({ give_up_after: "1ms" });
    const bad = failing(target, ({ operation }) => operation === "send");
    const id = await source.post("alone");
    await until(() => bad.requests.length > 6);
    expect([await asideIn(stage), await stage.failed()]).toEqual([[], []]);
    await source.remove(id);
    await stage.drained();
    expect([await target.transcript(), await stage.failed()]).toEqual([[], []]);
  });

  test("an outage keeps the order and sets nothing aside, whatever it answers; a delete need not wait", async () => {
    const { stage, target, source, said } = await towards({ give_up_after: "1ms" });
    const old = await source.post("old");
    const copy = await target.copy("old");
    const texts = ["1", "2", "3", "4"];
    let fault = BROKEN[platform];
    let [tried, mayEnd] = [[], false];
    target.world.intercept(({ operation, text }) => {
      if (operation !== "send") return undefined;
      tried.push(text.at(-1));
      // It ends before a try of the head, not between that and its probe.
      if (mayEnd && text.endsWith("1")) fault = undefined;
      return fault;
    });
    for (const text of texts) await source.post(text);
    await source.remove(old);
    await target.gone(copy.id);
    await until(() => texts.every((text) => tried.includes(text)), "every waiting text to be probed");

    // What is plainly an outage is not even probed. TrueConf's socket has no such answer.
    if (platform !== "trueconf") {
      [fault, tried] = [{ kind: "proxy-page", status: 503 }, []];
      await until(() => tried.length > 8);
      expect(new Set(tried.slice(2))).toEqual(new Set(["1"]));
    }
    expect(await asideIn(stage)).toEqual([]);
    mayEnd = true;
    await stage.drained();
    expect(await target.transcript()).toEqual(said(...texts));
  });
});

describe("on one platform", () => {
  test("a recovery between the head and its probe marks what was overtaken, and sets nothing aside", async () => {
    const stage = await impatientStage();
    const { slack, matrix } = stage;
    const outage = failing(matrix, ({ operation, text }) => {
      if (text?.endsWith("second")) outage.stop();
      return operation === "send" && !text.endsWith("second");
    });
    for (const text of ["first", "second"]) await slack.post(text);
    await matrix.copy("first");
    expect(await matrix.transcript()).toEqual(["Ben: second", expect.stringMatching(/^Ben: \(sent .*\) first$/)]);
    expect(stage.logs.filter(({ msg }) => msg.startsWith("stepped aside"))).toEqual([]);
  });

  test("a probe whose answer was lost is found, not repeated, and gives its verdict", async () => {
    const stage = await impatientStage();
    const { slack, trueconf } = stage;
    trueconf.world.intercept(({ operation, text }) => {
      if (operation === "send") return text.includes("bad") ? BROKEN.trueconf : { kind: "fail-after" };
    });
    for (const text of ["bad", "ok", "ok"]) await slack.post(text);
    await until(async () => (await asideIn(stage)).length === 1 && (await stage.queued()) === 1);
    expect(await trueconf.transcript()).toEqual(["Ben: ok", "Ben: ok"]);
  });

  test("a send in doubt is settled before it is repeated while it stands aside, too", async () => {
    const stage = await impatientStage();
    const { slack, trueconf } = stage;
    failing(trueconf, ({ text }) => text?.includes("bad"));
    for (const text of ["bad", "good"]) await slack.post(text);
    await until(async () => (await asideIn(stage)).length === 1);
    failing(trueconf, ({ operation }) => operation === "send", { kind: "fail-after" });
    await stage.drained();
    expect(await trueconf.transcript()).toEqual(["Ben: good", expect.stringMatching(/\) bad$/)]);
  });

  test("give_up_after stands still during an outage", async () => {
    const stage = await impatientStage({ delivery: { give_up_after: "1h" } });
    const { slack, matrix } = stage;
    failing(matrix, ({ text }) => text?.includes("bad"));
    for (const text of ["bad", "good"]) await slack.post(text);
    await until(async () => (await asideIn(stage)).length === 1);
    const isSync = ({ method }) => method.includes("/sync");
    for (const fault of [{ kind: "proxy-page", status: 503 }, { kind: "proxy-page", status: 403 }, BROKEN.matrix]) {
      const outage = failing(matrix, (request) => !isSync(request), fault);
      await until(() => outage.requests.length > 3);
      stage.clock.ahead += 2 * 3_600_000;
      await until(() => outage.requests.length > 8);
    }
    expect(await stage.failed()).toEqual([]);
    matrix.world.intercept(undefined);
    await matrix.copy("bad");
  });

  test.each([
    ["a firewall's page", "matrix", { kind: "proxy-page", status: 403 }],
    ["a cut connection", "trueconf", { kind: "proxy-page", status: 403 }],
    ["an answer that seems to be about the room", "slack", { kind: "error", code: "restricted_action" }],
    [
      "an answer that seems to be about the account",
      "matrix",
      { kind: "error", code: "M_CONSENT_NOT_GIVEN", status: 403 },
    ],
  ])("one message that always meets %s stops nothing", async (_what, platform, fault) => {
    const stage = await impatientStage({ delivery: { give_up_after: "150ms" } });
    const target = stage[platform];
    const [source] = stage.others(target);
    failing(target, ({ text }) => text?.includes("bad"), fault);
    for (const text of ["bad", "good"]) await source.post(text);
    await until(async () => (await stage.failed()).length === 1);
    await source.post("better");
    await target.copy("better");
    expect(await target.transcript()).toEqual([`${source.name}: good`, `${source.name}: better`]);
  });

  test("one message that meets a 502 for ten minutes, while the platform answers all else, steps aside", async () => {
    const stage = await impatientStage();
    const { slack, matrix } = stage;
    const bad = failing(matrix, ({ text }) => text?.includes("bad"), { kind: "proxy-page", status: 502 });
    for (const text of ["bad", "good"]) await slack.post(text);
    await until(() => bad.requests.length > 8);
    expect(await matrix.transcript()).toEqual([]);
    stage.clock.ahead += 11 * 60_000;
    await matrix.copy("good");
  });

  test("an edit that keeps failing steps aside, and a newer one takes its place", async () => {
    const stage = await impatientStage();
    const { slack, matrix } = stage;
    failing(matrix, ({ text }) => text?.includes("bad"));
    const id = await slack.post("first");
    await matrix.copy("first");
    await slack.edit(id, "bad");
    await slack.post("next");
    await until(async () => (await asideIn(stage))[0]?.kind === "edit");
    await slack.edit(id, "mended");
    await stage.drained();
    expect(await matrix.transcript()).toEqual(["Ben: mended", "Ben: next"]);
  });

  test("a denied reaction or pin concerns only itself", async () => {
    const stage = await impatientStage({ delivery: { step_aside_after: "1h" } });
    const { slack, matrix } = stage;
    const id = await matrix.post("first");
    await slack.copy("first");
    const denial = { kind: "error", code: "ekm_access_denied" };
    failing(slack, ({ method }) => /^(reactions|pins)\.add/.test(method), denial);
    await matrix.react(id, "🎉");
    await matrix.world.makeAdmin(matrix.room, matrix.person);
    await matrix.world.pin(matrix.room, matrix.person, id, true);
    await stage.flush(matrix);
    expect(await stage.failed()).toMatchObject([{ kind: "reaction" }, { kind: "pin" }]);
  });

  test("a room that is stuck or behind a rate limit gives its cause and cure, also in the alerts room", async () => {
    const stage = await impatientStage({ delivery: { alert_after: "80ms" } });
    const { slack, matrix, trueconf } = stage;
    const room = await matrix.world.createRoom("alerts");
    stage.config.alerts = { account: "community", room };
    await stage.reload();
    const isSend = ({ operation }) => operation === "send";
    failing(slack, isSend, { kind: "rate-limit", retryAfterMs: 60_000 });
    failing(trueconf, isSend);
    // Time stands still until both have answered, or a slow first try would be given as the cause.
    const { monotonic } = stage.clock;
    const frozen = monotonic();
    stage.clock.monotonic = () => frozen;
    await matrix.post("one");
    await until(async () => (await stage.metric(/rate_limit_wait.*team/)) && stage.status(trueconf).troubledRooms[0]);
    stage.clock.monotonic = monotonic;
    for (const [side, cause] of [
      [slack, /rate limit/],
      [trueconf, /internal error/],
    ]) {
      const trouble = await until(() => stage.status(side).troubledRooms.find((it) => it.behind));
      expect(trouble).toMatchObject({ reason: expect.stringMatching(cause), cure: expect.any(String), held: false });
      const isAlert = ({ text }) => text.includes(`on ${side.link.account} is behind`);
      const alert = await until(async () => (await matrix.world.messages(room)).find(isAlert));
      expect(alert.text).toMatch(cause);
      expect(alert.text).toContain(trouble.cure);
    }
  });
});
