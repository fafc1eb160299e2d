import { until } from "../../support/until.ts";
import { scaled } from "../options.ts";
import { counted, median, type Row, type Table } from "../report.ts";
import { type Platform, Rig, ROOMS } from "../rig.ts";
import { peakMb } from "./footprint.ts";
import { latenciesOf, ROUNDS, WARM_UP } from "./speed.ts";

const PLATFORMS: Platform[] = ["slack", "matrix"];
const AGAINST = "A tenth the size";
const MOST_GROWTH = 1.25;
const FIRST_SECOND = 1_700_000_000;

const withTenth = (count: number): number[] => [count, Math.ceil(count / 10)];

async function compareLatency(
  measure: string,
  rigs: Rig[],
  extras?: (side: number, room: number) => object,
): Promise<Row> {
  const times = rigs.map(() => []);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [side, rig] of rigs.entries()) {
      times[side].push(...(await latenciesOf(rig, scaled(100), (room) => extras?.(side, room))));
    }
  }
  const [figure, against] = times.map(median);
  return { measure, figure, unit: "ms", against, atMost: MOST_GROWTH };
}

export async function bridges(): Promise<Table> {
  const [many, few] = withTenth(scaled(5000));
  await using large = await Rig.open("daemon", PLATFORMS, { bridges: many });
  await using small = await Rig.open("daemon", PLATFORMS, { bridges: few });
  for (const rig of [large, small]) await rig.burst(many);
  const latency = await compareLatency("Median latency", [large, small]);
  const [figure, against] = [large, small].map((rig) => rig.relay.memoryMb().own);
  return {
    title: `${counted(many)} bridges`,
    against: AGAINST,
    rows: [latency, { measure: "The daemon's memory", figure, unit: "MB", against }],
    notes: ["Every room has had a message before, and the measured ones go to the rooms in turn."],
  };
}

/** Stores old Slack messages, one a second and in the rooms in turn, each with its copy in Matrix. */
function storeMappings(rig: Rig, count: number): Promise<void> {
  const idsOf = (stub) => Array.from({ length: ROOMS }, (_, room) => stub.roomId(room));
  const [channels, rooms] = rig.stubs.map(idsOf);
  return rig.relay.withDatabase(async (sql) => {
    const inTurn = (ids) => sql`
      generate_series(0, ${count - 1}::int) as n, (select array(select id from rooms where native_id = any(${ids}) order by native_id)) as given (ids)`;
    await Promise.all([
      sql`
        insert into messages (id, written_at, hash, room_id, native_id, author_id)
        select n, ${Date.now()}::float8 - 864e5 - ${count} + n, n, ids[n % ${ROOMS} + 1], (${FIRST_SECOND} + n) || '.000000', 'U0123456ANA'
        from ${inTurn(channels)}`,
      sql`
        insert into copies (message_id, sent_at, hash, room_id, role, position, native_id)
        select n, 0, n, ids[n % ${ROOMS} + 1], 'text', 0, '$' || rtrim(encode(sha256(n::text::bytea), 'base64'), '=')
        from ${inTurn(rooms)}`,
    ]);
    // Left to itself, the server would do this in the midst of the measurement.
    await sql`vacuum analyze`;
    await sql`checkpoint`;
  });
}

export async function mappings(): Promise<Table> {
  const counts = withTenth(scaled(1_000_000));
  await using large = await Rig.open("daemon", PLATFORMS);
  await using small = await Rig.open("daemon", PLATFORMS);
  const rigs = [large, small];
  for (const [side, rig] of rigs.entries()) await storeMappings(rig, counts[side]);
  for (const rig of rigs) await rig.burst(scaled(WARM_UP));
  let replies = 0;
  const inOldThread = (side: number, room: number) => {
    const turn = (++replies * 7919) % Math.floor(counts[side] / ROOMS);
    return { thread_ts: `${FIRST_SECOND + turn * ROOMS + room}.000000` };
  };
  return {
    title: `${counted(counts[0])} stored mappings`,
    against: AGAINST,
    rows: [
      await compareLatency("Median latency of a post", rigs),
      await compareLatency("Median latency of a reply to an old message", rigs, inOldThread),
    ],
  };
}

/** Fills the queue while the target turns every send away, and then lets it drain. */
async function drain(count: number): Promise<{ microsEach: number; memory: number }> {
  await using rig = await Rig.open("daemon", PLATFORMS);
  const matrix = rig.stubs[1];
  await rig.burst(scaled(WARM_UP));
  matrix.limiting = true;
  await rig.relay.withDatabase(async (sql) => {
    const [{ before }] = await sql`select count(*)::int as before from messages`;
    const stored = async () => (await sql`select count(*)::int from messages`)[0].count - before;
    for (let said = 0; said < count; ) {
      for (const end = Math.min(count, said + 2000); said < end; said++) rig.say();
      await until(async () => (await stored()) === said, "the queue to fill", 60_000);
    }
  });
  rig.latencies = [];
  matrix.limiting = false;
  await until(() => rig.latencies.length > 0, "the first copy");
  const [startedAt, left] = [performance.now(), count - rig.latencies.length];
  const memory = await peakMb(rig, rig.arrived(600_000));
  return { microsEach: ((performance.now() - startedAt) * 1000) / left, memory };
}

export async function backlog(): Promise<Table> {
  const [many, few] = withTenth(scaled(100_000));
  const [large, small] = [await drain(many), await drain(few)];
  return {
    title: `Draining a backlog of ${counted(many)}`,
    against: AGAINST,
    rows: [
      {
        measure: "Time per message",
        figure: large.microsEach,
        unit: "µs",
        against: small.microsEach,
        atMost: MOST_GROWTH,
      },
      {
        measure: "The daemon's peak memory",
        figure: large.memory,
        unit: "MB",
        against: small.memory,
        atMost: MOST_GROWTH,
      },
    ],
  };
}
