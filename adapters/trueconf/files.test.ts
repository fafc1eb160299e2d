import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { afterAll, describe, expect, it, onTestFinished } from "vitest";
import { startServer } from "../../test/simulators/server.ts";
import { testAction } from "../../test/support/adapter-harness.ts";
import { sha256 } from "../../test/support/samples.ts";
import { connectedRig, postMany, SERVERS, signal } from "../../test/support/trueconf-rig.ts";
import { until } from "../../test/support/until.ts";

const BYTES = Buffer.from(Array.from({ length: 200_000 }, (_, index) => index % 251));
const UPLOAD = "/bridge/api/client/v1/files";

const folder = mkdtempSync(join(tmpdir(), "chatspan-trueconf-"));
const path = join(folder, "spooled");
writeFileSync(path, BYTES);
afterAll(() => rmSync(folder, { recursive: true }));

const local = (name, more = {}) => ({ name, path, size: BYTES.length, ...more });

async function staged({ adapter, room }, file) {
  return { kind: "file", file, upload: await adapter.files.upload(room, file, signal) };
}

async function posted({ server, room, ana, adapter }, draft = {}) {
  const file = { name: "map.png", mimeType: "image/png", bytes: BYTES };
  const id = await server.post(room, ana, { text: "", file, ...draft });
  const [reference] = (await adapter.fetchPost(room, id, signal)).files;
  return { id, open: () => adapter.files.open(reference, signal) };
}

/** Puts `serve` in the place of the server's answer to a download. */
async function servingInstead(rig, serve) {
  const impostor = await startServer({}, { request: async (_request, response) => serve(response) });
  onTestFinished(() => impostor.close());
  rig.host.network.dispatcher = rig.host.network.dispatcher.compose(
    (dispatch) => (options, handler) => dispatch({ ...options, origin: impostor.url }, handler),
  );
  return impostor;
}

describe.each(SERVERS)("files on %s", (_name, options) => {
  it("go up with their bytes, name and reply, and images with a preview", async () => {
    const rig = await connectedRig(options);
    const [replyTo] = await postMany(rig, 1);
    const files = [
      local("схема 1.qxz"),
      local("plan.png", { mimeType: "image/png" }),
      local("cat.webp", { mimeType: "image/webp", role: "sticker" }),
      local('../a"b\r\n\0\ud83d.txt', { mimeType: "text/plain\r\nX: y" }),
      local(`${"я".repeat(300)}.pdf`),
      local(" "),
    ];
    for (const file of files) await rig.send(await staged(rig, file), { replyTo });
    const [, ...messages] = await rig.server.messages(rig.room);
    for (const message of messages) expect(message).toMatchObject({ replyTo, file: { sha256: sha256(BYTES) } });
    expect(messages.map(({ file }) => [file.name, file.mimeType, file.inline])).toEqual([
      ["схема 1.qxz", "application/octet-stream", false],
      ["plan.png", "image/png", true],
      ["cat.webp", "image/webp", true],
      [".._a_b \ufffd.txt", "text/plain", false],
      [`${"я".repeat(199)}….pdf`, "application/octet-stream", false],
      ["file", "application/octet-stream", false],
    ]);
  });

  it("come down once their sender has finished, from the configured address only", async () => {
    const internal = await startServer({}, { request: async (_request, response) => void response.end() });
    onTestFinished(() => internal.close());
    const rig = await connectedRig({ ...options, downloadOrigin: internal.url });
    const { id, open } = await posted(rig, { uploading: true });
    await expect(open()).rejects.toMatchObject({ kind: "retry" });
    rig.server.setFileState(rig.room, id, "ready");
    expect(sha256(await buffer(await open()))).toBe(sha256(BYTES));
    expect(internal.openConnections()).toBe(0);
    rig.server.setFileState(rig.room, id, "gone");
    await expect(open()).rejects.toMatchObject({ kind: "gone" });
  });

  it("are found by name and size when the answer to their send is lost", async () => {
    const rig = await connectedRig(options);
    const part = await staged(rig, local("a:b.txt"));
    rig.fault("send", { kind: "fail-after" });
    await expect(rig.send(part)).rejects.toMatchObject({ kind: "unknown" });
    const doubt = { since: Date.now() - 60_000, claimed: async () => new Set() };
    const find = (file) => rig.adapter.findSent({ ...part, file }, {}, doubt, testAction(rig.room));
    expect(await find(part.file)).toEqual({ id: (await rig.server.messages(rig.room))[0].id });
    expect([await find(local("c.txt")), await find(local("a:b.txt", { size: 1 }))]).toEqual(["absent", "absent"]);
  });

  it("are refused for good when the server's limits forbid them", async () => {
    const rig = await connectedRig({ ...options, maxFileSize: 1000 });
    await expect(staged(rig, local("demo.mp4"))).rejects.toMatchObject({ kind: "refused" });
  });
});

