import { getEventListeners } from "node:events";
import { describe, expect, it, onTestFinished } from "vitest";
import { OAUTH_APPLICATION, SCOPELESS_APPLICATION } from "../../test/simulators/trueconf/accounts.ts";
import { startProxy } from "../../test/support/proxy.ts";
import { privateCa } from "../../test/support/tls.ts";
import {
  connectedRig,
  listeningRig,
  manualClock,
  SERVERS,
  signal,
  textPart,
  trueconfRig,
} from "../../test/support/trueconf-rig.ts";
import { until } from "../../test/support/until.ts";

const DAY = 86_400_000;
const LOGIN = "/bridge/api/client/v1/oauth/token";
const tokenOnly = (lifeMs) => (server) => ({ token: server.issueToken(lifeMs), password: undefined });
const failure = (kind, reason, cure = "") => ({
  kind,
  reason: expect.stringContaining(reason),
  ...(cure && { cure: expect.stringContaining(cure) }),
});

describe.each(SERVERS)("logging in to %s", (_name, options) => {
  it("takes a password, and learns who and where it is from the server", async () => {
    const { connect } = await trueconfRig(options);
    const identity = { realm: "trueconf:video.example.org", user: "bridge@video.example.org" };
    expect(await connect()).toMatchObject(identity);
  });

  it("takes a configured token of either type", async () => {
    const { connect, server, calls } = await trueconfRig({ ...options, account: tokenOnly() });
    expect((await connect()).user).toBe(server.bot.id);
    expect(calls(LOGIN)).toBe(0);
  });

  it("keeps its token until that expires or is revoked, then gets another", async () => {
    const { connect, server, calls } = await connectedRig(options);
    await connect();
    expect(calls(LOGIN)).toBe(1);
    server.expireTokens();
    await connect();
    server.revokeTokens();
    await connect();
    expect(calls(LOGIN)).toBe(3);
    await until(() => server.openSockets() === 1);
  });

  it("names a wrong password without quoting it", async () => {
    const { connect } = await trueconfRig({ ...options, account: () => ({ password: "hunter2" }) });
    const error = await connect().catch((thrown) => thrown);
    expect(error).toMatchObject(failure("account", "refused the bot's login", "username and password"));
    expect(JSON.stringify(error)).not.toContain("hunter2");
  });

  it("says what to do about a configured token that has expired", async () => {
    const { connect } = await trueconfRig({ ...options, account: tokenOnly(-1000) });
    await expect(connect()).rejects.toMatchObject(failure("account", "expired", "new token"));
  });

  it("measures the server's clock", async () => {
    const { connect } = await trueconfRig({ ...options, clockSkewMs: DAY });
    expect(Math.round((await connect()).clockSkewMs / DAY)).toBe(1);
  });
});

