import { afterAll, beforeAll, expect, test } from "vitest";
import { openSite, refuse } from "../console/site.ts";
import { chatspan } from "../support/daemon.ts";
import { openSide } from "../support/side.ts";
import { until } from "../support/until.ts";

const HOSTILE = 'Ops\u202e\n\x1b[2J<b>"x"</b> *y* @room https://example.org';
const CLEAN = 'Ops [2J<b>"x"</b> *y* @room https://example.org';

// The tests share one daemon, whose file names rooms by their ids, as `init` writes it.
let site, daemon, office, team, community, alerts;

beforeAll(async () => {
  site = await openSite();
  ({ trueconf: office, slack: team, matrix: community } = site);
  alerts = await openSide(community.world, "community", "Olga", "alerts");
  site.config.bridges.general.mirror = { topics: false };
  daemon = await site.start({ alerts: alerts.link });
});
afterAll(() => site.close());

const run = async (...args) => (await chatspan([...args, "-c", daemon.path])).stdout;
const rename = (side, title) => side.world.renameRoom(side.room, side.person, title);
const titles = async () => (await daemon.api("status")).accounts.map(({ rooms }) => rooms[0].title);
const titled = (...wanted) => expect.poll(titles, { timeout: 20_000, interval: 20 }).toEqual(wanted);

test("a title is learnt when its room is opened, and follows a rename that is made during an outage", async () => {
  await titled("general", "#general", "general");
  const sides = [office, team, community];
  for (const { world } of sides) world.interceptEvents(() => "drop");
  await Promise.all(sides.map(({ world }) => world.setDown(true)));
  for (const side of sides) await rename(side, "meanwhile");
  await Promise.all(sides.map(({ world }) => world.setDown(false)));
  await titled("meanwhile", "#meanwhile", "meanwhile");
  for (const { world } of sides) world.interceptEvents(undefined);
});

test("it follows a live rename, and is cleaned", async () => {
  await Promise.all([rename(office, HOSTILE), rename(team, "sales"), rename(community, "я".repeat(300))]);
  await titled(CLEAN, "#sales", `${"я".repeat(99)}…`);
  await rename(community, "Lounge");
  await titled(CLEAN, "#sales", "Lounge");
});

test("alerts, the log and `links` have it beside the id, and make no mention, markup or link of it", async () => {
  refuse(office, "unwanted");
  await team.post("unwanted");
  const alert = await alerts.copy("undelivered");
  expect(alert).toMatchObject({ notifies: [], markup: undefined });
  expect(alert.text).not.toMatch(/@room|https:\/\/|example\.org/);
  expect(alert.text.replaceAll("\u2060", "")).toContain(`${JSON.stringify(CLEAN)} ${office.room} on office`);
  expect(await daemon.logged("set aside")).toMatchObject({ room: office.room, title: CLEAN });

  office.world.postEnvelope(office.room, office.person, 200, { text: 5 });
  expect(await daemon.logged("Cannot read a message")).toMatchObject({ room: office.room, title: CLEAN });

  await community.post({
    text: "links",
    markup: `<a href="https://matrix.to/#/${community.world.bot.id}">b</a> links`,
  });
  expect((await community.copy("is linked to")).text).toContain(`team "#sales" ${team.room} – working`);
});

test("commands have it beside the id, also with the daemon stopped and the room out of reach", async () => {
  await run("hooks", "create", "ci", "--account", "team", "--room", team.room);
  team.world.kickBot(team.room);
  expect(await daemon.logged("room held")).toMatchObject({ room: team.room, title: "#sales" });
  await office.post("it waits");
  await until(async () => (await daemon.api("queue")).deliveries.some(({ to }) => to.title === "#sales"));
  const [ops, sales] = [`office ${JSON.stringify(CLEAN)} ${office.room}`, `team "#sales" ${team.room}`];
  expect(await run("status")).toContain(`${sales} is held`);

  await daemon.stop();
  const commands = ["status", "failed list", "queue list", "hooks list", "check"];
  const [status, failed, queue, hooks, check] = await Promise.all(commands.map((it) => run(...it.split(" "))));
  for (const output of [status, failed, queue]) for (const room of [ops, sales]) expect(output).toContain(room);
  expect(hooks).toContain(sales);
  expect(check).toContain(`PROBLEM     ${team.room} (#sales)`);
});
