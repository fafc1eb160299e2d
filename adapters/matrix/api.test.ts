import { buffer } from "node:stream/consumers";
import { describe, expect, onTestFinished, test } from "vitest";
import { adapterFor, failure, numbered, run, scene, signal, spooled, textPart } from "../../test/matrix/rig.ts";
import { simulate } from "../../test/matrix/simulate.ts";
import { PASSWORD } from "../../test/simulators/matrix/people.ts";
import { startServer } from "../../test/simulators/server.ts";
import { testAction } from "../../test/support/adapter-harness.ts";
import { manualClock } from "../../test/support/manual-clock.ts";
import { privateCa } from "../../test/support/tls.ts";
import { until } from "../../test/support/until.ts";

async function serve(handle) {
  const server = await startServer({}, { request: async (request, response) => handle(request, response) });
  onTestFinished(server.close);
  return server;
}

const byPassword = (world, password = PASSWORD) => ({
  platform: "matrix",
  url: world.url,
  username: "bridge",
  password,
});

describe("a server unlike Synapse", () => {
  test.each([
    {},
    { checksRelations: false },
    { redactsInBothPlaces: false },
    { listsEditsOfRedacted: true },
    { timelineCap: 2, pageCap: 2 },
    { syncCacheMs: 0 },
    { historyOnJoin: false },
    { sendsMembers: false },
    { emptyPages: true, timelineCap: 2 },
    { overlappingPages: true, timelineCap: 2, pageCap: 2 },
    { remembersTransactions: false },
    { echoesTransactionId: false },
    { uploadNeedsLength: false },
  ])("carries a conversation with %j", async (quirks) => {
    const world = await simulate(quirks);
    for (const version of ["10", "11"]) {
      const first = await scene(world, { room: { version } });
      const { adapter, room, ana, say, send, since } = first;
      const action = testAction(room);
      const sent = await send(textPart("v1"), {}, action);
      for (const text of ["v2", "v3", "v4"]) await adapter.edit(sent, textPart(text), testAction(room));
      expect(await adapter.findSent(textPart("v1"), {}, { since }, action)).toEqual(sent);
      await adapter.remove(sent, testAction(room));
      await send(textPart("orphan"), { thread: { root: "$unknown", latest: "$unknown" } });
      await adapter.files.upload(room, await spooled("a", undefined, Buffer.from("a")), signal);
      expect(JSON.stringify(await world.events(room))).not.toMatch(/Boris: v\d/);
      await first.stop();

      const deleted = await say("deleted");
      for (const text of numbered(7)) await say(text);
      await world.remove(room, ana, deleted);
      const second = await run(world, [room], { since, values: first.host.values });
      await second.listen();
      await until(() => second.ofKind("delete").length > 0);
      expect(second.texts()).toEqual(numbered(7));
      expect(second.ofKind("post")[0].author.name).toBe("Ana");
      expect(second.ofKind("delete")[0].target).toBe(deleted);
      await second.stop();
    }
  });

  test.each([
    ["both", 2000],
    ["header", 2000],
    ["body", 1500],
    ["neither", undefined],
  ])("a rate limit with its wait in %s is a retry after %s ms", async (retryAfterIn, retryAfterMs) => {
    const world = await simulate({ retryAfterIn });
    const { send } = await scene(world, { listen: false });
    world.breaking(/send/, { kind: "rate-limit", retryAfterMs: 1500 });
    expect(await failure(send(textPart("hi")))).toMatchObject({ kind: "retry", retryAfterMs });
  });

  test("Synapse's own rate limit comes with the way to lift it", async () => {
    const world = await simulate();
    const { send } = await scene(world, { listen: false });
    world.quirks.messageRate = { perSecond: 0.001, burst: 1 };
    await send(textPart("one"));
    expect((await failure(send(textPart("two")))).cure).toContain("lift the bot's rate limit");
  });

  test("a rationed login comes with its wait", async () => {
    const world = await simulate();
    world.breaking(/login/, { kind: "rate-limit", retryAfterMs: 300_000 });
    const { adapter } = adapterFor({ platform: "matrix", url: world.url, username: "bridge", password: "any" });
    const cure = expect.stringContaining("wait 300 s");
    expect(await failure(adapter.connect(signal))).toMatchObject({ kind: "retry", retryAfterMs: 300_000, cure });
  });

  test("an old server is reported, and an invitation is still seen from outside", async () => {
    const world = await simulate({ specVersion: 10 });
    const { adapter, open } = await run(world, []);
    expect(await adapter.diagnose(signal)).toMatchObject([
      { reason: expect.stringContaining("older than Matrix 1.11") },
    ]);
    expect((await open(await world.createRoom("Invited"), { dryRun: true })).title).toBe("Invited");
    expect(await failure(open("!other", { dryRun: true }))).toMatchObject({ kind: "room" });
    expect(await adapter.files.objection({ size: 1 }, signal)).toBeUndefined();
    expect(await failure(adapter.files.open({ source: { url: "mxc://a/b" } }, signal))).toMatchObject({
      kind: "refused",
    });
  });

  test("a server with only single sign-on asks for a token", async () => {
    const { adapter } = adapterFor(byPassword(await simulate({ passwordLogin: false })));
    expect(await failure(adapter.connect(signal))).toMatchObject({
      kind: "account",
      cure: expect.stringContaining("access_token"),
    });
  });
});

