import { randomBytes } from "node:crypto";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { testHost, testSink } from "../../../test/support/adapter-harness.ts";
import { decrypting, encrypting, fileKeySchema } from "./attachments.ts";
import * as device from "./device.ts";
import { deviceOwnership } from "./device-ownership.ts";
import { Encryption } from "./encryption.ts";
import { createKeyStore } from "./key-store.ts";
import { createKeyWatch } from "./key-watch.ts";
import { createLateKeys } from "./late-keys.ts";
import { sealFrom } from "./seal.ts";

const USER = "@bot:example.org";
const { signal } = new AbortController();
const seal = await sealFrom("the right secret", USER);

const done = (request) =>
  new Promise((resolve, reject) =>
    Object.assign(request, { onsuccess: () => resolve(request.result), onerror: reject }),
  );

describe("the key store", () => {
  /** Opens it as the crypto library would. */
  async function open({ state }) {
    const store = createKeyStore(state, seal, "keys ");
    const database = await store.open(() => {
      const request = indexedDB.open("crypto", 3);
      request.onupgradeneeded = () => request.result.createObjectStore("sessions").createIndex("by room", "room");
      return done(request);
    });
    return { store, table: () => database.transaction("sessions", "readwrite").objectStore("sessions") };
  }

  test("brings back what was saved, with its indexes, and shows none of it", async () => {
    const host = testHost();
    const { store, table } = await open(host);
    for (const key of ["kept", "changed", "deleted"]) await done(table().put({ room: "hush", key }, key));
    await store.save();
    await done(table().put({ room: "hush", key: Uint8Array.of(1) }, "changed"));
    await done(table().delete("deleted"));
    await store.save();
    await done(table().put({ room: "hush" }, "never saved"));

    const found = await done((await open(host)).table().index("by room").getAll("hush"));
    expect(found.map(({ key }) => (typeof key === "string" ? key : [...key]))).toEqual([[1], "kept"]);
    const rows = [...host.values].map(([name, value]) => name + Buffer.from(value, "base64"));
    expect(rows.join()).not.toMatch(/hush|kept/);
  });

  test("a commit that failed is made good by the next", async () => {
    const host = testHost();
    const { store, table } = await open(host);
    const { set } = host.state;
    await done(table().put({}, "first"));
    host.state.set = () => Promise.reject(new Error("no database"));
    await expect(store.save()).rejects.toThrow("no database");
    host.state.set = set;
    await store.save();
    expect(await done((await open(host)).table().getAllKeys())).toEqual(["first"]);
  });

  test("a damaged row stops the account", async () => {
    const host = testHost();
    await (await open(host)).store.save();
    host.values.set("keys other", "AAAA");
    await expect(open(host)).rejects.toMatchObject({ kind: "account", reason: expect.stringContaining("damaged") });
  });
});

test.each([
  ["another secret", "was not the one"],
  [undefined, "is missing"],
])("stored keys are not opened with %s, and no secret is generated in its place", async (secret, fault) => {
  const secrets = { find: async () => secret, generate: () => expect.unreachable() };
  const host = { ...testHost(), secrets };
  const ownership = deviceOwnership({ host, session: { user: USER, device: "D" }, settings: {} });
  host.values.set(ownership.rows.fingerprint, seal.close("fingerprint"));
  await expect(ownership.unlock(signal)).rejects.toMatchObject({
    kind: "account",
    reason: expect.stringContaining(fault),
  });
});

test("a device tells once that it has asked the server about devices", async () => {
  const api = { post: async () => ({ one_time_key_counts: { signed_curve25519: 50 }, device_keys: {} }) };
  const parts = { api, host: testHost(), session: { user: USER, device: "D" }, settings: {} };
  const opened = await device.openDevice(parts, deviceOwnership(parts), seal);
  onTestFinished(() => opened.close());
  expect(await opened.exchangeKeys(signal)).toBe(true);
  expect(await opened.exchangeKeys(signal)).toBe(false);
});

describe("a room that may be decrypted", () => {
  const ROOM = "!board";
  const sealed = (content) => ({
    type: "m.room.encrypted",
    event_id: "$sealed",
    sender: "@ana:example.org",
    origin_server_ts: 0,
    content: { payload: content && { type: "m.room.message", content } },
  });

  async function scene() {
    // A device whose ciphertext is the payload itself.
    const decrypt = (_room, { content: { payload } }) => (payload ? { payload } : { why: "no key" });
    const opening = vi.spyOn(device, "openDevice").mockResolvedValue({ publish: () => true, decrypt });
    onTestFinished(() => opening.mockRestore());
    const clock = { time: 0, now: () => clock.time, monotonic: () => clock.time };
    const host = testHost({ clock });
    const api = { call: async () => ({ device_keys: {} }) };
    const parts = { api, host, session: { user: USER, device: "D" }, settings: { encryption_secret: "a secret" } };
    const encryption = new Encryption(parts);
    const lateKeys = createLateKeys(host, parts.session, encryption, { keyWait: 1 });
    const sink = testSink(host, [ROOM], 0);
    createKeyWatch({ encryption }, lateKeys, sink, new AbortController());
    await encryption.admit(ROOM, { encrypted: true, dryRun: false }, signal);
    return { clock, host, encryption, lateKeys, sink };
  }

  test("is decrypted no more from the moment that the flag is taken back", async () => {
    const { encryption, sink } = await scene();
    const event = sealed({ body: "hush" });
    expect((await encryption.reveal(ROOM, event, signal)).content.body).toBe("hush");
    sink.mayDecrypt = () => false;
    expect([encryption.consentFor(ROOM), await encryption.reveal(ROOM, event, signal)]).toEqual([false, event]);
  });

  test("shows the encrypted edit of a message from before encryption", async () => {
    const { encryption } = await scene();
    const unsigned = { "m.relations": { "m.replace": sealed({ "m.new_content": { body: "final" } }) } };
    const event = { ...sealed(undefined), type: "m.room.message", content: { body: "draft" }, unsigned };
    const shown = await encryption.reveal(ROOM, event, signal);
    expect(shown.unsigned["m.relations"]["m.replace"].content["m.new_content"]).toEqual({ body: "final" });
  });

  test("reports an unreadable message even after it was held for weeks", async () => {
    const { clock, host, lateKeys, sink } = await scene();
    const review = () => lateKeys.review({ sink, signal, read: async () => [] });
    await lateKeys.decryptAll(ROOM, [sealed(undefined)], signal);
    sink.mayDecrypt = () => false;
    clock.time = 30 * 86_400_000;
    await review();
    sink.mayDecrypt = () => true;
    await review();
    expect(host.logged).toMatchObject([{ message: "cannot decrypt a Matrix event", event: "$sealed" }]);
  });
});

test("a file decrypts in any chunks, and fails at its end if one bit has changed", async () => {
  const bytes = randomBytes(1000);
  const through = (data, stream) => buffer(Readable.from([data.subarray(0, 7), data.subarray(7)]).pipe(stream));
  const cipher = encrypting();
  const encrypted = await through(bytes, cipher.stream);
  const key = fileKeySchema.parse(cipher.key());
  expect(encrypted).not.toEqual(bytes);
  expect(await through(encrypted, decrypting(key))).toEqual(bytes);
  encrypted[500] ^= 1;
  await expect(through(encrypted, decrypting(key))).rejects.toMatchObject({ kind: "refused" });
});
