import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { describe, expect, it, onTestFinished } from "vitest";
import { startServer } from "../../test/simulators/server.ts";
import { file } from "../../test/support/samples.ts";
import { scratchFolder } from "../../test/support/scratch.ts";
import { atTop, boris, doubt, inThread, said, signal, slackFixture } from "../../test/support/slack-fixture.ts";

const local = { name: "setup.exe", size: 3, path: join(scratchFolder(), "spooled") };
writeFileSync(local.path, "abc");
const COMPLETE = "files.completeUploadExternal";
const error = (code, status?) => ({ kind: "error", code, status });
const page = (status) => ({ kind: "proxy-page", status });

/** A fixture with one way to make each kind of request. */
async function requesting(options = {}) {
  const fixture = await slackFixture(options);
  const { adapter, room, say, action, intercept } = fixture;
  const post = await adapter.fetchPost(
    room,
    await say("", { file: file("a.png", Buffer.from("abc"), "image/png") }),
    signal,
  );
  const partOf = async () => ({
    kind: "file",
    author: boris,
    file: local,
    upload: await adapter.files.upload(room, local, signal),
  });
  const requests = {
    "auth.test": () => adapter.connect(signal),
    "chat.postMessage": () => adapter.send(said("hi"), atTop, action()),
    "reactions.add": () => adapter.reactions.add(post.id, "👍", action()),
    "conversations.history": () => adapter.history.hasOlder(room, Date.now(), signal),
    // For another room, or an upload that an earlier row has left would be used again.
    "/upload": () => adapter.files.upload("C0OTHER", local, signal),
    [COMPLETE]: async () => adapter.send(await partOf(), atTop, action()),
    "/files-pri": async () => buffer(await adapter.files.open(post.files[0], signal)),
  };
  /** The failure's kind, and what it says of an outage. */
  function outcome(method, fault) {
    intercept((request) => (request.method === method ? fault : undefined));
    return requests[method]().then(
      () => "done",
      ({ kind, outage }) => [kind, outage].join(" ").trim(),
    );
  }
  return { ...fixture, partOf, outcome };
}

describe("a failure's scope", () => {
  it("is the narrowest that the answer allows", async () => {
    const { outcome } = await requesting();
    const table = [
      ["chat.postMessage", error("service_unavailable"), "retry certain"],
      ["chat.postMessage", error("ratelimited"), "retry certain"],
      ["chat.postMessage", page(502), "unknown certain"],
      ["chat.postMessage", error("internal_error"), "unknown"],
      ["chat.postMessage", error("internal_error", 500), "unknown"],
      ["chat.postMessage", error("invented"), "unknown"],
      ["chat.postMessage", error("msg_too_long", 400), "refused"],
      ["chat.postMessage", page(413), "refused"],
      ["chat.postMessage", error("restricted_action_thread_locked"), "refused"],
      ["chat.postMessage", error("team_access_not_granted"), "room"],
      ["chat.postMessage", error("posting_to_channel_denied"), "room"],
      ["conversations.history", error("team_access_not_granted"), "room"],
      ["conversations.history", error("invented"), "retry"],
      ["auth.test", error("team_access_not_granted"), "account"],
      ["auth.test", error("invented"), "retry"],
      ["reactions.add", error("no_permission"), "refused"],
      [COMPLETE, error("posting_to_channel_denied"), "room"],
      [COMPLETE, error("slack_connect_blocked_file_type"), "refused"],
      [COMPLETE, error("not_in_channel"), "room"],
      [COMPLETE, error("invented"), "unknown"],
      ["/upload", error("invented"), "retry"],
      ["/upload", { kind: "unavailable" }, "retry certain"],
    ];
    for (const [method, fault, expected] of table)
      expect(await outcome(method, fault), `${method} ${JSON.stringify(fault)}`).toBe(expected);
  });

  it("is an outage for a proxy's page, whatever its status", async () => {
    const { outcome } = await requesting();
    for (const status of [200, 302, 401, 403, 404, 407, 500]) {
      for (const write of ["chat.postMessage", COMPLETE])
        expect(await outcome(write, page(status)), `${write} ${status}`).toBe("unknown likely");
      for (const other of ["auth.test", "conversations.history", "/upload", "/files-pri"])
        expect(await outcome(other, page(status)), `${other} ${status}`).toBe("retry likely");
    }
  });

  it.each(["not_in_channel", '{"error":"not_in_channel"}', "{", "{}", ""])(
    "is an outage for %j with 200",
    async (body) => {
      const server = await startServer({}, { request: async (_request, response) => void response.end(body) });
      onTestFinished(server.close);
      const { adapter, action } = await slackFixture({ settings: () => ({ api_url: server.url }), connects: false });
      await expect(adapter.send(said("hi"), atTop, action())).rejects.toMatchObject({
        kind: "unknown",
        outage: "likely",
      });
    },
  );

  it("leaves a visible message unsigned rather than in doubt", async () => {
    const { adapter, say, action, shown, intercept } = await slackFixture({ quirks: { overrideOnBroadcast: false } });
    const [placement, doubted] = [inThread(await say("root"), true), action()];
    const failing = (fault) => intercept(({ method }) => (method === "chat.update" ? fault : undefined));
    failing(error("invented"));
    await adapter.send(said("one"), placement, action());
    failing({ kind: "unavailable" });
    await expect(adapter.send(said("two"), placement, doubted)).rejects.toMatchObject({
      kind: "unknown",
      outage: "certain",
    });
    failing(error("internal_error"));
    expect(await adapter.findSent(said("two"), placement, doubt(), doubted)).toEqual({ id: (await shown())[2].id });
  });

  it("opens a channel that Slack lists but will not describe", async () => {
    const { adapter, room, failOnce } = await slackFixture();
    failOnce("conversations.info", error("internal_error"));
    expect(await adapter.openRoom(room, { writes: true }, signal)).toEqual({ id: room, title: "#general" });
  });
});

