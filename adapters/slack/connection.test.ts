import { createHmac } from "node:crypto";
import { getEventListeners } from "node:events";
import { buffer } from "node:stream/consumers";
import { describe, expect, it, onTestFinished } from "vitest";
import { startServer } from "../../test/simulators/server.ts";
import { testSink } from "../../test/support/adapter-harness.ts";
import { manualClock } from "../../test/support/manual-clock.ts";
import { startProxy } from "../../test/support/proxy.ts";
import { atTop, said, scopesBut, signal, slackFixture, textsOf } from "../../test/support/slack-fixture.ts";
import { privateCa } from "../../test/support/tls.ts";
import { until } from "../../test/support/until.ts";
import { createSlackAdapter } from "./adapter.ts";
import { slackSettings } from "./settings.ts";

describe("the account", () => {
  it("knows its workspace, user and bot id, and opens no socket to connect or diagnose", async () => {
    const { slack, adapter, identity } = await slackFixture();
    expect(identity).toMatchObject({ realm: `slack:${slack.team}`, user: slack.bot.user, aliases: [slack.bot.botId] });
    expect(await adapter.diagnose(signal)).toEqual([]);
    expect(slack.socketCount()).toBe(0);
  });

  it("measures how far Slack's clock is from ours", async () => {
    const { identity } = await slackFixture({ clock: manualClock(Date.now() - 3_600_000) });
    expect(Math.round(identity.clockSkewMs / 600_000)).toBe(6);
  });

  it.each([
    ["are swapped", (it) => ({ bot_token: it.app_token, app_token: it.bot_token })],
    ["bot_token holds an app-level token", (it) => ({ bot_token: it.app_token })],
    ["app_token holds a bot token", (it) => ({ app_token: it.bot_token })],
    ["does not accept app_token (invalid_auth)", () => ({ app_token: "xapp-wrong" })],
    ["does not accept bot_token (invalid_auth)", () => ({ bot_token: "xoxb-wrong" })],
    ["api_url answered with HTTP 404", (it) => ({ api_url: `${it.api_url}v2/` })],
  ])("reports: %s", async (reason, settings) => {
    const { adapter } = await slackFixture({ settings, connects: false });
    expect(await adapter.diagnose(signal)).toEqual([
      { reason: expect.stringContaining(reason), cure: expect.any(String) },
    ]);
  });

  it("reports tokens of two different apps", async () => {
    const { slack, host } = await slackFixture();
    const mixed = slackSettings.parse({ ...slack.account, app_token: slack.addAccount().app_token });
    const [problem] = await createSlackAdapter(mixed, host).diagnose(signal);
    expect(problem.reason).toMatch(/app_token is for the app A\w+, but bot_token for A/);
  });

  it("names each missing scope", async () => {
    const { adapter } = await slackFixture({ scopes: scopesBut("files:read", "pins:write") });
    expect((await adapter.diagnose(signal)).map((it) => it.cure)).toEqual([
      expect.stringContaining("add files:read"),
      expect.stringContaining("add pins:write"),
    ]);
  });

  it("takes requests, the socket and downloads through the proxy, trusting the private CA", async () => {
    const [ca, proxy] = [await privateCa(), await startProxy()];
    onTestFinished(() => proxy.close());
    const untrusting = await slackFixture({ tls: ca, connects: false });
    await expect(untrusting.adapter.connect(signal)).rejects.toMatchObject({
      kind: "account",
      cure: expect.stringContaining("ca_file"),
    });

    const network = { ca_file: ca.caFile, proxy: proxy.url };
    const { adapter, listen, say, heard } = await slackFixture({ tls: ca, network });
    const { ended } = await listen();
    await say("", { file: { name: "a.txt", mimeType: "text/plain", bytes: Buffer.from("abc") } });
    expect(String(await buffer(await adapter.files.open((await heard())[0].files[0], signal)))).toBe("abc");
    for (const client of proxy.clients) client.destroy();
    expect(await ended).toMatchObject({ kind: "retry" });
  });
});

