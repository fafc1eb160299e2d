import { buffer } from "node:stream/consumers";
import { expect, test, vi } from "vitest";
import { writeText } from "../../src/format/text.ts";
import { BORIS, failure, related, run, signal, spooled, textPart } from "../matrix/rig.ts";
import { path } from "../simulators/matrix/client.ts";
import { PASSWORD } from "../simulators/matrix/people.ts";
import { testAction } from "../support/adapter-harness.ts";
import { until } from "../support/until.ts";
import { addBot, CLEARTEXT, roomFor, SECRET, SERVICE, said, stored } from "./encryption-rig.ts";

const PLACE = { writtenAt: 0 };
const ALLOWED = { encrypted: true };

/** The adapter by itself, for what takes a hand on its clock or its state. */
export function inTheAdapter(stage) {
  async function scene(name, { encrypt = true, timing = {} } = {}) {
    const { world, ana } = stage;
    const { bot, account } = await addBot(world, name);
    const room = await roomFor(world, bot, ana);
    const values = new Map();
    const connect = (options = {}) =>
      run({ account: { ...account, encryption_secret: SECRET }, bot }, [room], { values, timing, ...options });
    async function start() {
      const running = await connect();
      await running.open(room, ALLOWED);
      await running.listen();
      await running.inStep(room);
      return running;
    }
    const first = await start();
    if (encrypt) await world.encrypt(room).then(() => ana.meets(room, bot.id));
    return { ...first, bot, room, values, connect, start };
  }

  test("a message waits for its key across a restart, has a stand-in meanwhile, and holds up no other", async () => {
    const { ana } = stage;
    const { room, values, start, ...first } = await scene("patient", { timing: { keyWait: 0 } });
    await ana.ask("delayKeys", room);
    const late = await ana.say(room, "hush, late");
    const withdrawn = await ana.say(room, "hush, withdrawn");
    await stage.world.post(room, ana.id, { text: "not encrypted" });
    await first.heard("not encrypted");
    await until(() => first.ofKind("post").length === 3, "the stand-ins");
    const unconnected = first.ofKind("post").filter(({ body }) => writeText(body).includes("could not read"));
    await until(() => first.sink.warnings.get(`unreadable ${room}`));
    expect(JSON.stringify([...values])).not.toMatch(CLEARTEXT);
    await stage.world.remove(room, ana.id, withdrawn);
    await until(() => first.ofKind("delete").some(({ target }) => target === unconnected[1].id));
    await first.stop().then(first.adapter.disconnect);

    await ana.ask("releaseKeys");
    const second = await start();
    await second.heard("hush, late");
    expect(second.sink.events).toMatchObject([{ id: late }, { kind: "delete", target: unconnected[0].id }]);
    expect([...values.keys()].filter((key) => key.includes("awaits"))).toEqual([]);
  });

  test("keeps a trail inside the ciphertext, reads another installation's, and outlives a garbled key message", async () => {
    const { world, ana } = stage;
    const { room, bot, adapter, heard, ofKind } = await scene("tracker");
    const { id } = await adapter.send(textPart("hush"), { ...PLACE, trail: ["abc"] }, testAction(room));
    expect((await stored(world, room)).find((it) => it.event_id === id).content).not.toHaveProperty(["chatspan.trail"]);
    const messages = { [bot.id]: { "*": { algorithm: 5, ciphertext: [1e300] } } };
    await world.owner.call("PUT", "/sendToDevice/m.room.encrypted/garbled", { messages });
    await ana.say(room, "hush, a copy", { "chatspan.key": "k", "chatspan.trail": ["def"] });
    await heard("hush, a copy");
    expect(ofKind("post").at(-1).trail).toEqual(["def"]);
  });

  test("refuses another person's ciphertext, an encrypted redaction, a cleartext edit and a changed file", async () => {
    const { world, ana } = stage;
    const { room, adapter, host, ofKind, heard } = await scene("wary", { timing: { keyWait: 0 } });
    const id = await ana.say(room, "hush, mine");
    const { content } = (await stored(world, room)).find((it) => it.event_id === id);
    await world.owner.send(room, "m.room.encrypted", content);
    await world.edit(room, ana.id, id, "forged");
    await until(() => host.logged.some(({ reason }) => /someone other|no known device/.test(reason)), "the report");
    expect(ofKind("post").filter(({ body }) => writeText(body).includes("mine"))).toMatchObject([{ id }]);

    await ana.ask("sendEncrypted", room, "m.room.redaction", { redacts: id });
    const [one, other] = [await ana.ask("upload", Buffer.from("one")), await ana.ask("upload", Buffer.from("two"))];
    await ana.say(room, "swapped", { msgtype: "m.file", filename: "a.txt", file: { ...one, url: other.url } });
    await heard("swapped");
    const stream = await adapter.files.open(ofKind("post").find((post) => post.files).files[0], signal);
    expect(await failure(buffer(stream))).toMatchObject({ kind: "refused" });
    expect([ofKind("edit"), ofKind("delete")]).toEqual([[], []]);
  });

  test("does not send a file that was uploaded before encryption; finds and fetches encrypted messages", async () => {
    const { world, ana } = stage;
    const { bot, room, adapter } = await scene("careful", { encrypt: false });
    const file = await spooled("hush.txt", "text/plain", Buffer.from("hush"));
    const part = { kind: "file", author: BORIS, file, upload: await adapter.files.upload(room, file, signal) };
    await world.encrypt(room);
    expect(await failure(adapter.send(part, PLACE, testAction(room)))).toMatchObject({ kind: "retry" });

    const action = testAction(room);
    const sent = await adapter.send(textPart("hush"), PLACE, action);
    expect(await adapter.findSent(textPart("hush"), PLACE, { since: 0 }, action)).toEqual(sent);
    expect(await ana.reads(room, bot.id)).toMatchObject([sent]);

    let longest = 40_000;
    while (!adapter.fits(textPart("x".repeat(longest)))) longest -= 50;
    await adapter.edit(sent, textPart("x".repeat(longest)), testAction(room));

    await ana.meets(room, bot.id);
    const id = await ana.say(room, "draft");
    await ana.say(room, "* final", { "m.new_content": said("final"), ...related("m.replace", id) });
    await until(async () => writeText((await adapter.fetchPost(room, id, signal)).body) === "final");
  });

  test("after a sign-out it is a new device, signed with the identity that it made", async () => {
    const { ana } = stage;
    const { bot, room, values, start, ...first } = await scene("reborn");
    await first.stop().then(first.adapter.disconnect);
    const { device } = [...values.values()].find((value) => value.token && value.device);
    const auth = { type: "m.login.password", identifier: { type: "m.id.user", user: bot.id }, password: PASSWORD };
    const identity = () =>
      bot.call("POST", "/keys/query", { device_keys: { [bot.id]: [] } }).then((it) => it.master_keys[bot.id].keys);
    const before = await identity();
    await bot.call("DELETE", path`/devices/${device}`, { auth });

    const second = await start();
    await second.adapter.send(textPart("hush, again"), PLACE, testAction(room));
    await ana.sees(room, bot.id, "hush, again");
    await until(async () => String(await ana.ask("devicesOf", bot.id)) === "true", "one signed device");
    expect(await identity()).toEqual(before);
    await ana.say(room, "hush, welcome");
    await second.heard("hush, welcome");
  });

  test("keeps an identity that is not its own, refuses a device with other keys, and a check makes none", async () => {
    const { world, eve } = stage;
    await eve.ask("makeIdentity");
    const room = await roomFor(world, world.bot, eve);
    const bot = await world.member(room, eve.id);
    const keys = () => bot.call("POST", "/keys/query", { device_keys: { [eve.id]: [] } });
    const before = await keys();
    const account = { platform: "matrix", url: world.url, access_token: bot.token, encryption_secret: SECRET };

    const first = await run({ account }, [room]);
    await first.open(room, { ...ALLOWED, dryRun: true });
    expect([await keys(), [...first.host.values.keys()].filter((key) => / (keys|device) /.test(key))]).toEqual([
      before,
      [],
    ]);
    await first.open(room, ALLOWED);
    await first.listen();
    await until(() => first.sink.warnings.has("cross-signing"));
    expect((await keys()).master_keys).toEqual(before.master_keys);

    const restored = await run({ account }, [room]);
    for (const dryRun of [true, false]) {
      const error = await failure(restored.open(room, { ...ALLOWED, dryRun }));
      expect([error.kind, error.cure]).toEqual(["room", expect.stringContaining("fresh login")]);
    }
  });

  test("an application service's bot takes over from its ghosts when encryption comes on", async () => {
    const { world, ana } = stage;
    const account = { platform: "matrix", url: world.url, appservice: SERVICE, encryption_secret: SECRET };
    const bot = { id: "@_chatspan_bot:synapse.test" };
    const room = await roomFor(world, bot, ana);
    const { adapter, open, listen, heard } = await run({ account, bot }, [room]);
    await open(room, ALLOWED).then(listen);
    const clear = await adapter.send(textPart("in the open"), PLACE, testAction(room));
    expect(clear.sender).toMatch(/^@_chatspan_slack/);

    await world.encrypt(room);
    await adapter.send(textPart("hush"), PLACE, testAction(room));
    await adapter.edit(clear, textPart("hush, edited"), testAction(room));
    await ana.sees(room, bot.id, "Boris: hush");
    await ana.sees(room, bot.id, "hush, edited");
    await ana.meets(room, bot.id);
    await ana.say(room, "hush back");
    await heard("hush back");
    expect(JSON.stringify(await stored(world, room))).not.toMatch(CLEARTEXT);
  });

  test("once the room's key is shared, a message costs one commit", async () => {
    const { room, adapter, host, stop } = await scene("thrifty");
    await stop();
    await adapter.send(textPart("first"), PLACE, testAction(room));
    const commits = vi.spyOn(host.state, "set");
    for (const text of ["second", "third"]) await adapter.send(textPart(text), PLACE, testAction(room));
    expect(commits).toHaveBeenCalledTimes(2);
  });

  test("two accounts in one process keep their keys apart", async () => {
    const { ana } = stage;
    for (const { room, bot, adapter, heard } of await Promise.all([scene("left"), scene("right")])) {
      await adapter.send(textPart(`hush from ${bot.id}`), PLACE, testAction(room));
      await ana.sees(room, bot.id, bot.id);
      await ana.say(room, "hush back");
      await heard("hush back");
    }
    expect("indexedDB" in globalThis).toBe(false);
  });
}
