import { scaled } from "../options.ts";
import { openHandles } from "../processes.ts";
import { counted, median, type Table } from "../report.ts";
import { ALL_PLATFORMS, Rig, steadily } from "../rig.ts";

const PER_SECOND = 50;
const SAMPLE_SECONDS = 10;
/** A heap and a table that are cleared now and then are never quite level. */
const MOST_GROWTH = 1.1;

const MEASURES = {
  own: ["The daemon's memory", "MB"],
  heap: ["Its JavaScript heap", "MB"],
  handles: ["Its open files and sockets", ""],
  database: ["The database's memory", "MB"],
  queue: ["The queue table, with its indexes", "MB"],
};

async function sample({ relay }: Rig) {
  const [{ bytes }] = await relay.withDatabase(
    (sql) => sql`select pg_total_relation_size('deliveries')::float8 as bytes`,
  );
  const heap = (await relay.metric("nodejs_heap_size_used_bytes")) / 1e6;
  return { ...relay.memoryMb(), heap, handles: openHandles(relay.pid), queue: bytes / 1e6 };
}

export async function soak(): Promise<Table> {
  const periods = Math.max(3, scaled(1800 / SAMPLE_SECONDS));
  const each = PER_SECOND * SAMPLE_SECONDS;
  await using rig = await Rig.open("daemon", ALL_PLATFORMS);
  const samples = [];
  while (samples.length < periods) {
    await steadily(PER_SECOND, each, (index) => rig.say(rig.stubs[index % rig.stubs.length]));
    await rig.arrived();
    samples.push(await sample(rig));
    console.error(JSON.stringify(samples.at(-1)));
  }
  const third = Math.floor(periods / 3);
  const rows = Object.entries(MEASURES).map(([key, [measure, unit]]) => {
    const [figure, against] = [samples.slice(-third), samples.slice(-2 * third, -third)].map((part) =>
      median(part.map((it) => it[key])),
    );
    return { measure, figure, unit, against, atMost: MOST_GROWTH };
  });
  return {
    title: `${Math.round((periods * SAMPLE_SECONDS) / 60)} minutes under load`,
    against: "Middle third",
    rows,
    notes: [
      `${counted(periods * each)} messages at ${PER_SECOND} a second, from all three platforms, each mirrored to two ` +
        "rooms. The figures are the medians of the last third of the run.",
    ],
  };
}
