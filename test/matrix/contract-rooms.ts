import { expect, test } from "vitest";
import { path } from "../simulators/matrix/client.ts";
import { testAction } from "../support/adapter-harness.ts";
import { until } from "../support/until.ts";
import { failure, numbered, run, scene, signal, textPart, timeNow, use } from "./rig.ts";

export function roomsContract(world): void {
  const membership = async (room) => (await world.owner.state(room, "m.room.member", world.bot.id))?.membership;
  const held = (words) => ({ kind: "room", reason: expect.stringContaining(words), cure: expect.any(String) });
  const fromBridge = async (room) => (await world.messages(room)).filter((it) => it.fromBridge).map((it) => it.text);

  test.each(["10", "12"])("finds a version %s room by id, alias and link, and joins nothing", async (version) => {
    const room = await world.createRoom("Found", { alias: `found${version}`, version });
    const alias = `#found${version}:${world.bot.id.split(":")[1]}`;
    const { adapter } = await run(world, []);
    const references = [
      room,
      alias,
      `#found${version}`,
      `https://matrix.to/#/${alias}`,
      `https://matrix.to/#/${encodeURIComponent(room)}/$event?via=a.test&via=b.test`,
      `https://chat.example.org/#/room/${alias}`,
      `matrix:r/${alias.slice(1)}`,
      `matrix:roomid/${room.slice(1)}/e/event?via=a.test`,
    ];
    for (const reference of references) expect(await adapter.findRoom(reference, signal), reference).toBe(room);
    expect(await membership(room)).toBe("invite");
    expect(await adapter.openRoom(room, use(alias), signal)).toEqual({ id: room, title: "Found" });
    expect(await membership(room)).toBe("join");
  });

  test("tells a room's new title: its name, also from a gap, else its alias, else its id", async () => {
    const { room, ana, sink, say, stop, restart } = await scene(world, { room: { alias: "titled" } });
    const told = (it, title) => until(() => it.titles.at(-1)?.title === title, title);
    await world.renameRoom(room, ana, "Renamed");
    await told(sink, "Renamed");
    await stop();
    const second = await restart();
    await world.renameRoom(room, ana, "In the gap");
    for (const text of numbered(101)) await say(text);
    await second.listen();
    await told(second.sink, "In the gap");
    await world.renameRoom(room, ana, "");
    await told(second.sink, `#titled:${world.bot.id.split(":")[1]}`);
    await world.owner.setState(room, "m.room.canonical_alias", {});
    await told(second.sink, room);
  });

  test("explains a reference that leads to no room", async () => {
    const { adapter, open } = await run(world, []);
    expect(await failure(adapter.findRoom("#missing", signal))).toMatchObject(held("no room has the alias"));
    expect(await failure(adapter.findRoom("General", signal))).toMatchObject(held("is not the id"));
    expect(await failure(adapter.findRoom("https://matrix.to/#/@a:b", signal))).toMatchObject(held("is not the id"));
    expect(await failure(open("!missing"))).toMatchObject(held("cannot join"));
  });

  test("a dry run tells what opening would come to, and joins nothing", async () => {
    const { open } = await run(world, []);
    const invited = await world.createRoom("Invited");
    const anyone = await world.createRoom("Public", { invite: false, public: true });
    const closed = await world.createRoom("Closed", { invite: false });
    const secret = await world.createRoom("Secret");
    await world.encrypt(secret);
    for (const dryRun of [true, false]) {
      expect([await membership(invited), await membership(anyone)]).toEqual(["invite", undefined]);
      expect((await open(invited, { dryRun })).title).toBe("Invited");
      expect((await open(anyone, { dryRun })).title).toBe("Public");
      expect((await failure(open(closed, { dryRun }))).cure).toContain(`Invite ${world.bot.id}`);
      expect(await failure(open(secret, { dryRun }))).toMatchObject(held("encrypted"));
    }
  });

  test("lists joined rooms and invitations, as they are now", async () => {
    const { adapter, room } = await scene(world, { listen: false });
    expect(await adapter.listRooms(signal)).toContainEqual({ id: room, title: "General" });
    const invited = await world.createRoom("Later");
    expect(await adapter.listRooms(signal)).toContainEqual({ id: invited, title: "Later" });
  });

  test("holds a room where the bot may not post, unless it only reads", async () => {
    const { room, open, send } = await scene(world, { listen: false, room: { botLevel: 0 } });
    const levels = await world.owner.state(room, "m.room.power_levels");
    await world.owner.setState(room, "m.room.power_levels", { ...levels, events_default: 10 });
    expect((await failure(send(textPart("hi")))).cure).toContain("power level 10");
    expect(await failure(open(room))).toMatchObject(held("may not post"));
    expect((await open(room, { writes: false })).id).toBe(room);
  });

  test("after a kick it says so, waits for an invitation, and then misses nothing", async () => {
    const { room, sink, open, say, send, texts, heard } = await scene(world, { room: { public: true } });
    await say("before");
    await world.kick(room);
    await until(() => sink.lost.length > 0);
    await say("meanwhile");
    expect(sink.lost[0]).toMatchObject({ room, reason: expect.stringContaining("removed") });
    expect(await failure(send(textPart("hi")))).toMatchObject(held("removed"));
    expect(await failure(open(room))).toMatchObject(held("removed"));
    expect(texts()).not.toContain("meanwhile");

    await world.invite(room, world.bot.id);
    await open(room);
    await heard("meanwhile");
    expect(texts()).toEqual(["before", "meanwhile"]);
  });

  test("a ban holds the room, and does not make its messages look deleted", async () => {
    const { adapter, room, open, send } = await scene(world, { listen: false });
    const sent = await send(textPart("v1"));
    await world.owner.call("POST", path`/rooms/${room}/ban`, { user_id: world.bot.id });
    expect(await failure(adapter.edit(sent, textPart("v2"), testAction(room)))).toMatchObject({ kind: "room" });
    expect(await failure(adapter.remove(sent, testAction(room)))).toMatchObject({ kind: "room" });
    expect(await failure(open(room))).toMatchObject(held("banned"));
  });

  test.each([true, false])(
    "sends no cleartext the moment after encryption comes on (listening: %s)",
    async (listen) => {
      const { adapter, room, send, say, open } = await scene(world, { listen, timing: { echoTrust: 0 } });
      const [sent, theirs] = [await send(textPart("clear")), await say("hi")];
      await world.encrypt(room);
      const attempts = [
        send(textPart("secret")),
        adapter.edit(sent, textPart("secret"), testAction(room)),
        adapter.reactions.add(theirs, "👍", testAction(room)),
        adapter.files.upload(room, { path: import.meta.filename, name: "a", size: 1 }, signal),
        open(room),
      ];
      for (const error of await Promise.all(attempts.map(failure))) expect(error).toMatchObject(held("encrypted"));
      expect(await fromBridge(room)).toEqual(["Boris: clear"]);
    },
  );

  test("sends no cleartext into an encrypted room that it never opened", async () => {
    const { room } = await scene(world, { listen: false });
    await world.encrypt(room);
    const { adapter } = await run(world, []);
    const sending = adapter.send(textPart("secret"), { writtenAt: 0 }, testAction(room));
    expect(await failure(sending)).toMatchObject(held("encrypted"));
  });

  test("reports encryption as it comes on, and every time that ciphertext arrives", async () => {
    const { room, sink, client, send } = await scene(world, { timing: { echoTrust: Number.MAX_VALUE } });
    await send(textPart("clear"));
    await world.encrypt(room);
    await until(() => sink.lost.length === 1);
    await client.send(room, "m.room.encrypted", { algorithm: "m.megolm.v1.aes-sha2", ciphertext: "AAAA" });
    await until(() => sink.lost.length === 2);
    expect(sink.lost[1]).toMatchObject({ room, reason: expect.stringContaining("encrypted") });
    expect(await failure(send(textPart("secret")))).toMatchObject(held("encrypted"));
  });

  test("follows an upgrade, with the last words of the old room and the first of the new", async () => {
    const { adapter, room, ana, sink, say, send, heard, texts, ofKind } = await scene(world, {
      room: { public: true },
    });
    await say("last");
    const successor = await world.upgrade(room);
    await world.post(successor, ana, { text: "first" });
    await heard("first");
    expect(texts()).toEqual(["last", "first"]);
    expect(sink.moves).toEqual([{ from: room, to: successor, keepsMessages: false }]);
    expect(ofKind("topic")).toEqual([]);
    expect(await failure(send(textPart("late")))).toMatchObject({ kind: "retry" });
    await adapter.send(textPart("hello"), { writtenAt: 0 }, testAction(successor));
    expect(await fromBridge(successor)).toEqual(["Boris: hello"]);
  });

  test("follows two upgrades that happened while it was down", async () => {
    const first = await scene(world, { room: { public: true } });
    await first.stop();
    await first.say("one");
    const middle = await world.upgrade(first.room);
    await world.post(middle, first.ana, { text: "two" });
    const last = await world.upgrade(middle);
    await world.post(last, first.ana, { text: "three" });

    const { listen, heard, texts, sink } = await first.restart();
    await listen();
    await heard("three");
    expect(texts()).toEqual(["one", "two", "three"]);
    expect(sink.moves.map(({ to }) => to)).toEqual([middle, last]);
  });

  test("follows an upgrade from before the link, which a dry run leaves alone", async () => {
    const room = await world.createRoom("Old", { public: true });
    await world.bot.call("POST", path`/join/${room}`, {});
    const successor = await world.upgrade(room);
    const { open, listen, sink } = await run(world, [room], { since: await timeNow(world, room) });
    await open(room, { dryRun: true });
    expect(await membership(successor)).toBeUndefined();
    await open(room);
    await listen();
    await until(() => sink.moves.length > 0);
    expect(sink.moves).toEqual([{ from: room, to: successor, keepsMessages: false }]);
  });

  test("holds an upgraded private room until the bot is invited to its successor", async () => {
    const { room, ana, sink, open, heard } = await scene(world);
    const successor = await world.upgrade(room);
    await until(() => sink.lost.length > 0);
    expect(sink.lost[0]).toMatchObject({
      reason: expect.stringContaining(successor),
      cure: expect.stringContaining("Invite"),
    });
    expect(await failure(open(room))).toMatchObject(held("upgraded"));
    await world.post(successor, ana, { text: "waiting" });

    await world.invite(successor, world.bot.id);
    await open(room);
    await heard("waiting");
  });

  test("does not follow a tombstone to an unrelated room", async () => {
    const { room, sink } = await scene(world);
    const other = await world.createRoom("Other");
    await world.owner.setState(room, "m.room.tombstone", { body: "Moved", replacement_room: other });
    await until(() => sink.lost.length > 0);
    expect(sink.lost[0].reason).toContain("not its upgrade");
    expect(sink.moves).toEqual([]);
  });
}
