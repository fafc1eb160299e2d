import { setTimeout as delay } from "node:timers/promises";
import { scaled } from "../options.ts";
import { counted, median, percentile, type Table } from "../report.ts";
import { Rig, steadily } from "../rig.ts";
import { PER_SECOND } from "./speed.ts";

const ROUNDS = 3;
const PROBE_MS = 50;
const PATIENCE_MS = 120_000;

/** Writes in a room until a copy arrives. What is written before its bridge exists never crosses. */
async function firstCopyIn({ stubs: [source, target] }: Rig, room: number): Promise<void> {
  const check = target.onCopy;
  let arrived = false;
  target.onCopy = (to, text) => {
    arrived ||= to === room;
    check(to, text);
  };
  for (let waited = 0; !arrived; waited += PROBE_MS) {
    if (waited > PATIENCE_MS) throw new Error("The new bridge carried nothing");
    source.say(room, `Is anyone there after ${waited} ms?`);
    await delay(PROBE_MS);
  }
  target.onCopy = check;
}

/** The latencies of steady talk in the standing bridges, a second at a time for as long as `goesOn` says. */
async function talk(rig: Rig, goesOn: (seconds: number) => boolean): Promise<number[]> {
  await rig.quiet();
  rig.latencies = [];
  for (let seconds = 0; goesOn(seconds); seconds++) await steadily(PER_SECOND, PER_SECOND, () => rig.say());
  await rig.arrived();
  return rig.latencies;
}

async function round(rig: Rig) {
  const { room, save } = rig.draftBridge();
  let worksAfter: number | undefined;
  let isOver = false;
  async function add(): Promise<void> {
    const savedAt = performance.now();
    save();
    await firstCopyIn(rig, room);
    worksAfter = performance.now() - savedAt;
    // A reload may leave work behind.
    await delay(scaled(5000));
    isOver = true;
  }
  const adding = await talk(rig, (seconds) => {
    if (seconds === 1) void add();
    return !isOver;
  });
  const calm = await talk(rig, (seconds) => seconds * PER_SECOND < adding.length);
  return { adding, calm, worksAfter };
}

export async function adding(): Promise<Table> {
  const bridges = scaled(5000);
  await using rig = await Rig.open("daemon", ["slack", "matrix"], { bridges, spareRooms: ROUNDS });
  await rig.burst(bridges);
  const rounds = [];
  while (rounds.length < ROUNDS) rounds.push(await round(rig));
  const compared = (measure: string, part: number) => {
    const [figure, against] = ["adding", "calm"].map((key) => median(rounds.map((it) => percentile(it[key], part))));
    return { measure, figure, against, unit: "ms" };
  };
  const worst = compared("Worst latency", 1);
  return {
    title: `Adding a bridge to ${counted(bridges)}`,
    against: "Without a reload",
    rows: [
      compared("Median latency", 0.5),
      worst,
      { measure: "The others' pause", figure: Math.max(0, worst.figure - worst.against), unit: "ms", atMost: 250 },
      { measure: "Until the new bridge works", figure: median(rounds.map((it) => it.worksAfter)), unit: "ms" },
    ],
    notes: [
      `The other bridges carry ${PER_SECOND} messages a second while the file is saved and SIGHUP is sent. ` +
        `The pause is what that adds to the worst latency. Each figure is the median of ${ROUNDS} rounds.`,
    ],
  };
}