describe("what never ends", () => {
  it("is given up: an answer that trickles", async () => {
    const { adapter, action, intercept } = await slackFixture({ timing: { silenceMs: 300 }, connects: false });
    intercept(() => ({ kind: "trickle" }));
    const requests = [adapter.connect(signal), adapter.send(said("hi"), atTop, action())];
    for (const { reason } of await Promise.allSettled(requests))
      expect(reason).toMatchObject({ outage: "likely", message: expect.stringContaining("TIMEOUT") });
  });

  it("is given up: a transfer that trickles", async () => {
    const { adapter, slack, room, ana, intercept } = await slackFixture({ timing: { silenceMs: 1000 } });
    const post = await adapter.fetchPost(room, slack.shareAs(room, ana, file("a.bin"), { size: null }), signal);
    intercept(({ method }) => (method.startsWith("/") ? { kind: "trickle" } : undefined));
    const transfers = [
      adapter.files.upload(room, local, signal),
      adapter.files.open(post.files[0], signal).then(buffer),
    ];
    for (const { reason } of await Promise.allSettled(transfers))
      expect(reason).toMatchObject({ kind: "retry", message: expect.stringContaining("TIMEOUT") });
  });

  it("is given up: a listing", async () => {
    const { adapter, room, say, action } = await slackFixture({ quirks: { endlessPages: true } });
    await say("hi");
    const failure = { kind: "retry", message: expect.stringContaining("do not end") };
    await expect(Array.fromAsync(adapter.history.read(room, { since: 0, threads: [] }, signal))).rejects.toMatchObject(
      failure,
    );
    await expect(adapter.findSent(said("hi"), atTop, doubt(), action())).rejects.toMatchObject(failure);
    await expect(adapter.listRooms(signal)).rejects.toMatchObject(failure);
  });
});

describe("an upload whose completion keeps failing", () => {
  /** Tries as the relay does, and resolves to the last outcome. */
  async function tries(count, { adapter, partOf }, action) {
    let outcome: { id?: string; kind?: string } | undefined;
    for (let n = 0; n < count && !outcome?.id && outcome?.kind !== "refused"; n++) {
      const part = await partOf();
      outcome = await adapter.send(part, atTop, action).catch((failure) => failure);
      if (outcome.kind === "unknown") expect(await adapter.findSent(part, atTop, doubt(), action)).toBe("absent");
    }
    return outcome;
  }
  const settings = () => ({ settle_time: 0 });

  it.each([false, true])("is made once, and shown when Slack relents (Slack knows of it: %s)", async (knows) => {
    const fixture = await requesting({
      settings,
      timing: { sharePollMs: 5 },
      quirks: { showsUnfinishedUploads: knows },
    });
    const action = fixture.action();
    fixture.intercept(({ method }) => (method === COMPLETE ? error("internal_error") : undefined));
    expect(await tries(6, fixture, action)).toMatchObject({ kind: "unknown" });
    fixture.intercept();
    const { id } = await tries(1, fixture, action);
    expect((await fixture.shown()).slice(1)).toMatchObject([{ id, file: { name: "setup.exe" } }]);
    expect(fixture.count("/upload")).toBe(1);
  });

  it("is made three times if each failure spends it, and then refused", async () => {
    const fixture = await requesting({ settings, quirks: { unscannable: "setup.exe" } });
    expect(await tries(20, fixture, fixture.action())).toMatchObject({ kind: "refused" });
    expect(fixture.count("/upload")).toBe(3);
  });
});