describe("Socket Mode", () => {
  it("acknowledges only after the commit, and does not wait for one commit to start the next", async () => {
    const { slack, sink, listen, say, heard } = await slackFixture();
    const commits = [];
    sink.commit = () => new Promise((resolve) => commits.push(resolve));
    await listen();
    await say("one");
    await say("two");
    await until(() => commits.length === 2);
    commits[1]();
    await until(() => slack.unacknowledged() < 2);
    expect(slack.unacknowledged()).toBe(1);
    commits[0]();
    expect(await heard()).toHaveLength(2);
  });

  it.each([false, true])("leaves a failed commit to Slack's retry (same envelope id: %s)", async (reuse) => {
    const quirks = { retryReusesEnvelopeId: reuse };
    const { sink, room, listen, say, heard } = await slackFixture({ quirks, ackMs: 50, retryMs: Array(400).fill(0) });
    const failures = [new Error("the database is away")];
    sink.commit = async () => failures.length > 0 && Promise.reject(failures.pop());
    await listen();
    await say("one");
    expect(textsOf(await heard())).toContain("one");
    expect(sink.gaps).toEqual([room]);
  });

  it("takes an event whose only delivery is a retry", async () => {
    const { listen, say, heard } = await slackFixture({ retryMs: Array(2000).fill(10) });
    await say("while away");
    await listen();
    expect(textsOf(await heard())).toEqual(["while away"]);
  });

  it("skips and acknowledges nonsense, logging none of it", async () => {
    const { slack, host, room, listen, say, heard } = await slackFixture();
    await listen();
    for (const frame of ["{secret", "null", "[]", '{"type":"close"}', Buffer.from("secret")]) slack.sendFrame(frame);
    for (const payload of [null, "secret", { type: "event_callback" }]) slack.emitPayload(payload);
    slack.emitEvent({ type: "disconnected" });
    slack.emitEvent({ type: "message", channel: room, ts: 5, text: "secret" });
    slack.emitEvent({ type: "reaction_added", item: "secret" });
    await say("still here");
    expect(textsOf(await heard())).toEqual(["still here"]);
    expect(host.logged.filter((it) => it.level === "warn")).toHaveLength(11);
    expect(JSON.stringify(host.logged)).not.toContain("secret");
  });

  it.each(["warning", "refresh_requested"])("changes sockets without a gap on %s", async (reason) => {
    const clock = manualClock();
    const { slack, sink, listen, say, heard, failOnce, count } = await slackFixture({ clock, retryMs: [] });
    await listen();
    const opening = Promise.withResolvers();
    failOnce("apps.connections.open", { kind: "stall", until: opening.promise });
    slack.dismissSockets(reason, 60_000);
    await until(() => count("apps.connections.open") === 2);
    await say("on the old");
    await heard();
    opening.resolve();
    await until(() => clock.waits().includes(15_000));
    clock.advance(15_000);
    await until(() => slack.socketCount() === 1);
    await say("on the new");
    expect(textsOf(await heard())).toEqual(["on the old", "on the new"]);
    expect(sink.gaps).toEqual([]);
    expect(sink.warnings.size).toBe(0);
  });

  it("suspects a gap when the old socket closes before the new one is up", async () => {
    const { slack, sink, listen, failOnce } = await slackFixture();
    await listen();
    slack.dismissSockets("refresh_requested");
    failOnce("apps.connections.open", { kind: "stall", until: until(() => slack.socketCount() === 0) });
    await until(() => sink.gaps.length > 0);
    expect(sink.gaps).toEqual([undefined]);
  });

  it.each([
    ["a cut", (slack) => slack.cutConnections(), { kind: "retry" }],
    ["Socket Mode going off", (slack) => slack.dismissSockets("link_disabled"), { kind: "account" }],
    [
      "a revoked token",
      (slack) => slack.revokeToken(),
      { kind: "account", cure: expect.stringContaining("bot_token") },
    ],
    ["an uninstall", (slack) => slack.emitEvent({ type: "app_uninstalled" }), { kind: "account" }],
    [
      "a refresh that fails",
      (slack) => {
        slack.intercept(() => ({ kind: "unavailable" }));
        slack.dismissSockets("warning", 60_000);
      },
      { kind: "retry" },
    ],
  ])("ends on %s, frees its socket, and can listen again", async (_, cause, failure) => {
    const { slack, adapter, listen, say, heard, intercept } = await slackFixture();
    const { ended } = await listen();
    cause(slack);
    expect(await ended).toMatchObject(failure);
    await adapter.disconnect();
    await until(() => slack.socketCount() === 0);
    slack.restoreToken();
    intercept();
    await adapter.connect(signal);
    await listen();
    await say("back");
    expect(textsOf(await heard())).toEqual(["back"]);
  });

  it("goes on when someone else's token is revoked", async () => {
    const { slack, listen, say, heard } = await slackFixture();
    await listen();
    slack.emitEvent({ type: "tokens_revoked", tokens: { oauth: ["U0OTHER"] } });
    await heard();
    await say("still here");
    expect(textsOf(await heard())).toEqual(["still here"]);
  });

  it("notices a half-open socket, and drops its TCP connection", async () => {
    const { slack, listen } = await slackFixture({ settings: () => ({ ping_timeout: 0.1 }) });
    const { ended } = await listen();
    slack.freezeSockets();
    expect(await ended).toMatchObject({ kind: "retry" });
    await until(() => slack.socketCount() === 0);
  });

  it("names a bad app token", async () => {
    const { adapter, sink } = await slackFixture({ settings: () => ({ app_token: "xapp-wrong" }) });
    await expect(adapter.listen(sink, signal)).rejects.toThrow("app_token (invalid_auth)");
  });

  it("stops when told to, even while it is still opening", async () => {
    const { adapter, sink, failOnce, count } = await slackFixture();
    failOnce("apps.connections.open", { kind: "stall", until: new Promise(() => {}) });
    const stop = new AbortController();
    const listening = adapter.listen(sink, stop.signal);
    await until(() => count("apps.connections.open"));
    stop.abort();
    await expect(listening).resolves.toBeUndefined();
  });

  it("warns of another client on the app, and reads history until it has gone", async () => {
    const clock = manualClock();
    const { slack, host, sink, listen } = await slackFixture({ clock });
    const rival = createSlackAdapter(slackSettings.parse(slack.account), host);
    const rivalSink = testSink(host, []);
    void rival.listen(rivalSink, signal);
    await until(() => rivalSink.isReady);
    await listen();
    expect([...sink.warnings.values()][0].reason).toContain("another client");

    const recount = async () => {
      const gaps = sink.gaps.length;
      await until(() => clock.waits().includes(60_000));
      clock.advance(15_000);
      await until(() => slack.socketCount() <= (rivalSink.isReady ? 2 : 1));
      clock.advance(45_000);
      await until(() => sink.gaps.length > gaps);
    };
    await recount();
    expect(sink.warnings.size).toBe(1);
    await rival.disconnect();
    rivalSink.isReady = false;
    await recount();
    expect(sink.warnings.size).toBe(0);
    expect(sink.gaps).toHaveLength(3);
  });

  it("counts the clients on request, with few sockets, no gap, and no harm from a failure", async () => {
    const clock = manualClock();
    const { slack, adapter, sink, listen, say, heard, failOnce } = await slackFixture({ clock, retryMs: [] });
    const { ended } = await listen();
    failOnce("apps.connections.open", { kind: "unavailable" });
    await expect(adapter.renewWarnings()).rejects.toMatchObject({ kind: "retry" });
    for (let count = 0; count < 5; count++) await Promise.all([adapter.renewWarnings(), adapter.renewWarnings()]);
    expect(slack.socketCount()).toBe(4);
    clock.advance(15_000);
    await until(() => slack.socketCount() === 1);
    await say("on the last");
    expect(textsOf(await heard())).toEqual(["on the last"]);
    expect([sink.gaps, sink.warnings.size]).toEqual([[], 0]);
    slack.dismissSockets("link_disabled");
    expect(await ended).toMatchObject({ kind: "account" });
  });

  it("takes app_rate_limited as a gap", async () => {
    const { slack, sink, listen, heard } = await slackFixture();
    await listen();
    slack.emitPayload({ type: "app_rate_limited", team_id: slack.team, minute_rate_limited: 1790000040 });
    await heard();
    expect(sink.gaps).toEqual([undefined]);
  });

  it("makes one request per message sent, none per message heard, and leaves no listener on a signal", async () => {
    const { adapter, requests, room, listen, say, heard } = await slackFixture();
    await listen();
    await say("first");
    await heard();
    requests.length = 0;
    const lasting = new AbortController().signal;
    for (const n of [1, 2, 3]) {
      await adapter.send(said("out"), atTop, { room, key: `key-${n}`, signal: lasting });
      await say("in");
    }
    await heard();
    expect(requests.map((it) => it.method)).toEqual(Array(3).fill("chat.postMessage"));
    expect(getEventListeners(lasting, "abort")).toEqual([]);
  });
});

