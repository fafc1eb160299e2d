import { hash } from "node:crypto";
import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { inject } from "../relay/stage.ts";
import { file } from "../support/samples.ts";
import { until } from "../support/until.ts";
import { listener, openDesk, setDesk, TOKEN, WIDGET } from "./desk.ts";

const LINK = `https://example.org/${"l".repeat(2000)}`;
const NAME = "rest-of-message.txt";

/** Distinct words that no markup or address has. */
const words = (count, from = 0) => Array.from({ length: count }, (_, index) => `Q${(from + index).toString(36)}`);

/** Gives what a room shows: its text posts, its files, and everything that can be read in both. */
function watchRooms({ stage }) {
  const uploaded = new Map<string, string>();
  for (const { link } of stage.sides) {
    const { files } = stage.relay.account(link.account).adapter;
    const upload = files.upload.bind(files);
    files.upload = (room, local, signal) => {
      const bytes = readFileSync(local.path);
      uploaded.set(hash("sha256", bytes), String(bytes));
      return upload(room, local, signal);
    };
  }
  return async (side, after = 0) => {
    const copies = (await side.copies()).slice(after);
    const [texts, files] = [copies.filter((it) => !it.file), copies.filter((it) => it.file)];
    const rests = files.filter((it) => it.file.name === NAME);
    const all = [...texts.map((it) => it.text), ...rests.map((it) => uploaded.get(it.file.sha256))].join("\n");
    return { texts, files, rests, all, words: all.match(/Q[\da-z]+/g)?.join() };
  };
}

describe("a long message", () => {
  test("becomes at most max_parts posts and a file, with every word and address, in a room and in a hook", async () => {
    const site = await listener();
    const desk = await openDesk({ hooks: { outgoing: [{ name: "audit", url: site.url }] } });
    const { stage } = desk;
    const shown = watchRooms(desk);
    const [lines, few, items] = [words(166_000), words(7500), words(130_000)];
    const viaMatrix = async (markup) => {
      await stage.matrix.post({ text: "long", markup });
      await stage.slack.copy((seen) => seen.text.includes(few[0]));
    };
    const cases = [
      [few, () => viaMatrix(`<a href="${LINK}">${few.join("<br>")}</a>`), LINK],
      [lines, () => desk.post({ text: `<a href="${LINK}">${lines.join("\n")}</a>`, parse_mode: "html" }), LINK],
      [
        items,
        () => desk.post({ content: `${items.map((it) => `- ${it}\n`).join("")}- [end](https://a.example/z)` }),
        "https://a.example/z",
      ],
    ];
    for (const [said, post, address] of cases) {
      const before = await Promise.all(stage.sides.map(async (side) => (await side.copies()).length));
      await post();
      await desk.settled();
      for (const [index, side] of stage.sides.entries()) {
        if (said === few && side === stage.matrix) continue;
        const room = await shown(side, before[index]);
        expect(room.texts.length).toBeLessThanOrEqual(12);
        expect(room.files.length).toBeLessThanOrEqual(1);
        expect(room.words === said.join(), side.link.account).toBe(true);
        expect([2, 3], "the address, once or on both sides of a cut").toContain(room.all.split(address).length);
      }
      const { content } = JSON.parse(site.requests.at(-1).body).data.message;
      expect(content.match(/Q[\da-z]+/g).join() === said.join()).toBe(true);
      expect(content.length).toBeLessThan(1_200_000);
    }
  });

  test("has its file added, kept, replaced and removed by edits, apart from its own files, and deleted with it", async () => {
    const desk = await openDesk({ settings: { delivery: { max_parts: 2 } } });
    const { stage } = desk;
    const { slack, trueconf } = stage;
    const shown = watchRooms(desk);
    const id = await slack.post({ text: "Q0", file: file("own.txt") });
    await trueconf.copy((seen) => seen.file);
    const edit = async (said) => {
      await slack.edit(id, said.join(" "));
      await stage.flush(slack, [trueconf]);
      await desk.settled();
      const room = await shown(trueconf);
      expect(room.words).toBe(said.join());
      expect(room.files.length - room.rests.length).toBe(1);
      return room;
    };
    const first = await edit(words(3000));
    expect([first.texts.length, first.rests.length]).toEqual([2, 1]);
    expect((await edit(words(3000).with(0, "Qz"))).rests).toEqual(first.rests);
    expect((await edit(words(3001))).rests).toHaveLength(1);
    expect((await edit(words(2))).rests).toEqual([]);
    await trueconf.remove((await edit(words(3000))).rests[0].id);
    await stage.flush(trueconf);
    await slack.edit(id, words(3002).join(" "));
    await stage.flush(slack);
    expect((await shown(trueconf)).rests).toEqual([]);

    const { body } = await desk.post({ text: words(20_000).join(" ") });
    await desk.settled();
    expect((await shown(slack)).rests).toHaveLength(1);
    await desk.send(`/hook/${TOKEN}/messages/${body.messageId}`, undefined, { method: "DELETE" });
    await slack.remove(id);
    await stage.flush(slack);
    await desk.settled();
    for (const side of stage.sides) expect(await side.copies()).toEqual([]);
  });

  test("keeps to max_parts as a simpler form, a topic, a notice, the names of many files, or a widget", async () => {
    const desk = await setDesk({
      settings: { delivery: { max_parts: 1 } },
      bridge: { mirror: { topics: true, files: false } },
    });
    const { stage } = desk;
    const { trueconf, slack, matrix } = stage;
    stage.config.alerts = { account: "team", room: slack.room };
    await desk.start();
    const shown = watchRooms(desk);
    const expectOnSlack = async (act, said) => {
      const before = (await slack.copies()).length;
      await act();
      await until(async () => (await shown(slack, before)).words === said.join(), "all the words");
      expect((await shown(slack, before)).texts).toHaveLength(1);
      return shown(slack, before);
    };
    const many = words(1500);
    await expectOnSlack(() => trueconf.world.renameRoom(trueconf.room, trueconf.person, many.join(" ")), many);
    await expectOnSlack(() => stage.relay.notices.postAlert(many.join(" ")), many);

    // It fits as code, but not as text, where each star needs a guard.
    const labels = words(330);
    const refused = inject(slack, { operation: "send", text: "Q0" }, { kind: "refuse" });
    const markup = `<pre>${labels.map((it) => `*${it}*`).join(" ")}</pre>`;
    expect((await expectOnSlack(() => matrix.post({ text: "code", markup }), labels)).rests).toHaveLength(1);
    expect(refused).toHaveLength(2);

    const form = new FormData();
    for (const name of words(10)) form.append("file", new Blob(["a"]), `${name}.txt`);
    expect((await expectOnSlack(() => desk.post(form), words(10))).files).toEqual([]);

    await desk.settled();
    const before = (await trueconf.copies()).length;
    for (const [filling, from, rests] of [
      ["&", 0, 1],
      ["&", 6, 1],
      ["a", 0, 0],
    ]) {
      const rows = words(6, from).map((word) => ({
        kind: "text",
        label: filling.repeat(40),
        value: `${word} `.padEnd(120, filling),
      }));
      await desk.send(`/widget/${WIDGET}`, { rows });
      await desk.settled();
      const room = await shown(trueconf, before);
      expect([room.texts.length, room.rests.length, room.words]).toEqual([1, rests, words(6, from).join()]);
    }
  });
});