describe("logging in", () => {
  it("goes through an OAuth application where password login is off", async () => {
    const account = () => ({ oauth_client_id: OAUTH_APPLICATION });
    const { connect, server } = await trueconfRig({ passwordLogin: false, account });
    expect((await connect()).user).toBe(server.bot.id);
  });

  it.each([
    [undefined, "switched off", "oauth_client_id"],
    [SCOPELESS_APPLICATION, "no permissions", "version:read"],
    ["mistyped", "refused", "oauth_client_id"],
  ])("explains the refusal of application %s", async (oauth_client_id, reason, cure) => {
    const { connect } = await trueconfRig({ passwordLogin: false, account: () => ({ oauth_client_id }) });
    await expect(connect()).rejects.toMatchObject(failure("account", reason, cure));
  });

  it("falls back on the password when a configured token is no longer good", async () => {
    const { connect, calls } = await trueconfRig({ account: (server) => ({ token: server.issueToken(-1000) }) });
    await connect();
    expect(calls(LOGIN)).toBe(1);
  });

  it("reports a disabled user, and leaves no socket open", async () => {
    const { connect, server, ended } = await listeningRig();
    server.bot.disabled = true;
    expect(await ended).toMatchObject({ kind: "retry" });
    await expect(connect()).rejects.toMatchObject(failure("account", "disabled", "control panel"));
    await until(() => server.openSockets() === 0);
  });

  it.each([
    [LOGIN, { kind: "unavailable" }, {}],
    [LOGIN, { kind: "rate-limit", retryAfterMs: 2000 }, { retryAfterMs: 2000 }],
    [LOGIN, { kind: "lose-response" }, {}],
    ["auth", { kind: "unavailable" }, {}],
    ["auth", { kind: "lose-response" }, {}],
  ])("can try again after %s met %j", async (method, met, details) => {
    const { connect, fault, server } = await trueconfRig();
    fault(method, met);
    await expect(connect()).rejects.toMatchObject({ kind: "retry", ...details });
    expect((await connect()).user).toBe(server.bot.id);
  });

  it.each([[() => ({})], [tokenOnly()]])("tells an outage from a wrong address", async (credentials) => {
    const account = (server) => ({ ...credentials(server), url: `${server.url}/wiki` });
    const { connect, server } = await trueconfRig({ account });
    await expect(connect()).rejects.toMatchObject(failure("retry", "HTTP 404", "Set url"));
    await server.setDown(true);
    await expect(connect()).rejects.toMatchObject(failure("retry", "no answer from 127.0.0.1"));
  });

  it.each([[LOGIN], ["auth"]])("gives up at once when disconnected during %s", async (method) => {
    const { connect, adapter, fault, calls, server } = await trueconfRig();
    fault(method, { kind: "stall", until: new Promise(() => {}) });
    const connecting = connect().catch((error) => error);
    await until(() => calls(method));
    await adapter.disconnect();
    expect(await connecting).toMatchObject({ kind: "retry" });
    await until(() => server.openSockets() === 0);
  });

  it("trusts a private CA only when told to, and goes through the proxy", async () => {
    const [ca, proxy] = await Promise.all([privateCa(), startProxy()]);
    onTestFinished(() => Promise.all([ca.remove(), proxy.close()]));
    for (const account of [undefined, tokenOnly()]) {
      const { connect } = await trueconfRig({ tls: ca, account });
      await expect(connect()).rejects.toMatchObject(failure("account", "not trusted", "ca_file"));
    }
    const { send, server, room } = await connectedRig({
      tls: ca,
      host: { network: { ca_file: ca.caFile, proxy: proxy.url } },
    });
    await send(textPart("hi"));
    expect(await server.messages(room)).toHaveLength(1);
    expect(proxy.tunnels).toEqual([new URL(server.url).host, new URL(server.url).host]);
  });
});

describe("a session", () => {
  it("warns a week before a configured token expires", async () => {
    const clock = manualClock();
    const account = (server) => ({ ...tokenOnly(30 * DAY)(server), ping_timeout: 1e9 });
    const { sink, adapter } = await listeningRig({ account, host: { clock } });
    clock.advance(22 * DAY);
    expect(await adapter.diagnose(signal)).toEqual([]);
    expect(sink.warnings.size).toBe(0);
    clock.advance(2 * DAY);
    const warning = await until(() => sink.warnings.get("token"));
    expect(warning.reason).toMatch(/valid only until \d{4}-\d\d-\d\d \d\d:\d\d UTC/);
    expect(await adapter.diagnose(signal)).toEqual([warning]);
  });

  it("warns at once of a token near its end, unless a password can replace it", async () => {
    expect((await listeningRig({ account: tokenOnly(DAY) })).sink.warnings.size).toBe(1);
    const { sink } = await listeningRig({ account: (server) => ({ token: server.issueToken(DAY) }) });
    expect(sink.warnings.size).toBe(0);
  });

  it("points out a server too old for mentions", async () => {
    const { adapter } = await connectedRig({ version: "5.5.2" });
    expect(await adapter.diagnose(signal)).toMatchObject([{ reason: expect.stringContaining("5.5.2") }]);
  });

  it("ends when the server stops taking its token, and heals on the next connection", async () => {
    const { server, send, ended, connect, room } = await listeningRig({ quirks: { expiryEndsSession: true } });
    server.expireTokens();
    await expect(send(textPart("one"))).rejects.toMatchObject({ kind: "account" });
    expect(await ended).toMatchObject({ kind: "account" });
    await connect();
    await send(textPart("one"));
    expect(await server.messages(room)).toHaveLength(1);
  });

  it("notices a socket that is open but dead, and only that", async () => {
    const clock = manualClock();
    const { server, ended } = await listeningRig({ host: { clock } });
    const nextPing = async () => {
      clock.advance(15_000);
      await until(() => clock.sleepers.size === 1);
    };
    // After one round trip the server has the bot's ping, and after two the bot has the pong.
    const pong = () => server.ping().then(server.ping);
    await pong();
    await nextPing();
    await pong();
    server.goSilent();
    await nextPing();
    clock.advance(15_000);
    expect(await ended).toMatchObject(failure("retry", "pings"));
  });

  it("pairs responses that come out of order", async () => {
    const { send, fault, server, room } = await connectedRig();
    const gate = Promise.withResolvers();
    fault("send", { kind: "stall", until: gate.promise });
    const slow = send(textPart("slow"));
    const quick = await send(textPart("quick"));
    gate.resolve();
    const expected = [
      { id: quick.id, text: "Bo: quick" },
      { id: (await slow).id, text: "Bo: slow" },
    ];
    expect(await server.messages(room)).toMatchObject(expected);
  });

  it("stops listening when told to, still sends, and leaves nothing on the signal", async () => {
    const { listen, send, room, adapter, server } = await connectedRig();
    const [stop, lasting] = [new AbortController(), new AbortController()];
    const { ended } = listen(stop.signal);
    stop.abort();
    expect(await ended).toBeUndefined();
    await send(textPart("last"), {}, { room, key: "k", signal: lasting.signal });
    expect(getEventListeners(lasting.signal, "abort")).toEqual([]);
    await Promise.all([adapter.disconnect(), adapter.disconnect()]);
    await until(() => server.openSockets() === 0);
    await expect(send(textPart("late"))).rejects.toMatchObject(failure("retry", "not connected"));
  });
});

