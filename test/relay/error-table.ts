import { expect } from "vitest";
import type { BotRequest, Fault } from "../simulators/world.ts";
import { file } from "../support/samples.ts";
import { openSide, type Side } from "../support/side.ts";
import { until } from "../support/until.ts";
import { type PLATFORMS, setStage } from "./stage.ts";

export interface Row {
  fault: Fault;
  /**
   * What the answer is about, by the platform's documents. After "request" and "room", the next message must arrive
   * while the fault lasts, and "room" must also hold a room whose every post gets it. After "outage" and "account",
   * everything must arrive, in order, once the fault is over.
   */
  scope: "request" | "room" | "outage" | "account";
}

/** Rows for a list of codes, which may be written as one string. */
export const rowsOf = (scope: Row["scope"], codes: string | (string | number)[], status?: number): Row[] =>
  (typeof codes === "string" ? codes.trim().split(/\s+/) : codes).map((code) => ({
    scope,
    fault: { kind: "error", code, status },
  }));

/** A bridge of two rooms: `here` is on the platform under test. */
interface Pair {
  here: Side;
  there: Side;
  /** The last message from `there`, which has crossed. */
  anchor: { id: string; copy: string };
  suspectGap(): void;
}

interface Deed {
  /** Makes the bridge send the request. `tag` is unique. */
  act(pair: Pair, tag: string): unknown;
  is(request: BotRequest, tag: string): boolean;
  /** Whether it has had its effect. Omitted: a copy has the tag in its text or as its file's name. */
  done?(pair: Pair, tag: string): Promise<unknown>;
  /** The next message goes from the platform, not to it. */
  inbound?: true;
}

const says = (operation) => (request: BotRequest, tag: string) =>
  request.operation === operation && request.text?.includes(tag) === true;
const does = (operation) => (request: BotRequest) => request.operation === operation;
const anchorCopy = ({ here, anchor }: Pair) => here.message(anchor.copy);
const attachment = (tag: string) => ({ text: "", file: file(`${tag}bin`, Buffer.from(tag)) });

const DEEDS = {
  post: { act: ({ there }, tag) => there.post(tag), is: says("send") },
  reply: { act: ({ there, anchor }, tag) => there.post({ text: tag, thread: anchor.id }), is: says("send") },
  edit: { act: ({ there, anchor }, tag) => there.edit(anchor.id, tag), is: says("edit") },
  delete: {
    act: ({ there, anchor }) => there.remove(anchor.id),
    is: does("delete"),
    done: async (pair) => !(await anchorCopy(pair)),
  },
  reaction: {
    act: ({ there, anchor }) => there.react(anchor.id, "🎉"),
    is: does("react"),
    done: async (pair) => /🎉/.test(JSON.stringify(await anchorCopy(pair))),
  },
  pin: {
    act: ({ there, anchor }) => there.world.pin!(there.room, there.person, anchor.id, true),
    is: ({ method }) => /pin/.test(method),
    done: async (pair) => (await anchorCopy(pair))?.pinned,
  },
  upload: { act: ({ there }, tag) => there.post(attachment(tag)), is: does("upload") },
  download: { act: ({ here }, tag) => here.post(attachment(tag)), is: does("download"), inbound: true },
  /** The answer to the post is lost, so the bridge looks for it. */
  look: { act: ({ there }, tag) => there.post(tag), is: does("history") },
  history: { act: (pair) => pair.suspectGap(), is: does("history"), done: async () => true, inbound: true },
} satisfies Record<string, Deed>;

/** One kind of request: what brings it about and, where that deed's usual test will not do, how to know it. */
export interface Kind {
  deed: keyof typeof DEEDS;
  name?: string;
  is?: Deed["is"];
  /** For "look": what leaves the post in doubt, if a lost answer will not make the bridge look. */
  doubt?: Fault;
}

/** Every row for every kind takes minutes, so it is left to `npm run test:errors`. */
const IS_WHOLE = import.meta.env.MODE === "whole";

const HURRIED = {
  delivery: { retry_min: "2ms", retry_max: "10ms", step_aside_after: "1ms", tally_delay: "1ms" },
  files: { hold: "1ms" },
  catch_up: { wait: "10ms" },
};

/**
 * Meets each kind of request with each row's fault, through one relay. Every deed has a bridge of its own, and they run
 * side by side; rows that end the account's connection run one at a time. `account` goes on top of its settings.
 */
