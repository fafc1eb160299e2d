import { expect, test } from "vitest";
import { plain } from "../../src/format/tree.ts";
import { openSide } from "../support/side.ts";
import { until } from "../support/until.ts";
import { everything, goRound, setInstallation, settled } from "./circles.ts";

const picture = (name, size) => ({ text: "", file: { name, mimeType: "image/png", bytes: Buffer.alloc(size, 7) } });
const told = (stage) => stage.alerts.copy("loop");
const roomsOn = (sides, title) => Promise.all(sides.map((it) => openSide(it.world, it.link.account, it.name, title)));
const linking = (sides, modes = []) => ({ rooms: sides.map((side, index) => ({ ...side.link, mode: modes[index] })) });

/** Each row gets rooms of its own, under two installations. `rooms` index the platforms; `links` index those rooms. */
async function twoInstallations(rows) {
  const first = await setInstallation();
  const both = [first, await setInstallation(first)];
  const sides = [];
  for (const [row, { rooms, links }] of rows.entries()) {
    const own = await roomsOn(
      rooms.map((index) => first.sides[index]),
      `row ${row}`,
    );
    sides.push(own);
    for (const [index, stage] of both.entries()) {
      const bridges = links?.[index].map((pair) =>
        linking(
          pair.map((at) => own[at]),
          ["source", "target"],
        ),
      ) ?? [linking(own)];
      for (const [number, bridge] of bridges.entries()) stage.config.bridges[`row-${row}-${number}`] = bridge;
      delete stage.config.bridges.general;
    }
  }
  await Promise.all(both.map((stage) => stage.start()));
  const warned = (stage, own) =>
    stage.logs.some(({ msg, room }) => msg.includes("circle") && own.some((side) => side.room === room));
  return { both, sides, quiet: settled(...both), warned };
}

const [TRUECONF, SLACK, MATRIX] = [0, 1, 2];
const ROUND = [[[0, 1]], [[1, 0]]];

test("two installations that link the same rooms stop within a few laps, and both operators are told", async () => {
  const rows = [
    { rooms: [TRUECONF, SLACK, MATRIX], most: 80 },
    { rooms: [SLACK, MATRIX], most: 9 },
    { rooms: [TRUECONF, TRUECONF], most: 21 },
    { rooms: [MATRIX, SLACK], links: ROUND, most: 5 },
    { rooms: [TRUECONF, TRUECONF], links: ROUND, most: 7 },
    { rooms: [SLACK, MATRIX, TRUECONF], draft: picture("cat.png", 900), most: 140 },
    { rooms: [TRUECONF, SLACK], draft: picture("dog.png", 901), most: 60 },
  ];
  const { both, sides, quiet, warned } = await twoInstallations(rows);
  for (const [row, { draft = `once in row ${"abcdefg"[row]}`, most }] of rows.entries()) {
    await sides[row][0].post(draft);
    const { length } = await quiet(sides[row]);
    expect(length, `row ${row}`).toBeLessThanOrEqual(most);
    expect(
      both.map((stage) => warned(stage, sides[row])),
      `row ${row}`,
    ).toEqual([true, true]);
  }
  await Promise.all(both.map(told));
  for (const { reason } of await both[0].failed()) expect(reason).toContain("loop");

  // What people write still crosses, and its edit, reaction and delete come to rest too.
  const [, slack] = sides[0];
  const before = await quiet(sides[0]);
  const id = await slack.post("more talk");
  const after = await quiet(sides[0]);
  expect(after.length - before.length).toBeLessThanOrEqual(13);
  const shown = async (text) => (await everything(sides[0])).filter((seen) => seen.text.includes(text));
  await slack.edit(id, "other words");
  await slack.react(id, "🎉");
  await until(async () => (await shown("more talk")).length === 0 && (await shown("🎉")).length > 0);
  await slack.react(id, "🎉", false);
  await slack.remove(id);
  await until(async () => (await shown("other words")).length === 0);
  await Promise.all(both.map((stage) => stage.drained()));
}, 120_000);