describe.each(SERVERS)("rooms on %s", (_name, options) => {
  const use = (writes) => ({ reference: "", writes, encrypted: false, dryRun: false });

  it("finds a chat by id or title, among many, with one listing", async () => {
    const { adapter, server, room, calls } = await connectedRig(options);
    for (let index = 0; index < 120; index++) await server.createRoom(`Room ${index}`);
    const last = await server.createRoom("Отдел  продаж");
    expect(await adapter.findRoom(room.toUpperCase(), signal)).toBe(room);
    const found = await Promise.all(["Ops", "#отдел продаж"].map((title) => adapter.findRoom(title, signal)));
    expect(found).toEqual([room, last]);
    expect(calls("getChats")).toBe(3);
    const newer = await server.createRoom("Newer");
    expect(await adapter.findRoom("Newer", signal)).toBe(newer);
    expect(await adapter.listRooms(signal)).toHaveLength(123);
  });

  it("prefers the exact title, lists the candidates of an ambiguous one, and reports a missing one", async () => {
    const { adapter, server, room } = await connectedRig(options);
    const other = await server.createRoom("OPS");
    expect(await adapter.findRoom("OPS", signal)).toBe(other);
    const candidates = `${room} (Ops), ${other} (OPS)`;
    await expect(adapter.findRoom("ops", signal)).rejects.toMatchObject(failure("room", "2 chats", candidates));
    await expect(adapter.findRoom("Dev", signal)).rejects.toMatchObject(failure("room", '"Dev"', "add the bot"));
  });

  it("opens a chat only while the bot is in it", async () => {
    const { adapter, server, room } = await connectedRig(options);
    expect(await adapter.openRoom(room, use(true), signal)).toEqual({ id: room, title: "Ops" });
    server.removeMember(room, server.bot.id);
    for (const id of [room, "0".repeat(40)]) {
      await expect(adapter.openRoom(id, use(false), signal)).rejects.toMatchObject(failure("room", "", "add the bot"));
    }
  });

  it("knows whether the bot may post in a channel, however many are in it", async () => {
    const { adapter, server } = await connectedRig(options);
    const channel = await server.createRoom("News", { channel: true });
    server.removeMember(channel, server.bot.id);
    for (let index = 0; index < 250; index++) server.addMember(channel, `reader${index}@video.example.org`);
    server.addMember(channel, server.bot.id);
    await adapter.openRoom(channel, use(false), signal);
    await expect(adapter.openRoom(channel, use(true), signal)).rejects.toMatchObject(failure("room", "only read"));
    server.setRole(channel, server.bot.id, "writer");
    expect(await adapter.openRoom(channel, use(true), signal)).toMatchObject({ title: "News" });
  });
});

it("waits only once for a method that an old server leaves unanswered", async () => {
  const quirks = { answersUnknownMethods: false, firstParticipantPage: 0 };
  const { adapter, room, calls } = await connectedRig({ version: "5.5.0", quirks, tuning: { optional: 5 } });
  for (const _ of [1, 2]) await adapter.openRoom(room, { writes: true }, signal);
  expect(calls("getChatParticipant")).toBe(1);
});