export async function runErrorTable(
  platform: (typeof PLATFORMS)[number],
  { rows, kinds, account = {} }: { rows: Row[]; kinds: Kind[]; account?: object },
) {
  const sinks = new Map();
  const stage = await setStage({ settings: HURRIED, wrapAdapters: (it) => overhearing(it, sinks) });
  const [own, other] = [stage[platform], platform === "slack" ? stage.matrix : stage.slack];
  const name = own.link.account;
  const { accounts } = stage.config;
  stage.config.accounts = {
    [name]: { ...accounts[name], ...account },
    [other.link.account]: accounts[other.link.account],
  };
  stage.config.bridges = {};
  const pairs = new Map<string, Pair>();
  for (const deed of new Set(kinds.map((kind) => kind.deed))) {
    const here = await openSide(own.world, name, `Here ${deed}`, deed);
    const there = await openSide(other.world, other.link.account, `There ${deed}`, deed);
    stage.config.bridges[deed] = { rooms: [here.link, there.link] };
    pairs.set(deed, { here, there, anchor: undefined, suspectGap: () => sinks.get(name).suspectGap(here.room) });
  }
  await stage.start();

  const traps = new Map<Pair, (request: BotRequest) => Fault | undefined>();
  own.world.intercept((request) => {
    const near = [...traps].filter(([{ here }]) => request.room === undefined || request.room === here.room);
    return near.map(([, trap]) => trap(request)).find(Boolean);
  });
  const deliveries = async ({ here, there }: Pair) =>
    (
      await stage.sql`select count(*) filter (where failed_at is null)::int as queued, count(failed_at)::int as failed
        from deliveries join rooms on rooms.id = room_id where native_id in (${here.room}, ${there.room})`
    )[0];
  let tags = 0;

  /** With `takesNothing`, the room's every post gets the fault too. */
  async function meet(kind: Kind, { fault, scope }: Row, takesNothing = false) {
    const [pair, deed]: [Pair, Deed] = [pairs.get(kind.deed)!, DEEDS[kind.deed]];
    const [from, to] = deed.inbound ? [pair.here, pair.there] : [pair.there, pair.here];
    const [tag, next] = [`odd-${++tags}.`, `next-${tags}.`];
    const label = `${kind.name ?? kind.deed} ${JSON.stringify(fault)}${takesNothing ? " for every post" : ""}`;
    const waits = takesNothing || scope === "outage" || scope === "account";
    const stopsPosts = takesNothing || scope === "account";
    const { failed } = await deliveries(pair);
    let hits = 0;
    let isOver = false;
    let losses = kind.deed === "look" ? 1 : 0;
    traps.set(pair, (request) => {
      if (losses > 0 && says("send")(request, tag) && losses--) return kind.doubt ?? { kind: "lose-response" };
      const isMeant = (kind.is ?? deed.is)(request, tag);
      if (isMeant && isOver) traps.delete(pair);
      else if (isMeant ? ++hits : stopsPosts && hits > 0 && request.operation === "send") return fault;
      return undefined;
    });
    await deed.act(pair, tag);
    await until(() => hits > 0, `the request: ${label}`);
    const id = await from.post(next);
    const arrival = () => until(async () => (await to.copies()).findLast(has(next)), `the next message: ${label}`);
    if (takesNothing) {
      await until(async () => hits > 1 && (await deliveries(pair)).queued === 2, `both to wait: ${label}`);
      if (scope === "room")
        await until(() => stage.status(own).troubledRooms.some((it) => it.held), `the hold: ${label}`);
    }
    if (!waits) await arrival();
    // A recovery between a failure and the probe that follows it would rightly change the order.
    if (takesNothing) isOver = true;
    else traps.delete(pair);
    const copy = await arrival();

    const after = await until(async () => {
      const counts = await deliveries(pair);
      return counts.queued === 0 && counts;
    }, `the queue to drain: ${label}`);
    const copies = (await to.copies()).filter((seen) => has(tag)(seen) || has(next)(seen));
    const isDone = deed.done ? await deed.done(pair, tag) : copies.some(has(tag));
    // A file steps aside whatever the cause.
    const isInOrder = copies.at(-1)?.id === copy.id || /load/.test(kind.deed) || (stopsPosts && !takesNothing);
    if (waits) expect([Boolean(isDone), after.failed, isInOrder], label).toEqual([true, failed, true]);
    // A reaction, a pin or a change that is refused may be let go, but words and files are never lost in silence.
    else if (/post|reply|load|look/.test(kind.deed)) expect(isDone || after.failed > failed, label).toBe(true);
    if (!deed.inbound) pair.anchor = { id, copy: copy.id };
  }

  /** The quick run gives each row to one kind in turn, and the first row of each scope to every kind. */
  const isFirst = (row: Row) => rows.find((it) => it.scope === row.scope) === row;
  const isDue = (row: Row, kind: Kind) => IS_WHOLE || isFirst(row) || kinds[rows.indexOf(row) % kinds.length] === kind;
  await Promise.all(
    [...pairs].map(async ([deed, pair]) => {
      pair.anchor = { id: await pair.there.post("first"), copy: (await pair.here.copy("first")).id };
      for (const kind of kinds.filter((it) => it.deed === deed))
        for (const row of rows) if (row.scope !== "account" && isDue(row, kind)) await meet(kind, row);
    }),
  );
  for (const row of rows) {
    for (const kind of kinds) if (row.scope === "account" && isDue(row, kind)) await meet(kind, row);
    if (row.scope !== "request" && (IS_WHOLE || isFirst(row)))
      await meet(kinds.find((it) => it.deed === "post")!, row, true);
  }
  return stage;
}

const has = (tag: string) => (seen) => seen.text.includes(tag) || seen.file?.name.includes(tag);

/** Notes each account's latest sink, through which a gap can be suspected as its adapter would. */
const overhearing =
  (createAdapter, sinks: Map<string, unknown>) =>
  async (name, ...rest) => {
    const created = await createAdapter(name, ...rest);
    const listen = created.adapter.listen.bind(created.adapter);
    created.adapter.listen = (sink, signal) => sinks.set(name, sink) && listen(sink, signal);
    return created;
  };