test("a chain of installations that is no circle carries everything, repeats included", async () => {
  const links = [
    [
      [0, 1],
      [1, 0],
      [2, 3],
      [3, 2],
    ],
    [
      [1, 2],
      [2, 1],
    ],
  ];
  const { both, sides, quiet, warned } = await twoInstallations([{ rooms: [TRUECONF, SLACK, MATRIX, SLACK], links }]);
  const [chain] = sides;
  for (let round = 0; round < 7; round++) {
    await Promise.all([chain[0].post("ok"), chain[3].post("disk full")]);
    expect(await quiet(chain)).toHaveLength(8 * (round + 1));
  }
  for (const stage of both) expect([await stage.failed(), warned(stage, chain)]).toEqual([[], false]);
});

const bare = ({ text }) => text.replace(/^[^:]+: /, "");
const LONG = Array.from({ length: 700 }, (_, index) => `word${index}`).join(" ");

test("another bridge that closes a circle is stopped, however it passes messages on", async () => {
  const stage = await setInstallation();
  let minute = 10;
  const upload = ({ file, id, side }, name = file?.name) =>
    file && { text: "", file: { name, mimeType: "image/png", bytes: side.world.fileBytes(side.room, id) } };
  const rows = {
    "in a name": { say: ({ shownName, text }) => `<${shownName}> ${text}` },
    "in a name and a time": { say: ({ shownName, text }) => `[09:${minute++}] ${shownName}: ${text}` },
    "under a tag": { rooms: [MATRIX, SLACK], say: ({ text }) => `[bridge] ${text}` },
    "signed at the end": { rooms: [MATRIX, SLACK], say: ({ shownName, text }) => `${text} (from ${shownName})` },
    "under the name of whoever posted it": {
      say: ({ fromBridge, text }) => `<${fromBridge ? "chatspan" : "Ben"}> ${text}`,
    },
    "as it is": { rooms: [TRUECONF, SLACK], say: ({ text }) => text },
    "without any name, between three rooms": { rooms: [TRUECONF, SLACK, MATRIX], say: bare },
    "under its own name only": { say: (seen) => `Relay: ${bare(seen)}` },
    "as a new user each time": { rooms: [MATRIX, SLACK], say: ({ text }) => text, ghosts: true },
    "too long for one message": { rooms: [SLACK, TRUECONF], draft: LONG, say: ({ text }) => text },
    "a picture": { draft: picture("cat.png", 500), say: (seen) => upload(seen) },
    "a picture, renamed": { draft: picture("dog.png", 501), say: (seen) => upload(seen, `${minute++}.png`) },
    "a picture and its label": { draft: picture("owl.png", 502), say: (seen) => upload(seen) ?? bare(seen) },
    "a picture between three rooms": {
      rooms: [TRUECONF, SLACK, MATRIX],
      draft: picture("elk.png", 503),
      say: (seen) => upload(seen) ?? bare(seen),
    },
    slowly: { say: bare, lapMs: 5 * 60_000 },
  };
  const cases = Object.entries(rows).flatMap(([name, row], index) =>
    [true, false].map((bot) => ({ name: `${name}, ${bot ? "as a bot" : "as a person"}`, bot, index, ...row })),
  );
  for (const [index, row] of cases.entries()) {
    row.sides = await roomsOn(
      (row.rooms ?? [SLACK, MATRIX]).map((at) => stage.sides[at]),
      `case ${index}`,
    );
    stage.config.bridges[`case-${index}`] = linking(row.sides);
  }
  await stage.start();
  for (const { name, bot, sides, say, draft = "round and round", ghosts, lapMs = 0 } of cases) {
    const accounts = await Promise.all(sides.map((side) => side.world.addPerson("Relay", { bot })));
    const carry = async (seen, to) => {
      stage.clock.ahead += lapMs / sides.length;
      const by = ghosts ? await to.world.addPerson(`${seen.shownName} (there)`, { bot }) : accounts[sides.indexOf(to)];
      return [say(seen), by];
    };
    const failed = (await stage.failed()).length;
    const laps = await goRound(stage, sides, () => sides[0].post(draft), carry);
    expect(laps, name).toBeLessThanOrEqual(draft === LONG ? 9 : 6);
    expect((await stage.failed()).length, name).toBeGreaterThan(failed);
  }
  await told(stage);
}, 120_000);

