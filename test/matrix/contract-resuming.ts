import { expect, test } from "vitest";
import { until } from "../support/until.ts";
import { failure, numbered, run, scene, timeNow } from "./rig.ts";

export function resumingContract(world): void {
  test("a first start hands in everything from the link on, and nothing older", async () => {
    const [room, ana] = [await world.createRoom("Busy"), await world.addPerson("Ana")];
    for (const text of ["old 1", "old 2", "old 3", "old 4"]) await world.post(room, ana, { text });
    const since = await timeNow(world, room);
    for (const text of numbered(15)) await world.post(room, ana, { text });

    const { open, listen, heard, texts } = await run(world, [room], { since });
    await open(room);
    await listen();
    await heard("m14");
    expect(texts()).toEqual(numbered(15));
  });

  test("after a restart it hands in what was missed, and nothing again", async () => {
    const first = await scene(world);
    await first.say("alpha");
    await first.heard("alpha");
    expect(await first.stop()).toBeUndefined();
    await first.say("one");
    await first.say("two");
    const second = await first.restart();
    await second.listen();
    await second.heard("two");
    expect(second.texts()).toEqual(["one", "two"]);
  });

  test("what was not committed comes again", async () => {
    const first = await scene(world);
    const outage = new Error("the database is away");
    first.sink.commit = async (events) => {
      if (events.length > 0) throw outage;
    };
    await first.say("precious");
    expect(await first.ended).toBe(outage);
    const second = await first.restart();
    await second.listen();
    await second.heard("precious");
  });

  test.each([
    ["that the server flags", async () => {}],
    ["that it does not", (room) => world.owner.redact(room, "$unknown")],
  ])("a gap %s is filled in order, before newer posts", async (_, finish) => {
    const first = await scene(world);
    await first.stop();
    for (const text of numbered(105)) await first.say(text);
    await finish(first.room);
    const second = await first.restart();
    await second.listen();
    await first.say("live");
    await second.heard("live");
    expect(second.texts()).toEqual([...numbered(105), "live"]);
  });

  test("a room linked while listening loses nothing that the sync had passed over", async () => {
    const { sink, host, ana, open, news, heard, texts } = await scene(world);
    const room = await world.createRoom("Later");
    await open(room);
    await world.post(room, ana, { text: "private" });
    const since = await timeNow(world, room);
    await world.post(room, ana, { text: "just after the link" });
    expect(await news()).toEqual([]);
    expect(JSON.stringify([...host.values, host.logged])).not.toContain(room);

    sink.linkedSince = () => since;
    sink.linked.add(room);
    await heard("just after the link");
    expect(texts()).toEqual(["just after the link"]);
  });

  test("a room that is linked again brings nothing from the time between", async () => {
    const { room, sink, host, say, heard, texts } = await scene(world);
    sink.linked.delete(room);
    await say("unlinked");
    await until(() => ![...host.values.values()].includes("in step"));
    const since = await timeNow(world, room);
    await say("linked again");
    sink.linkedSince = () => since;
    sink.linked.add(room);
    await heard("linked again");
    expect(texts()).toEqual(["linked again"]);
  });

  test("a room that went unrecognised for one run loses nothing", async () => {
    const first = await scene(world);
    await first.say("seen");
    await first.heard("seen");
    await first.stop();
    const second = await run(world, [], { values: first.host.values });
    await second.listen();
    await first.say("passed over");
    await until(() => ![...first.host.values.values()].includes("in step"));
    await second.stop();

    const third = await first.restart();
    await third.listen();
    await third.heard("passed over");
    expect(third.texts()).toEqual(["passed over"]);
  });

  test("a linked room that could not be joined for a while loses nothing", async () => {
    const [room, ana] = [await world.createRoom("Closed", { invite: false }), await world.addPerson("Ana")];
    const { open, listen, heard, texts } = await run(world, [room]);
    await failure(open(room));
    await listen();
    for (const text of numbered(3)) await world.post(room, ana, { text });
    await world.invite(room, world.bot.id);
    await open(room);
    await heard("m2");
    expect(texts()).toEqual(numbered(3));
  });

  test("a position that the server disowns is found again by time", async () => {
    const first = await scene(world);
    await first.stop();
    const { values } = first.host;
    for (const [key, value] of values) if (value.token) values.set(key, { ...value, token: "from-another-server" });
    await first.say("missed");
    const second = await first.restart();
    expect(await failure(second.adapter.listen(second.sink, new AbortController().signal))).toMatchObject({
      kind: "retry",
    });
    await second.listen();
    await second.heard("missed");
  });
}
