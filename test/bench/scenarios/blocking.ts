import assert from "node:assert/strict";
import { dirname, join } from "node:path";
import { connect } from "../../../src/store/db.ts";
import { notify } from "../../../src/store/notifications.ts";
import { openDatabase } from "../../../src/store/open.ts";
import { startMatrixSimulator } from "../../simulators/matrix/simulator.ts";
import { startServer } from "../../simulators/server.ts";
import { startSlackSimulator } from "../../simulators/slack/simulator.ts";
import { startTrueconfSimulator } from "../../simulators/trueconf/simulator.ts";
import { QUICK, startDaemon, writeConfig } from "../../support/daemon.ts";
import { openSide } from "../../support/side.ts";
import { until } from "../../support/until.ts";
import { profiling } from "../options.ts";
import { residentMb } from "../processes.ts";
import { type Row, shown, type Table } from "../report.ts";

const TOKEN = "benchmark-token-0123456789";
const PROBE = join(import.meta.dirname, "../block-probe.js");
const PATIENCE_MS = 120_000;
const LINK = `https://example.org/${"l".repeat(2000)}`;

const filled = (unit: string, bytes = 1_000_000): string => unit.repeat(bytes / Buffer.byteLength(unit));
const times = (length: number, item) => Array.from({ length }, () => item);
const html = (text: string) => ({ text, parse_mode: "html" });
const paragraph = (text: string, style?) => ({ type: "paragraph", content: [{ type: "text", text, style }] });

/** The worst that the fuzzer and a reading of the code have found. */
const POSTS = {
  "A Markdown list of 1 MB": { content: filled("- item\n") },
  "One link around 190,000 lines": html(`<a href="${LINK}">${filled("word\n", 950_000)}</a>`),
  "250,000 HTML paragraphs": html(filled("<p>a")),
  "A table of 170,000 rows": { content: `|a|b|\n|-|-|\n${filled("|1|2|\n")}` },
  "66,000 links": { content: filled("[a](http://a) ") },
  "49,000 embeds": { embeds: times(49_000, { description: "**a**" }) },
  "33,000 Slack blocks": { blocks: times(33_000, { type: "markdown", text: "*a*" }) },
  "49,000 overlapping ranges": {
    text: filled("a", 400_000),
    format: Object.fromEntries(times(49_000, { bold: true }).map((style, at) => [`${at}-${at + 9999}`, style])),
  },
  "Four fields of 1 MB each": {
    ...html(filled("<p>a")),
    content: filled("- a\n"),
    embeds: [{ description: filled("a\n") }],
    blocks: [{ type: "section", text: { type: "mrkdwn", text: filled("&amp;\n") } }],
  },
  "24 MB of terminal colours": { text: "a", log: filled("\x1b[m", 9_000_000) },
};

/** Bodies as the first release read and queued them, with no bound on their nodes. */
const QUEUED = {
  "Queued whole: the list": [{ type: "list", items: times(143_000, [paragraph("item")]) }],
  "Queued whole: the link": [paragraph(filled("word\n", 950_000), { link: LINK })],
};

export async function blocking(): Promise<Table> {
  const worlds = await Promise.all([startTrueconfSimulator(), startSlackSimulator(), startMatrixSimulator()]);
  const sides = await Promise.all(worlds.map((world) => openSide(world, world.platform, "Ana")));
  const [, slack, matrix] = sides;
  const receiver = await startServer(
    {},
    { request: async (request, response) => request.resume().on("end", () => response.end()) },
  );
  const path = writeConfig({
    ...QUICK,
    accounts: Object.fromEntries(worlds.map((world) => [world.platform, world.account])),
    bridges: {
      general: {
        rooms: sides.map((side) => side.link),
        archive: { retention: "1d" },
        ignore: { patterns: [String.raw`^(\w+\s?)+\?$`] },
        hooks: { incoming: [{ name: "ci", token: TOKEN }], outgoing: [{ name: "audit", url: receiver.url }] },
      },
    },
  });
  const { sql, close } = await openDatabase({ data_dir: join(dirname(path), "data") }, "command");
  const daemon = await (await startDaemon(path, { nodeArgs: ["--import", PROBE, ...profiling] })).ready();
  process.on("exit", () => daemon.child.kill());
  const rows: Row[] = [];
  let peakMb = 0;

  const post = async (body) => {
    const response = await fetch(`${await daemon.url()}/hook/${TOKEN}`, { method: "POST", body: JSON.stringify(body) });
    assert.equal(response.status, 200, await response.text());
  };
  const isDrained = async () => {
    peakMb = Math.max(peakMb, residentMb(daemon.child.pid));
    return (await sql`select from mail union all select from deliveries where failed_at is null`).length === 0;
  };
  /** From `act` until all that it causes has been delivered. */
  async function measure(name: string, act: () => Promise<unknown>): Promise<void> {
    const from = daemon.logs.length;
    await act();
    await until(isDrained, name, PATIENCE_MS);
    assert.equal((await sql`select from deliveries`).length, 0, `${name} was not delivered`);
    const blocks = daemon.logs.slice(from).filter(({ msg }) => msg === "blocked");
    const [figure, cpu] = ["wall", "cpu"].map((key) => Math.max(10, ...blocks.map((block) => block[key])));
    rows.push({ measure: `${name} (${shown(cpu)} ms of CPU)`, figure, unit: "ms", atMost: 250 });
  }
  const say = async (side, drafts) => {
    const last = `end ${rows.length}.`;
    await Promise.all(drafts.map((draft) => side.post(draft)));
    await side.post(last);
    await until(async () => (await sides[0].copies()).some(({ text }) => text.includes(last)), last, PATIENCE_MS);
  };

  try {
    for (const [name, body] of Object.entries(POSTS)) await measure(name, () => post(body));
    const markup = `<a href="${LINK}">${filled("word<br>", 56_000)}</a>`;
    await measure("Ten Matrix messages, each a link around 7,000 lines", () =>
      say(matrix, times(10, { text: "a", markup })),
    );
    const sentence = "Nobody expected that sentences containing several ordinary words would matter.";
    await measure("200 sentences on which a pattern runs out of time", () => say(slack, times(200, sentence)));

    for (const [name, body] of Object.entries(QUEUED)) {
      await post({ text: "queued" });
      await until(isDrained);
      // Its deliveries are put back by hand, with the body in place of its text.
      const [{ id, room_id: source, native_id: nativeId, author_id: author }] =
        await sql`select * from messages order by written_at desc limit 1`;
      await sql`delete from copies where message_id = ${id}`;
      const task = {
        kind: "post",
        post: { kind: "post", id: nativeId, at: Date.now(), author: { id: author, name: "ci" }, body },
      };
      await sql`
        insert into deliveries (id, accepted_at, message_id, room_id, source_id, kind, task)
        select target_id, ${Date.now()}, ${id}, target_id, ${source}, 'post', ${JSON.stringify(task)}
        from routes where source_id = ${source}`;
      await measure(name, () => notify("deliveries")(connect(sql)));
    }
  } finally {
    await daemon.stop();
    await Promise.all([close(), receiver.close(), ...worlds.map((world) => world.close())]);
  }
  return {
    title: "The longest block of the event loop",
    against: "Baseline",
    rows: [...rows, { measure: "The daemon's peak memory", figure: peakMb, unit: "MB" }],
    notes: [
      "One daemon takes these in turn, for three rooms, an archive and an outgoing hook, and tests a slow pattern on each.",
    ],
  };
}