/** Hands in events as the adapters would, each once the one before has been committed. */
async function byHand() {
  const stage = await setInstallation();
  await stage.start();
  let serial = 0;
  const accept = (side, event) =>
    stage.relay.intake.accept(side.link.account, [{ room: side.room, at: Date.now() + 1000, ...event }], []);
  const author = (name, bot) => ({ id: `@${name}:example.org`, name, bot });
  return {
    stage,
    async say(name, text, { bot = false, side = stage.matrix, files = undefined, id = `$${++serial}` } = {}) {
      await accept(side, { kind: "post", id, author: author(name, bot), body: plain(text), files });
      return id;
    },
    edit: (name, target, text) =>
      accept(stage.matrix, { kind: "edit", target, author: author(name), body: plain(text) }),
  };
}

test("honest repetition is never withheld", async () => {
  const { stage, say } = await byHand();
  await Promise.all([stage.slack.world.setDown(true), stage.trueconf.world.setDown(true)]);
  const people = ["Ana", "Ben", "Dee"];
  const shot = (round) => [{ id: "1", source: null, name: "image.png", size: 1000 + round }];
  const bot = { bot: true };
  const rows = {
    "screenshots under one caption": async (round) => {
      if (round === 0) await say("Ana", "Nightly", { files: shot(99) });
      await say("Shots", "Nightly", { ...bot, files: shot(round) });
    },
    "the same file": () => say("Shots", "", { ...bot, files: shot(200) }),
    "the same alert": () => say("Monitor", "disk full", bot),
    "the same alert from another bot afterwards": () => say("Watchdog", "disk full", bot),
    "the same alert from two bots at once": () => Promise.all(["One", "Two"].map((it) => say(it, "cpu hot", bot))),
    "an alert that holds what someone said": async (round) => {
      if (round === 0) await say("Ana", "backup");
      await say("Monitor", "backup failed", bot);
    },
    "a person who insists": () => say("Dee", "hello?"),
    "everyone agrees": (round) => say(`User ${round}`, "+1"),
    "three people say ok in turn": (round) => say(people[round % 3], "ok"),
    "a person who answers each step with what another once said": async (round) => {
      await say("Ana", round === 0 ? "done" : `now do step ${round}`);
      await say("Eve", "done");
    },
    "a bot that echoes what many people say": async (round) => {
      await say(`User ${round}`, "ping");
      await say("Echo", "ping", bot);
    },
    "an alert that someone pastes a while later": async (round) => {
      await say("Pager", "site down", bot);
      if (round > 0) return;
      stage.clock.ahead += 30_000;
      await say("Ana", "site down");
    },
    "one word, more often each time": (round) => say(round === 0 ? "Ana" : "Fay", "ha ".repeat(round + 1)),
    "a redelivered answer": async (round) => say(round === 0 ? "Ana" : "Ben", "yes", { id: `$yes${round > 0}` }),
  };
  const growing = {
    "a growing log": (text, round) => ["CI", `${text}\nCI: step ${round}`],
    "a log with one line over and over": (text, round) => ["CI", `${text}\nCI: ${round === 0 ? "step 0" : "retrying"}`],
    "a log that grows at the top": (text, round) => ["CI", `CI: step ${round}\n${text}`],
    "the same without numbers": (text, round) => [
      "CI",
      `CI: ${"ab".repeat(1 + (round % 15))}${round > 14 ? "c" : ""}\n${text}`,
    ],
    "progress dots": (text) => ["CI", `${text}.`],
    "two people who quote each other": (text, round) => [people[round % 2], `${people[(round + 1) % 2]}: ${text}`],
    "people who quote and answer": (text, round) => [
      people[round % 3],
      `> ${people[(round + 2) % 3]}: ${text}\nI agree`,
    ],
  };
  for (const [index, [name, grow]] of Object.entries(growing).entries()) {
    let text = `started ${"abcdefgh"[index]}`;
    rows[name] = async (round) => {
      if (round === 0) await say("Ben", text);
      const [who, next] = grow(text, round);
      text = next;
      await say(who, text, { bot: who === "CI" });
    };
  }
  for (const [name, step] of Object.entries(rows)) {
    for (let round = 0; round < 25; round++) {
      await step(round);
      // What is withheld and later cleared would not show at the end.
      if (round === 6 || round === 24) expect((await stage.failed()).length, name).toBe(0);
    }
  }
  expect(stage.logs.filter(({ msg }) => msg.includes("circle"))).toEqual([]);

  for (let round = 0; round < 100; round++) await say("Monitor", "out of memory", bot);
  await stage.alerts.copy("keep repeating");
  expect(await stage.failed()).toEqual([]);
});

