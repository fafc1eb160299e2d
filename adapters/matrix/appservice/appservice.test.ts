import * as fc from "fast-check";
import { describe, expect, onTestFinished, test } from "vitest";
import { parse } from "yaml";
import { plain } from "../../../src/format/tree.ts";
import { startServer } from "../../../test/simulators/server.ts";
import { testHost } from "../../../test/support/adapter-harness.ts";
import { until } from "../../../test/support/until.ts";
import { SyncLoop } from "../sync-loop.ts";
import { ghostOf, personOf } from "./ghost-ids.ts";
import { resolveGhosts } from "./mentions.ts";
import { servicePushes } from "./pushes.ts";
import { registrationFile } from "./registration.ts";
import { createService } from "./service.ts";

describe("a ghost's id", () => {
  test("is valid, and leads back to its person", () => {
    const part = fc.string({
      unit: fc.oneof(fc.constantFrom(..."aZ_-=:.2d"), fc.string({ unit: "binary", maxLength: 1, minLength: 1 })),
      minLength: 1,
      maxLength: 8,
    });
    const property = fc.property(part, part, (realm, id) => {
      const ghost = ghostOf({ realm, id }, "x.org:8448");
      expect(ghost).toMatch(/^@_chatspan_[a-z\d._=-]+:x\.org:8448$/);
      expect(personOf(ghost, "x.org:8448")).toEqual({ realm, id });
    });
    fc.assert(property, { seed: 8 });
  });

  test.each(["@_chatspan_slack-_u1:other.org", "@_chatspan_bot:x.org", "@_chatspan_slack-=61:x.org"])(
    "is not %s",
    (user) => expect(personOf(user, "x.org")).toBeUndefined(),
  );

  test("is a hash when too long, and a mention of it is resolved from the stored record", async () => {
    const person = { realm: "trueconf:video.example.org", id: "я".repeat(60) };
    const id = ghostOf(person, "x.org");
    expect(id).toMatch(/^@_chatspan_[\da-f]{40}:x\.org$/);
    const session = { hasGhosts: true, server: "x.org", isGhost: (user) => user === id };
    const state = { get: async (key) => (key === `${id} ghost` ? { ...person, profile: {}, rooms: {} } : undefined) };
    const read = (text) =>
      resolveGhosts(plain(text), { "m.mentions": { user_ids: [id] } }, () => "Ян", { session, state });
    expect((await read("@Ян, привет"))[0].content).toMatchObject([{ type: "user", ...person }, { text: ", привет" }]);
    expect(await read("Январь")).toEqual(plain("Январь"));
  });
});

test("the registration claims the ghosts, and the bot's name letter for letter", () => {
  const { namespaces } = parse(registrationFile({ username: "@chat.span+1:x.org" }, { id: "chatspan" }, null));
  const claims = (user) => namespaces.users.some(({ regex }) => new RegExp(regex).test(user));
  expect(
    ["@chat.span+1:x.org", "@_chatspan_a-b:x.org", "@chatxspan+1:x.org", "@chat.span+12:x.org"].map(claims),
  ).toEqual([true, true, false, false]);
});

test.each([
  ["ConnectionRefusedError: Connection was refused by other side", 1],
  ["AlreadyCalled: Tried to cancel an already-called event.", 0],
  ["AlreadyCancelled: Tried to cancel an already-cancelled event.", 0],
])("a ping that Synapse ends with %j shows %i problems", async (error, count) => {
  const answer = JSON.stringify({ errcode: "M_CONNECTION_FAILED", error });
  const request = async (_, response) => response.writeHead(502, { "content-type": "application/json" }).end(answer);
  const server = await startServer({}, { request });
  onTestFinished(server.close);
  const service = createService(server.url, { id: "chatspan", as_token: "as" }, { ...testHost(), http: {} }, 20_000);
  expect(await service.diagnose(new AbortController().signal)).toHaveLength(count);
});

describe("a push", () => {
  const request = (body, more = {}) => ({
    method: "PUT",
    path: "/_matrix/app/v1/transactions/1",
    query: new URLSearchParams(),
    headers: { authorization: "Bearer right" },
    body: Buffer.from(body),
    ...more,
  });

  test.each([
    [401, { headers: {} }],
    [403, { headers: { authorization: "Bearer wrong" } }],
    [403, { query: new URLSearchParams({ access_token: "wrong" }) }],
    [200, { headers: {}, query: new URLSearchParams({ access_token: "right" }), path: "/transactions/1" }],
    [200, { method: "POST", path: "/_matrix/app/v1/ping" }],
    [404, { method: "GET", path: "/_matrix/app/v1/rooms/%23a" }],
    [400, { body: Buffer.from("{") }],
  ])("gets %i with %o", async (status, more) => {
    const response = await servicePushes("right", new SyncLoop()).handle(
      request('{"events":[]}', more),
      expect.unreachable,
    );
    expect(response.status).toBe(status);
  });

  test("passes on only which rooms have news from others", async () => {
    const said = { room_id: "!a", content: { body: "secret" } };
    const events = [said, 7, said, { room_id: "!b", content: { "chatspan.key": "k" } }];
    const forwarded = [];
    await servicePushes("right", new SyncLoop()).handle(request(JSON.stringify({ events })), (...it) =>
      forwarded.push(it),
    );
    expect(forwarded).toEqual([[{}, "!a"]]);
  });

  test("cuts the long poll short, and is done only when the next sync is committed", async () => {
    const syncLoop = new SyncLoop();
    const stop = new AbortController();
    const commits = [];
    const sync = (awaited, signal) =>
      awaited ? Promise.resolve("news") : new Promise((_, reject) => signal.addEventListener("abort", reject));
    const running = syncLoop.repeat(
      sync,
      () => new Promise((resolve, reject) => commits.push({ resolve, reject })),
      stop.signal,
    );
    const { receive } = servicePushes("right", syncLoop);
    const done = [];
    receive().then(() => done.push("first"));
    await until(() => commits[0]);
    const second = receive();
    expect(done).toEqual([]);
    commits[0].resolve();
    await until(() => commits[1]);
    expect(done).toEqual(["first"]);
    commits[1].reject(new Error("the database is gone"));
    await Promise.all([expect(second).rejects.toThrow("stopped"), expect(running).rejects.toThrow("database")]);
    await expect(receive()).rejects.toThrow("not running");
  });
});
