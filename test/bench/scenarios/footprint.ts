import assert from "node:assert/strict";
import { setTimeout as delay } from "node:timers/promises";

import { scaled } from "../options.ts";
import { residentMb } from "../processes.ts";
import { counted, median, shown, type Table } from "../report.ts";
import { ALL_PLATFORMS, Rig, ROOMS } from "../rig.ts";
import { ROUNDS } from "./speed.ts";

const SAMPLE_MS = 20;

/** The most memory that the relay's own process has while the work goes on. */
export async function peakMb(rig: Rig, work: Promise<unknown>): Promise<number> {
  let peak = residentMb(rig.relay.pid);
  const sampler = setInterval(() => {
    peak = Math.max(peak, residentMb(rig.relay.pid));
  }, SAMPLE_MS);
  await work.finally(() => clearInterval(sampler));
  return peak;
}

export async function idle(): Promise<Table> {
  const seconds = scaled(30);
  await using daemon = await Rig.open("daemon", ALL_PLATFORMS);
  await using baseline = await Rig.open("baseline", ALL_PLATFORMS);
  for (const rig of [daemon, baseline]) for (const stub of rig.stubs) await rig.burst(ROOMS, stub);
  await delay(seconds * 1000);
  const { own, database } = daemon.relay.memoryMb();
  return {
    title: "Idle memory, three platforms",
    against: "Baseline",
    rows: [
      { measure: "Daemon and embedded database", figure: own + database, unit: "MB", atMost: 150 },
      { measure: "The daemon", figure: own, unit: "MB", against: baseline.relay.memoryMb().own },
      { measure: "The database", figure: database, unit: "MB" },
    ],
    notes: [`${seconds} seconds after a message from every room of ${ROOMS} bridges.`],
  };
}

export async function start(): Promise<Table> {
  await using daemon = await Rig.open("daemon", ALL_PLATFORMS);
  await using baseline = await Rig.open("baseline", ALL_PLATFORMS);
  const times = [[], []];
  for (let round = 0; round < ROUNDS; round++) {
    for (const [side, rig] of [daemon, baseline].entries()) {
      await rig.relay.stop();
      times[side].push(await rig.relay.start());
      for (const stub of rig.stubs) await rig.burst(ROOMS, stub);
    }
  }
  const [figure, against] = times.map(median);
  return {
    title: "Start to ready, existing database",
    against: "Baseline",
    rows: [{ measure: `Three platforms, ${ROOMS} bridges`, figure, unit: "ms", against, atMost: 2.5 }],
    notes: [`The median of ${ROUNDS} starts, each with the start of the embedded database.`],
  };
}

/** Leaves out the queue, whose size does not depend on how much has passed through it. */
const storedBytes = (rig: Rig): Promise<Record<string, number>> =>
  rig.relay.withDatabase(async (sql) => {
    const [sizes] = await sql`
      select sum(pg_total_relation_size(relid))::float8 as total, sum(pg_indexes_size(relid))::float8 as indexes,
        pg_table_size('messages')::float8 as originals, pg_table_size('copies')::float8 as copies
      from pg_stat_user_tables where relname <> 'deliveries'`;
    return sizes;
  });

export async function storage(): Promise<Table> {
  const each = scaled(8000);
  await using rig = await Rig.open("daemon", ALL_PLATFORMS);
  const before = await storedBytes(rig);
  for (const stub of rig.stubs) await rig.burst(each, stub);
  await rig.quiet();
  const after = await storedBytes(rig);
  const count = each * rig.stubs.length;
  const row = (measure: string, key: string) => ({
    measure,
    figure: (after[key] - before[key]) / count,
    unit: "bytes",
  });
  return {
    title: "Storage",
    against: "Baseline",
    rows: [
      { ...row("Per message mirrored to two rooms", "total"), atMost: 500 },
      row("The original's row", "originals"),
      row("The two copies' rows", "copies"),
      row("Indexes", "indexes"),
    ],
    notes: [`After ${counted(count)} messages, a third of them from each platform.`],
  };
}

export async function file(): Promise<Table> {
  const size = scaled(1e9);
  const settings = { files: { max_size: `${size}B`, spool_size: `${2 * size}B`, hold: "5m" } };
  await using rig = await Rig.open("daemon", ["slack", "matrix"], { settings });
  const [slack, matrix] = rig.stubs;
  await rig.burst(ROOMS);
  const before = residentMb(rig.relay.pid);
  rig.say(slack, () => slack.file(size));
  // One of these is in the same room, and so arrives after the file.
  for (let room = 0; room < ROOMS; room++) rig.say();
  const figure = (await peakMb(rig, rig.arrived())) - before;
  assert.equal(matrix.uploadedBytes, size);
  return {
    title: "A large file",
    against: "Baseline",
    rows: [{ measure: `${rig.direction}, memory added by ${shown(size / 1e9)} GB`, figure, unit: "MB", atMost: 100 }],
  };
}
