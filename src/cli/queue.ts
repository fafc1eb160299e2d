import { type Command, InvalidArgumentError } from "commander";
import type { QueueListing, Skipping } from "../operator/queue.ts";
import { audit, deliveries, type ListOptions, named, placeCell, previewCell } from "./deliveries.ts";
import { UsageError } from "./errors.ts";
import { idsArgument, jsonOption, textOption } from "./options.ts";
import { age } from "./output.ts";
import { inDatabaseSession, type Session, withStore } from "./session.ts";

const DEFAULT_LIMIT = 1000;

interface Options extends ListOptions {
  readonly room?: string;
  readonly limit: number;
}

export function registerQueue(program: Command): void {
  const queue = program.command("queue").description("list or skip what waits to be delivered");
  queue
    .command("list")
    .description("list what waits and why, oldest first")
    .option("--room <account:room>", "only what waits for this room")
    .option("--limit <count>", "how many to list, from the front of each room's queue", readLimit, DEFAULT_LIMIT)
    .addOption(textOption())
    .addOption(jsonOption())
    .action((options: Options, command: Command) => inDatabaseSession(command, (session) => list(session, options)));
  queue
    .command("skip")
    .description("move waiting deliveries to `chatspan failed list`, so that their room goes on")
    .addArgument(idsArgument("chatspan queue list"))
    .option("--room <account:room>", "everything that waits for this room")
    .action((ids: number[], { room }: Pick<Options, "room">, command: Command) => {
      if ((room === undefined) === (ids.length === 0))
        throw new UsageError("Give either ids from `chatspan queue list`, or --room ACCOUNT:ROOM.");
      return inDatabaseSession(command, (session) => skip(session, ids, room));
    });
}

function readLimit(text: string): number {
  if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Write a whole number above zero.");
}

const operator = () =>
  Promise.all([
    import("../operator/queue.ts"),
    import("../operator/find-room.ts"),
    import("../operator/audit.ts"),
    import("../operator/rpc.ts"),
  ]);

async function list({ config, output, signal }: Session, { json, text, room, limit }: Options): Promise<void> {
  const [{ listQueue }, { findRoom }, { aboutQueued }, { liveInstances }] = await operator();
  const { deliveries: queued, total } = await withStore(
    config,
    async ({ store, daemonRuns }): Promise<QueueListing> => {
      const roomId = room === undefined ? undefined : (await findRoom(store, room, signal)).number;
      if (!store) return { deliveries: [], total: 0 };
      const instances = daemonRuns ? await liveInstances(store, signal) : undefined;
      const listing = await listQueue(store, { roomId, limit, text }, instances, signal);
      const read = text ? listing.deliveries.map(({ id }) => id) : [];
      if (read.length > 0) await audit(store, "queue", "read", aboutQueued(read));
      return listing;
    },
  );
  if (json) output.json(queued);
  else if (total === 0) output.lines("Nothing is waiting.");
  else {
    const now = Date.now();
    output.table([
      ["ID", "AGE", "KIND", "FROM", "TO", "STATE", "REASON", ...(text ? ["TEXT"] : [])],
      ...queued.map((it) => [
        ...[it.id, age(now - it.acceptedAt), it.kind, placeCell(it.from), placeCell(it.to), it.state, it.reason],
        ...previewCell(output, it.text),
      ]),
    ]);
    const cures = new Set(queued.flatMap(({ to, cure }) => (cure ? `${placeCell(to)}: ${cure}` : [])));
    if (cures.size > 0) output.lines("", ...cures);
  }
  if (total > queued.length) {
    output.remark(`Listed ${queued.length} of ${total}, from the front of each room's queue. Use --room or --limit.`);
  }
}

async function skip({ config, output, signal }: Session, ids: readonly number[], room?: string): Promise<void> {
  const [{ skipQueued }, { findRoom }, { aboutQueued }] = await operator();
  const { done, attempted, unknown } = await withStore(config, async ({ store }): Promise<Skipping> => {
    const selection = room === undefined ? { ids } : { roomId: (await findRoom(store, room, signal)).number };
    if (!store) return { done: [], attempted: [], unknown: ids };
    const skipping = await skipQueued(store, selection);
    if (skipping.done.length > 0) await audit(store, "queue", "skip", aboutQueued(skipping.done));
    return skipping;
  });
  if (unknown.length > 0) throw new Error(`Not in a queue: ${named(unknown)}. Nothing has been changed.`);
  output.lines(`${deliveries(done)} skipped${done.length > 0 ? ": see `chatspan failed list`" : ""}.`);
  if (attempted.length > 0) {
    output.lines(`Already tried, and so may have arrived: ${named(attempted)}. A retry looks for it first.`);
  }
}
