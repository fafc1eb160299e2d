import { scaled } from "../options.ts";
import { counted, median, percentile, type Row, shown, type Table } from "../report.ts";
import { type Platform, Rig, ROOMS, steadily } from "../rig.ts";

/** Each platform is the source once, and the target once. */
const DIRECTIONS: Platform[][] = [
  ["slack", "matrix"],
  ["matrix", "trueconf"],
  ["trueconf", "slack"],
];

/** What is compared takes turns, so that a slow spell of the machine hits both sides. */
export const ROUNDS = 5;
export const WARM_UP = 3200;
export const PER_SECOND = 100;
const REMOTE_MS = 100;

async function eachDirection(measure: (daemon: Rig, baseline: Rig) => Promise<Row[]>): Promise<Row[]> {
  const rows: Row[] = [];
  for (const platforms of DIRECTIONS) {
    await using daemon = await Rig.open("daemon", platforms);
    await using baseline = await Rig.open("baseline", platforms);
    for (const rig of [daemon, baseline]) await rig.burst(scaled(WARM_UP));
    const found = await measure(daemon, baseline);
    rows.push(...found.map((row) => ({ ...row, measure: `${daemon.direction}, ${row.measure}` })));
  }
  return rows;
}

/** Messages a second, and the processor's microseconds for each, by who spent them. */
async function burstOf(rig: Rig, count: number) {
  const [before, benchBefore] = [rig.relay.cpuMs(), process.cpuUsage()];
  const rate = (count * 1000) / (await rig.burst(count));
  const { user, system } = process.cpuUsage(benchBefore);
  const after = rig.relay.cpuMs();
  const [own, database] = ["own", "database"].map((key) => ((after[key] - before[key]) * 1000) / count);
  return { rate, relay: own + database, database, stubs: (user + system) / count };
}

export async function burst(): Promise<Table> {
  const count = scaled(3200);
  const rows = await eachDirection(async (...rigs) => {
    const rounds = rigs.map(() => []);
    for (let round = 0; round < ROUNDS; round++) {
      for (const [side, rig] of rigs.entries()) rounds[side].push(await burstOf(rig, count));
    }
    const compared = (key: string) => {
      const [figure, against] = rounds.map((results) => median(results.map((result) => result[key])));
      return { figure, against: against || undefined };
    };
    return [
      { measure: "messages", unit: "/s", ...compared("rate"), atLeast: 0.6 },
      { measure: "CPU per message", unit: "µs", ...compared("relay") },
      { measure: "of which PostgreSQL", unit: "µs", ...compared("database") },
      { measure: "the stubs' CPU beside it", unit: "µs", ...compared("stubs") },
    ];
  });
  const notes = [`The median of ${ROUNDS} rounds of ${counted(count)} messages.`];
  return { title: `Burst over ${ROOMS} rooms`, against: "Baseline", rows, notes };
}

export async function remote(): Promise<Table> {
  const limit = (ROOMS * 1000) / REMOTE_MS;
  const count = scaled(40) * ROOMS;
  const rows = await eachDirection(async (...rigs) => {
    const rates: number[] = [];
    for (const rig of rigs) {
      rig.stubs[1].remoteMs = REMOTE_MS;
      // The last copies count when they reach the remote, so its answer to them is still to come.
      rates.push((count * 1000) / ((await rig.burst(count)) + REMOTE_MS));
    }
    return [
      {
        measure: `where the baseline did ${shown(rates[1])}/s`,
        figure: rates[0],
        unit: "/s",
        against: limit,
        atLeast: 0.95,
      },
    ];
  });
  return { title: `Burst over ${ROOMS} rooms, with a ${REMOTE_MS} ms remote`, against: "Limit", rows };
}

/** One round at the steady rate. Resolves with each copy's latency. */
export async function latenciesOf(rig: Rig, count: number, extras?: (room: number) => object): Promise<number[]> {
  rig.latencies = [];
  await steadily(PER_SECOND, count, () => rig.say(undefined, extras));
  await rig.arrived();
  return rig.latencies;
}

/** The times of the smallest durable commits, on the daemon's own server and at the same steady rate. */
function commitTimes(rig: Rig, count: number): Promise<number[]> {
  return rig.relay.withDatabase(async (sql) => {
    await sql`create table if not exists bench (n int)`;
    const times: number[] = [];
    await steadily(PER_SECOND, count, async (index) => {
      const startedAt = performance.now();
      await sql`insert into bench values (${index})`;
      times.push(performance.now() - startedAt);
    });
    // The first one also prepared its statement.
    return times.slice(1);
  });
}

export async function latency(): Promise<Table> {
  const count = scaled(160) + 1;
  const rows = await eachDirection(async (daemon, baseline) => {
    const [own, bare, commits] = [[], [], []];
    for (let round = 0; round < ROUNDS; round++) {
      own.push(...(await latenciesOf(daemon, count)));
      bare.push(...(await latenciesOf(baseline, count)));
      commits.push(...(await commitTimes(daemon, count)));
    }
    const row = (name: string, part: number, atMost: number): Row => {
      const [figure, relayed, commit] = [own, bare, commits].map((times) => percentile(times, part));
      const measure = `${name} (against ${shown(relayed)} + ${shown(commit)})`;
      return { measure, figure, unit: "ms", against: relayed + commit, atMost };
    };
    return [row("median", 0.5, 2), row("99th percentile", 0.99, 3)];
  });
  return { title: `Latency at ${PER_SECOND} messages a second`, against: "Baseline + one commit", rows };
}