describe("events over HTTP", () => {
  async function overHttp(options = {}) {
    const fixture = await slackFixture({ transport: "http", ...options });
    const { adapter, sink } = fixture;
    const forwarded = [];
    const forward = (push, room) => {
      forwarded.push({ push, room });
      return adapter.pushes.receive(JSON.parse(JSON.stringify(push)), sink);
    };
    const server = await startServer(
      {},
      {
        async request(request, response) {
          const { method, url: path, headers } = request;
          const answer = await adapter.pushes.handle({ method, path, headers, body: await buffer(request) }, forward);
          response.writeHead(answer.status).end(JSON.stringify(answer.body));
        },
      },
    );
    onTestFinished(server.close);
    expect(await fixture.slack.deliverTo(`${server.url}/events`)).toBe(true);
    return { ...fixture, forwarded, url: server.url };
  }

  it("passes the challenge, and forwards events with their room and without the legacy token", async () => {
    const { slack, room, forwarded, listen, say, heard } = await overHttp();
    await listen();
    await say("hello");
    expect(textsOf(await heard())).toEqual(["hello"]);
    slack.emitEvent({ type: "channel_rename", channel: { id: "C0OTHER", name: "secret" } });
    await heard();
    expect(forwarded[0].room).toBe(room);
    expect(JSON.stringify(forwarded)).not.toMatch(/legacy|secret/);
    expect(slack.socketCount()).toBe(0);
  });

  it("has Slack send again what could not be stored", async () => {
    const { sink, forwarded, listen, say, heard } = await overHttp();
    sink.commit = async () => forwarded.length < 2 && Promise.reject(new Error("the disk is full"));
    await listen();
    await say("hello");
    expect(textsOf(await heard())).toEqual(["hello"]);
    expect(forwarded).toHaveLength(2);
  });

  it("holds no more than 10,000 events while the store hangs", async () => {
    const { adapter, sink, room, listen } = await overHttp();
    sink.commit = () => new Promise(() => {});
    await listen();
    const event = { type: "message", subtype: "message_deleted", channel: room, ts: "2.0", deleted_ts: "1.0" };
    const receiving = Array.from({ length: 10_001 }, () =>
      adapter.pushes.receive({ type: "event_callback", event }, sink),
    );
    await expect(receiving.at(-1)).rejects.toThrow("too many events");
    expect(sink.gaps).toEqual([room]);
  });

  it("stops listening when the token is revoked", async () => {
    const { slack, listen } = await overHttp();
    const { ended } = await listen();
    slack.revokeToken();
    expect(await ended).toMatchObject({ kind: "account" });
  });

  it("refuses whatever is unsigned, forged, stale or broken", async () => {
    const { slack, url, forwarded } = await overHttp();
    const event = JSON.stringify({ type: "event_callback", event: { type: "app_uninstalled" } });
    async function statusOf({ body = event, secret = slack.account.signing_secret, age = 0, path = "/events" }) {
      const time = Math.floor(Date.now() / 1000) - age;
      const signature = `v0=${createHmac("sha256", secret).update(`v0:${time}:${body}`).digest("hex")}`;
      const headers = { "x-slack-request-timestamp": String(time), "x-slack-signature": signature };
      return (await fetch(url + path, { method: "POST", headers, body })).status;
    }
    expect(await statusOf({ secret: "guess" })).toBe(401);
    expect(await statusOf({ age: 310 })).toBe(401);
    expect(await statusOf({ body: "{" })).toBe(400);
    expect(await statusOf({ path: "/other" })).toBe(404);
    expect((await fetch(`${url}/events`, { method: "POST", body: event })).status).toBe(401);
    expect((await fetch(`${url}/events`)).status).toBe(405);
    expect(forwarded).toEqual([]);
  });
});