describe("a pattern that takes too long", () => {
  test("lets the message cross, leaves the others working, and is named in the log, the status and the alerts room", async () => {
    const site = await listener();
    const [slow, slowToo] = [String.raw`^(\w+\s?)+\?$`, String.raw`^(\w+\s?)+!$`];
    const desk = await setDesk({
      bridge: { ignore: { patterns: [slow, "^(?<!x)(private) \\1"] } },
      hooks: { outgoing: [{ name: "audit", url: site.url, pattern: slowToo }] },
    });
    const { stage } = desk;
    const { slack, matrix } = stage;
    const room = await matrix.world.createRoom("alerts");
    stage.config.alerts = { account: "community", room };
    await desk.start();
    const sentence = "Nobody expected that sentences containing several ordinary words would matter.";
    for (const text of [sentence, "Is it?", `private private ${sentence}`, sentence, "end"]) await slack.post(text);
    await matrix.copy("end");
    await desk.settled();
    expect(await matrix.transcript()).toEqual([sentence, sentence, "end"].map((it) => `Ben: ${it}`));
    expect(site.requests.map((it) => JSON.parse(it.body).data.message.content)).toEqual([sentence, sentence]);

    const warnings = () => stage.relay.status().accounts.flatMap((it) => it.warnings.map(({ reason }) => reason));
    const named = [slow, slowToo].map((it) => expect.stringContaining(`${it} of the bridge general`));
    expect(warnings()).toEqual(named);
    expect(stage.logs.filter((it) => it.pattern).map((it) => it.reason)).toEqual(named);
    expect(JSON.stringify(stage.logs)).not.toContain("Nobody");
    await until(async () => (await matrix.world.messages(room)).length === 2);
    expect((await matrix.world.messages(room)).map((it) => it.text)).toEqual(expect.arrayContaining(named));

    stage.config.bridges.general.ignore.patterns.shift();
    await desk.reload((config) => config.bridges.general.ignore.patterns.length === 1);
    expect(warnings()).toEqual(named.slice(1));
  });
});