test("talk between the laps does not hide a bridge that posts as a person", async () => {
  const { stage, say } = await byHand();
  const circling = [];
  for (let lap = 0; lap < 10; lap++) {
    for (const text of circling) await say("Relay", text);
    circling.push(`news ${lap}`);
    await say("Ana", `news ${lap}`);
  }
  expect(await stage.failed()).not.toEqual([]);
});

test("a text that loses its end to a late mark on every lap is stopped", async () => {
  const { stage, say } = await byHand();
  await say("Ana", LONG);
  const lap = (count) =>
    say("Relay", "(sent 2027-01-05 12:00 UTC) ".repeat(count) + LONG.slice(0, -28 * count), { bot: true });
  for (const count of [1, 2, 3]) await lap(count);
  expect(await stage.failed()).toEqual([]);
  await lap(4);
  expect(await stage.failed()).toHaveLength(2);
});

test("what was wrongly withheld is sent after all, and an edit that keeps growing is stopped", async () => {
  const { stage, say, edit } = await byHand();
  const { matrix } = stage;
  const monitor = await matrix.world.addPerson("Monitor", { bot: true });
  const alert = async (by = monitor, text = "disk full") => {
    const id = await matrix.post(text, by);
    await until(async () => (await stage.sql`select from messages where native_id = ${id}`).length);
  };
  await alert(matrix.person);
  for (let round = 0; round < 4; round++) await alert();
  expect(await stage.failed()).toHaveLength(2);
  for (let round = 4; round < 12; round++) await alert();
  await until(async () => (await stage.slack.copies()).length === 13);
  expect(await stage.failed()).toEqual([]);

  // Two bots raise the same alert, and one of them gets ahead.
  const watchdog = await matrix.world.addPerson("Watchdog", { bot: true });
  await alert(watchdog, "cpu hot");
  for (let round = 0; round < 5; round++) await alert(monitor, "cpu hot");
  expect(await stage.failed()).toHaveLength(4);
  for (let round = 1; round < 5; round++) await alert(watchdog, "cpu hot");
  await until(async () => (await stage.slack.copies()).length === 23);
  expect(await stage.failed()).toEqual([]);

  let text = "edited round and round";
  const id = await say("Relay", text);
  for (let lap = 0; lap < 3; lap++) {
    text = `Relay: ${text}`;
    await edit("Relay", id, text);
  }
  expect(await stage.failed()).toMatchObject([{ kind: "edit" }, { kind: "edit" }]);
});
