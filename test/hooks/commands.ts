import { describe, expect, test } from "vitest";
import { PLATFORMS } from "../relay/stage.ts";
import { openSide } from "../support/side.ts";
import { until } from "../support/until.ts";
import { openDesk, setDesk } from "./desk.ts";

/** A message that starts with a mention of the bot, as the platform's own app would send it. */
function toBot({ stage }, side, words) {
  const { user } = stage.relay.topology.identity(side.link.account);
  const elements = [
    { type: "user", user_id: user },
    { type: "text", text: ` ${words}` },
  ];
  return {
    trueconf: { text: "", markup: `<a href="trueconf:${user}&do=profile">Bot</a> /${words}` },
    slack: { text: "", markup: [{ type: "rich_text", elements: [{ type: "rich_text_section", elements }] }] },
    matrix: { text: `Bot: ${words}`, markup: `<a href="https://matrix.to/#/${user}">Bot</a>: ${words}` },
  }[side.world.platform];
}

async function ask(desk, side, words) {
  const known = (await side.copies()).length;
  await side.post(toBot(desk, side, words));
  return (await until(async () => (await side.copies())[known], `an answer to ${words}`)).text;
}

const pathSentTo = async ({ world, person }) => /\/hook\/\w{48}/.exec((await world.directMessages(person))[0].text)![0];

describe.each(PLATFORMS)("commands on %s", (platform) => {
  test("run once, stay in their room, and give an admin a hook that reaches every side", async () => {
    const desk = await openDesk({ hooks: { incoming: [], widgets: [] } });
    const { stage } = desk;
    const side = stage[platform];
    side.world.interceptEvents(() => "duplicate");
    expect(await ask(desk, side, "help")).toContain("webhook_revoke NAME");
    expect(await ask(desk, side, "id")).toContain(side.room);
    expect((await ask(desk, side, "links")).match(/↔ .* working/g)).toHaveLength(2);
    expect(await ask(desk, side, "webhook_create Night build")).toContain("Only a room admin");
    await side.world.makeAdmin(side.room, side.person);
    expect(await ask(desk, side, "webhook_create Night build")).toContain("is ready");
    const path = await pathSentTo(side);
    const token = path.slice(-48);
    expect(await ask(desk, side, "webhook_list")).toBe(`• Night build (${token.slice(0, 4)}…${token.slice(-4)})`);
    const [command] = await side.world.messages(side.room);
    await side.edit(command.id, "no command now");

    await desk.start();
    // Where the author's name is shown apart from the text, these copies are word for word commands.
    const { user: bot } = stage.relay.topology.identity(side.link.account);
    await desk.send(path, { text: `${bot} /webhook_list` });
    await desk.everywhere("/webhook_list");
    const [neighbour] = stage.others(side);
    const mirrored = await neighbour.post(`${bot} /help`);
    const copies = await Promise.all(stage.others(neighbour).map((it) => it.copy("/help")));
    await neighbour.remove(mirrored);
    await Promise.all(stage.others(neighbour).map((it, index) => it.gone(copies[index].id)));
    await desk.settled();
    expect(await ask(desk, side, "webhook_revoke Night build")).toContain("is revoked");
    expect((await desk.send(path, { text: "late" })).status).toBe(404);
    await stage.flush(side);
    expect(await side.copies()).toHaveLength(8);
    for (const other of stage.others(side))
      expect(await other.transcript()).toEqual([`Night build: ${bot} /webhook_list`]);
    expect(await side.world.directMessages(side.person)).toHaveLength(1);
    expect(JSON.stringify([stage.logs, await side.transcript(), await desk.dump()])).not.toContain(token);
  });
});

describe("commands", () => {
  test("work in an unlinked room only when allowed, and nothing else is kept from there", async () => {
    const desk = await openDesk();
    const { stage } = desk;
    const rooms = await Promise.all(stage.sides.map((it) => openSide(it.world, it.link.account, "Dan", "aside")));
    await stage.matrix.world.bot.call("POST", `/join/${encodeURIComponent(rooms[2].room)}`, {});
    for (const [index, room] of rooms.entries()) {
      await room.post(toBot(desk, room, "help"));
      await stage.flush(stage.sides[index]);
    }
    stage.config.commands = { unlinked_rooms: true, webhooks: "anyone" };
    await desk.reload((config) => config.commands.unlinked_rooms);
    for (const room of rooms) {
      await room.post(toBot(desk, room, "gossip"));
      await room.post("/id");
      expect(await ask(desk, room, "links")).toBe("This room is not linked to any other.");
      expect(JSON.stringify([stage.logs, await desk.dump()])).not.toContain("gossip");
      await ask(desk, room, "webhook_create cron");
      await desk.send(await pathSentTo(room), { text: "tick" });
      await room.copy("tick");
      expect(await room.copies()).toHaveLength(3);
    }
    for (const side of stage.sides) expect(await side.copies()).toEqual([]);

    const { world, person } = stage.trueconf;
    await world.post(world.personalChat(person), person, { text: "/webhook_list" });
    await until(async () => (await world.directMessages(person)).at(-1).text === "This room has no webhooks.");
  });

  test("give a target room's hook no further reach, obey no bot, and make no hook whose URL cannot be sent", async () => {
    const desk = await setDesk({ settings: { commands: { webhooks: "anyone" } } });
    const { trueconf, slack, matrix, config } = desk.stage;
    config.bridges.general.rooms[0] = { ...trueconf.link, mode: "target" };
    slack.world.quirks.messagesTab = false;
    await desk.start();
    await ask(desk, trueconf, "webhook_create local");
    await desk.send(await pathSentTo(trueconf), { text: "here only" });
    await trueconf.copy("here only");
    await slack.post(toBot(desk, slack, "webhook_create robot"), await slack.world.addPerson("Robot", { bot: true }));
    expect(await ask(desk, slack, "webhook_create lost")).toContain("no webhook was created");
    await desk.settled();
    expect(await desk.stage.sql`select name from hooks where not declared`).toEqual([{ name: "local" }]);
    expect(await matrix.transcript()).toEqual(["Robot: @chatspan webhook_create robot"]);
  });
});