describe("connecting", () => {
  test.each([true, false])(
    "a soft logout heals on the same device (old tokens end: %s)",
    async (loginEndsOldTokens) => {
      const world = await simulate({ loginEndsOldTokens });
      const account = { ...byPassword(world), access_token: undefined };
      const self = await scene(world, { account });
      const action = testAction(self.room);
      const sent = await self.send(textPart("once"), {}, action);
      world.revokeTokens(world.bot.id, { soft: true });
      expect(await self.ended).toMatchObject({ kind: "account" });
      await self.adapter.connect(signal);
      expect(await self.send(textPart("once"), {}, action)).toEqual(sent);
    },
  );

  test("a refused password is not tried again and again", async () => {
    const [world, clock] = [await simulate(), manualClock()];
    const { adapter } = adapterFor(byPassword(world, "wrong"), { clock });
    for (const wait of [0, 60_000, 600_000]) {
      clock.advance(wait);
      expect(await failure(adapter.connect(signal))).toMatchObject({ kind: "account" });
    }
    expect(world.asked(/login/)).toHaveLength(2);
  });

  test("an outage costs no login", async () => {
    const world = await simulate();
    const { adapter } = adapterFor(byPassword(world));
    await adapter.connect(signal);
    world.breaking(/whoami/, { kind: "unavailable" });
    expect(await failure(adapter.connect(signal))).toMatchObject({ kind: "retry" });
    expect(world.asked(/login/)).toHaveLength(1);
  });

  test("it tells the server's clock from ours", async () => {
    const { adapter } = adapterFor((await simulate()).account, { clock: manualClock(Date.now() - 3_600_000) });
    expect(Math.round((await adapter.connect(signal)).clockSkewMs / 600_000)).toBe(6);
  });

  test("a private CA is trusted only when it is named", async () => {
    const ca = await privateCa();
    onTestFinished(ca.remove);
    const world = await simulate({}, { tls: ca });
    expect((await failure(adapterFor(world.account).adapter.connect(signal))).cure).toContain("ca_file");
    const { adapter, room } = await scene(world, { network: { ca_file: ca.caFile } });
    const source = await adapter.files.upload(room, await spooled("a", undefined, Buffer.from("abc")), signal);
    expect(String(await buffer(await adapter.files.open({ source }, signal)))).toBe("abc");
  });

  test.each([
    ["a web page", (response) => response.end("<html>")],
    ["a redirect", (response) => response.writeHead(307, { location: "/elsewhere" }).end()],
  ])("%s in place of the API points at the url, and is not followed", async (_, answer) => {
    const paths = [];
    const { url } = await serve((request, response) => paths.push(request.url) && answer(response));
    expect((await failure(adapterFor(byPassword({ url })).adapter.connect(signal))).cure).toContain("Set url");
    expect(paths).toEqual(["/_matrix/client/v3/login"]);
  });

  test("an answer that stops halfway runs out of time", async () => {
    const { url } = await serve((_, response) => response.write("{"));
    const { adapter } = adapterFor(byPassword({ url }), { timing: { request: 50 } });
    expect(await failure(adapter.connect(signal))).toMatchObject({ kind: "retry" });
  });

  test("a token with a stray character is named as the cause, and not quoted", async () => {
    const { adapter } = adapterFor({ ...(await simulate()).account, access_token: "syt_сек рет" });
    expect(await failure(adapter.connect(signal))).toMatchObject({ kind: "account", cure: "Copy access_token again." });
  });
});

