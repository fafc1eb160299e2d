import { expect, test } from "vitest";
import { CLIENT_V1, path } from "../simulators/matrix/client.ts";
import { failure, numbered, related } from "./rig.ts";

/** The behaviour that the adapter is built around, where the specification leaves it open. */
export function serverContract(world): void {
  async function room(options = {}) {
    const id = await world.createRoom("Facts", options);
    const user = await world.member(id, await world.addPerson("Eva"));
    const say = (content = {}, transaction = undefined) =>
      user.send(id, "m.room.message", { msgtype: "m.text", body: "x", ...content }, transaction);
    const sync = (since, limit) =>
      user.call(
        "GET",
        path`/sync?filter=${JSON.stringify({ room: { timeline: { limit } } })}` + (since ? `&since=${since}` : ""),
      );
    return { id, user, say, sync };
  }

  test("refuses floats, oversized events, half surrogates and relations that cannot hold", async () => {
    const { say } = await room();
    const inThread = await say(related("m.thread", await say()));
    expect(await failure(say({ n: 1.5 }))).toMatchObject({ status: 400, errcode: "M_BAD_JSON" });
    expect(await failure(say({ body: "x".repeat(65_400) }))).toMatchObject({ status: 413, errcode: "M_TOO_LARGE" });
    expect(await failure(say({ body: "\ud800" }))).toMatchObject({ status: 500 });
    expect(await failure(say(related("m.thread", "$unknown")))).toMatchObject({ status: 400, errcode: "M_UNKNOWN" });
    expect(await failure(say(related("m.thread", inThread)))).toMatchObject({ status: 400, errcode: "M_UNKNOWN" });
  });

  test("tells transactions apart by their id alone", async () => {
    const { id, user, say } = await room();
    const first = await say({}, "t1");
    expect(await user.send(id, "org.example.other", {}, "t1")).toBe(first);
  });

  test("takes cleartext into an encrypted room", async () => {
    const { id, say } = await room();
    await world.encrypt(id);
    expect(await say()).toMatch(/^\$/);
  });

  test("takes an edit of a redacted message, and no longer lists that message's edits", async () => {
    const { id, user, say } = await room();
    const original = await say();
    const edits = async () =>
      (await user.call("GET", CLIENT_V1 + path`/rooms/${id}/relations/${original}/m.replace`)).chunk;
    const edit = () => say({ ...related("m.replace", original), "m.new_content": { msgtype: "m.text", body: "y" } });
    await edit();
    expect(await edits()).toHaveLength(1);
    await user.redact(id, original);
    await edit();
    expect(await edits()).toEqual([]);
  });

  test("answers a repeated sync from its cache", async () => {
    const { say, sync } = await room();
    const { next_batch: since } = await sync(undefined, 5);
    await say();
    const first = await sync(since, 5);
    await say();
    expect((await sync(since, 5)).next_batch).toBe(first.next_batch);
  });

  test("flags a gap, unless it withheld one of the last events", async () => {
    const { id, say, sync } = await room();
    const { next_batch: start } = await sync(undefined, 3);
    for (const body of numbered(6)) await say({ body });
    const flagged = await sync(start, 3);
    expect(flagged.rooms.join[id].timeline.limited).toBe(true);

    for (const body of numbered(6)) await say({ body });
    await world.owner.redact(id, "$unknown");
    const { timeline } = (await sync(flagged.next_batch, 3)).rooms.join[id];
    expect(timeline.events.map((event) => event.content.body)).toEqual(["m3", "m4", "m5"]);
    expect(timeline.limited).toBe(false);
  });

  test("serves media only to those with a token", async () => {
    const uri = await world.owner.upload("dot.gif", "image/gif", Buffer.from("GIF89a"));
    const id = uri.slice("mxc://".length);
    expect((await fetch(`${world.url}/_matrix/media/v3/download/${id}`)).status).toBe(404);
    expect((await fetch(`${world.url}${CLIENT_V1}/media/download/${id}`)).status).toBe(401);
  });
}