describe("uploads", () => {
  it("meet an objection beforehand, by the limits as they stand", async () => {
    const { adapter, server, fault } = await connectedRig({ maxFileSize: 1_500_000 });
    const objection = (name, size) => adapter.files.objection({ name, size }, signal);
    expect(await objection("demo.mp4", 2_000_000)).toBe("the TrueConf server takes files of up to 1.5 MB");
    expect(await objection("demo.mp4", 1_500_000)).toBeUndefined();
    const forbidden = "the TrueConf server does not allow this type of file";
    server.settings.extensions = { mode: "block", list: [".EXE"] };
    expect([await objection("Setup.exe"), await objection("annexe")]).toEqual([forbidden, undefined]);
    server.settings.extensions = { mode: "allow", list: ["pdf"] };
    expect([await objection("a.PDF"), await objection("README")]).toEqual([undefined, forbidden]);
    fault("getFileUploadLimits", { kind: "unavailable" });
    expect(await objection("README")).toBeUndefined();
  });

  it("are asked for again, once, when they have not outlived the connection", async () => {
    const rig = await connectedRig({ quirks: { uploadsOutliveConnection: false } });
    const [part, action] = [await staged(rig, local("a.txt")), testAction(rig.room)];
    await rig.connect();
    await expect(rig.send(part, {}, action)).rejects.toMatchObject({ kind: "retry" });
    await expect(rig.send(part, {}, action)).rejects.toMatchObject({ kind: "gone" });
  });

  it.each([
    [true, "string"],
    [false, "refused"],
  ])("of nothing end as the server decides", async (acceptsEmptyFiles, expected) => {
    const rig = await connectedRig({ quirks: { acceptsEmptyFiles } });
    writeFileSync(join(folder, "empty"), "");
    const outcome = staged(rig, local("a.txt", { path: join(folder, "empty"), size: 0 }));
    expect(await outcome.then(({ upload }) => typeof upload).catch((error) => error.kind)).toBe(expected);
  });

  it.each([
    [{ kind: "unavailable" }, "retry"],
    [{ kind: "lose-response" }, "retry"],
    [{ kind: "refuse" }, "refused"],
  ])("that meet %j fail as %s, and show nothing", async (fault, kind) => {
    const rig = await connectedRig();
    rig.fault(UPLOAD, fault);
    await expect(staged(rig, local("inv.pdf"))).rejects.toMatchObject({ kind });
    expect(await rig.server.messages(rig.room)).toEqual([]);
  });
});

describe("downloads", () => {
  const html = { "content-type": "text/html" };

  it.each([
    ["a login page", (response) => response.writeHead(200, { ...html, "content-length": 2 }).end("no"), "retry"],
    ["a page of no stated length", (response) => response.writeHead(200, html).end(BYTES), "retry"],
    ["too few bytes", (response) => response.writeHead(200).end("abc"), "retry"],
    ["too many bytes", (response) => response.writeHead(200).end(Buffer.concat([BYTES, BYTES])), "retry"],
    ["a cut connection", (response) => response.write("abc", () => response.destroy()), "retry"],
    ["a 503", (response) => response.writeHead(503, html).end("later"), "retry"],
    ["not ready", (response) => response.writeHead(400).end('{"error":311}'), "retry"],
    ["not found", (response) => response.writeHead(400).end('{"error":404}'), "gone"],
    ["a 403", (response) => response.writeHead(403, html).end("no"), "retry"],
    ["a redirect", (response) => response.writeHead(302, { location: "/login" }).end(), "retry"],
  ])("never pass %s off as the file", async (_what, serve, kind) => {
    const rig = await connectedRig();
    const { open } = await posted(rig);
    await servingInstead(rig, serve);
    const error = await open()
      .then(buffer)
      .catch((thrown) => thrown);
    expect(error.kind).toBe(kind);
    expect(error.reason).not.toContain("token");
  });

  it("free their connection when the reader gives up", async () => {
    const rig = await connectedRig();
    const { open } = await posted(rig);
    let isClosed = false;
    await servingInstead(rig, (response) => response.on("close", () => (isClosed = true)).write("abc"));
    (await open()).destroy();
    expect(await until(() => isClosed)).toBe(true);
  });
});

it("gives up a transfer that stands still, either way", async () => {
  const rig = await connectedRig({ tuning: { stall: 1 } });
  const { open } = await posted(rig);
  await servingInstead(rig, (response) => response.req.method === "GET" && response.write("abc"));
  const transfers = await Promise.allSettled([open().then(buffer), staged(rig, local("a.txt"))]);
  const stalled = { reason: { kind: "retry", reason: expect.stringContaining("TIMEOUT") } };
  expect(transfers).toMatchObject([stalled, stalled]);
});