describe("sending", () => {
  test.each([
    ["lose-response", "unknown", 1],
    ["fail-after", "unknown", 1],
    ["unavailable", "unknown", 0],
    ["refuse", "refused", 0],
  ])("%s is %s, is not retried, and can be settled", async (kind, expected, made) => {
    const world = await simulate({ remembersTransactions: false });
    const { adapter, room, since, send } = await scene(world, { listen: false });
    const action = testAction(room);
    world.breaking(/send/, { kind });
    expect(await failure(send(textPart("ready"), {}, action))).toMatchObject({ kind: expected });
    const messages = await world.messages(room);
    expect([messages.length, world.asked(/send/).length]).toEqual([made, 1]);
    expect(await adapter.findSent(textPart("ready"), {}, { since }, action)).toEqual(
      made ? { id: messages[0].id } : "absent",
    );
  });

  test("a failure before the send itself is a plain retry", async () => {
    const world = await simulate();
    const { send } = await scene(world, { listen: false });
    await world.setDown(true);
    expect(await failure(send(textPart("hi")))).toMatchObject({ kind: "retry" });
  });
});

describe("downloads", () => {
  const file = { name: "map.png", mimeType: "image/png", source: { url: "mxc://hs.test/id" } };
  const answer = (status, headers, body = "") => ({ status, headers, body: Buffer.from(body) });
  const matrixError = (status, errcode) =>
    answer(status, { "content-type": "application/json" }, JSON.stringify({ errcode }));

  async function opening(given, timing = {}) {
    const world = await simulate();
    world.media.set(file.source.url, given);
    const { adapter } = await run(world, [], { timing });
    return adapter.files.open(file, signal);
  }

  test.each([
    ["a sign-in page", answer(200, { "content-type": "text/html" }, "<html>"), "retry"],
    ["a file that is still being uploaded", matrixError(504, "M_NOT_YET_UPLOADED"), "retry"],
    ["a file too large to fetch from its server", matrixError(403, "M_TOO_LARGE"), "refused"],
    ["a proxy's refusal", answer(403, { "content-type": "text/html" }, "<html>"), "retry"],
    ["an ended token", matrixError(401, "M_UNKNOWN_TOKEN"), "account"],
    ["a circle of redirects", answer(307, { location: "id" }), "refused"],
  ])("%s is never the file", async (_, given, kind) => {
    expect(await failure(opening(given))).toMatchObject({ kind });
  });

  test("a redirect is followed without the token", async () => {
    const storage = await serve((request, response) => response.end(`token: ${request.headers.authorization}`));
    expect(String(await buffer(await opening(answer(307, { location: storage.url }))))).toBe("token: undefined");
  });

  test.each([
    ["stalls", () => {}],
    ["breaks off", (response) => response.socket.end()],
  ])("a file that %s fails, to be tried again", async (_, then) => {
    const storage = await serve((_request, response) => {
      response.writeHead(200, { "content-length": 100 }).write("half", () => then(response));
    });
    const reading = opening(answer(307, { location: storage.url }), { stall: 300 }).then(buffer);
    expect(await failure(reading)).toMatchObject({ kind: "retry" });
  });

  test("a file that is put down frees its connection", async () => {
    const storage = await serve((_, response) => response.write("endless"));
    (await opening(answer(307, { location: storage.url }))).destroy();
    await until(() => storage.openConnections() === 0);
  });

  test("an address that is not plain media is not asked for", async () => {
    const world = await simulate();
    const { adapter } = await run(world, []);
    world.requests.length = 0;
    for (const url of [undefined, world.url, "mxc://../config", "mxc://hs.test/a/../b"]) {
      expect(await failure(adapter.files.open({ ...file, source: { url } }, signal))).toMatchObject({
        kind: "refused",
      });
    }
    expect(world.requests).toEqual([]);
  });
});
