import { setTimeout as delay } from "node:timers/promises";
import { startMatrixSimulator } from "../simulators/matrix/simulator.ts";
import { startSlackSimulator } from "../simulators/slack/simulator.ts";
import { startTrueconfSimulator } from "../simulators/trueconf/simulator.ts";
import type { Seen } from "../simulators/world.ts";
import { QUICK, writeConfig } from "../support/daemon.ts";
import { startPostgres } from "../support/postgres.ts";
import { BadMessages } from "./bad-messages.ts";
import { CalmClock } from "./calm.ts";
import { checkRoom } from "./checker.ts";
import { startFaultySynapse } from "./faulty-synapse.ts";
import { Fleet } from "./fleet.ts";
import { MISHAPS, type Mishap, mishapsOf, type PlanContext } from "./mishaps.ts";
import { seeded } from "./random.ts";
import { type Room, Talk } from "./talk.ts";
import { type Platform, Weather } from "./weather.ts";

export interface Plan {
  readonly seed: number;
  readonly messages: number;
  readonly kills: number;
  readonly bridges: number;
  /** One runs on its embedded database. Several share an external one, and have one more account group than that. */
  readonly instances?: number;
  readonly synapse?: boolean;
  /** The logs are wanted in full. */
  readonly log?: string;
  /** See `Weather`. */
  readonly faultRate?: number;
  /** The posts between two spells of messages that always fail. Omitted: 100. */
  readonly badEvery?: number;
  /** Leaves some answers that trickle to the bridge's own deadlines, which takes up to a minute each. */
  readonly deadlines?: boolean;
  /** A database to use, which is never restarted. */
  readonly database?: string;
  /** Called once the daemon is up, before anyone talks. */
  beforeTalk?(platforms: readonly Platform[]): Promise<void>;
  /** Whether to stop waiting for the rooms to come right. Omitted: when nothing has improved for three minutes. */
  givesUp?(outcome: Outcome): boolean;
  progress?(line: string): void;
}

type Outcome = Awaited<ReturnType<typeof inspect>>;

const PATIENCE_MS = 180_000;
const MS_BETWEEN_POSTS = 12;
const NUDGE_MS = 1000;
const ADMIN_TOKEN = "the-fault-test-0123456789";
/** Both `step_aside_after` and `files.hold`. */
const HOLD_MS = 300;

/** In ms. A file is tried for longer than a good text behind it may wait, and than a restart takes. */
function timesOf({ messages }: Plan) {
  // A pass reads more than a minute of history, so a long run cannot afford many.
  const [catchUp, giveUp, fileWait] = messages > 1000 ? [4000, 20_000, 20_000] : [300, 2000, 10_000];
  return { catchUp, giveUp, fileWait, patience: { each: HOLD_MS, slack: 2000 + 2 * catchUp } };
}

async function startGroup(index: number, synapse: boolean) {
  const [trueconf, slack, matrix] = await Promise.all([
    startTrueconfSimulator({ replayLimit: 20, domain: `video${index}.test` }),
    startSlackSimulator({ quirks: { shareDelayMs: 40 } }),
    synapse ? startFaultySynapse() : startMatrixSimulator({ quirks: { timelineCap: 20 } }),
  ]);
  return [trueconf, slack, matrix].map((world) => ({ world, account: `${world.platform}${index}` }));
}

async function openRoom({ world, account }, bridge: number): Promise<Room> {
  const names = ["A", "B"].map((letter) => `${world.platform}${bridge}${letter}`);
  const people = new Map<string, string>();
  for (const name of names) people.set(name, await world.addPerson(name));
  const id = await world.createRoom(`room${bridge}`);
  const { platform } = world;
  const record = { posts: [], thaws: [], sends: [], arrivals: new Map(), badTries: new Map(), failed: [] };
  return { name: `${platform} ${bridge}`, platform, world, id, account, people, ...record };
}

/** An author whose name could not be looked up is shown by their id, which names them as well. */
function named(seen: Seen, bridge: readonly Room[]) {
  const shown = seen.fromBridge ? `${seen.shownName}:${seen.text}` : "";
  const [name, id] = bridge.flatMap((room) => [...room.people]).find(([, id]) => shown.includes(`${id}:`)) ?? [];
  if (!id) return seen;
  return {
    ...seen,
    shownName: seen.shownName.replace(id, name),
    text: seen.text.replaceAll(id, name),
    namedById: true,
  };
}

async function inspect({ bridges, fleet }: PlanContext, plan: Plan) {
  const counts = { copies: 0, markedLate: 0, frozenRepeats: 0, failedTexts: 0, fileNotices: 0 };
  const outcome = { violations: [], repeats: [], waits: [], evidence: [], namedById: 0, ...counts };
  const failures = Map.groupBy(await fleet.failures(ADMIN_TOKEN), ({ to }) => to.room);
  for (const bridge of bridges) {
    for (const room of bridge) {
      room.failed = failures.get(room.id) ?? [];
      const shown = (await room.world.messages(room.id)).map((seen) => named(seen, bridge));
      outcome.namedById += shown.filter((seen) => seen.namedById).length;
      const found = checkRoom(room, bridge, shown, timesOf(plan).patience);
      if (found.violations.length > 0) outcome.evidence.push({ room: room.name, id: room.id, shown });
      for (const [name, it] of Object.entries(found))
        outcome[name] = name in counts ? outcome[name] + it : outcome[name].concat(it);
    }
  }
  return outcome;
}

/** Waits for every room to be right, and gives up only when they have stopped getting better. */
async function converge(scene: PlanContext, plan: Plan): Promise<Outcome> {
  let best = { count: Infinity, at: 0 };
  let nudgedAt = 0;
  for (;;) {
    const startedAt = Date.now();
    const outcome = await inspect(scene, plan);
    // A wait that was too long cannot come right.
    const open = outcome.violations.filter(({ kind }) => kind !== "held");
    if (open.length < best.count) best = { count: open.length, at: Date.now() };
    if (open.length === 0 || plan.givesUp?.(outcome) || Date.now() - best.at > PATIENCE_MS) return outcome;
    // The simulators run in this process, and need most of its time.
    await delay(50 + 4 * (Date.now() - startedAt));
    if (Date.now() - nudgedAt < NUDGE_MS + (Date.now() - best.at) / 2) continue;
    nudgedAt = Date.now();
    await nudge(scene, open);
  }
}

/** A bad message with nothing behind it just waits, so someone writes again. */
async function nudge({ bridges, talk }: PlanContext, violations): Promise<void> {
  const waiting = new Set(violations.filter(({ kind }) => kind === "unreported").map(({ room }) => room));
  for (const bridge of bridges)
    for (const room of bridge) if (waiting.has(room.name)) await talk.landmark(bridge.find((it) => it !== room)!);
}

/** Drives the built daemon through conversations and mishaps, and checks every room afterwards. */
export async function runFaults(plan: Plan) {
  const { seed, instances = 1 } = plan;
  const cleanUps: (() => Promise<unknown>)[] = [];
  try {
    const accounts = [];
    for (let index = 0; index < (instances > 1 ? instances + 1 : 1); index++) {
      const group = await startGroup(index, Boolean(plan.synapse) && index === 0);
      cleanUps.push(...group.map(({ world }) => world.close));
      accounts.push(group);
    }
    const bridges: Room[][] = [];
    for (let index = 0; index < plan.bridges; index++)
      bridges.push(await Promise.all(accounts[index % accounts.length].map((it) => openRoom(it, index))));
    const postgres = instances > 1 && !plan.database ? await startPostgres() : undefined;
    if (postgres) cleanUps.push(postgres.close);

    const links = (bridge: Room[]) => ({ rooms: bridge.map(({ account, id }) => ({ account, room: id })) });
    const { catchUp, giveUp, fileWait } = timesOf(plan);
    const path = writeConfig({
      http: { ...QUICK.http, admin_token: ADMIN_TOKEN },
      delivery: { ...QUICK.delivery, step_aside_after: `${HOLD_MS}ms`, give_up_after: `${giveUp}ms` },
      files: { hold: `${HOLD_MS}ms`, wait: `${fileWait}ms` },
      log: { level: plan.log ? "debug" : "info", format: "json" },
      database: plan.database ?? postgres?.url,
      accounts: Object.fromEntries(accounts.flat().map(({ account, world }) => [account, world.account])),
      bridges: Object.fromEntries(bridges.map((bridge, index) => [`bridge${index}`, links(bridge)])),
      catch_up: { interval: `${catchUp}ms`, window: "30s" },
      cluster: { lease: "2s" },
    });
    const fleet = new Fleet(path, accounts.flat().length);
    cleanUps.push(() => fleet.close());
    for (let count = 0; count < instances; count++) await fleet.add();
    await fleet.connected();

    const worlds = accounts.flat().map(({ world }) => world);
    const calm = new CalmClock(() => worlds.some((world) => world.isOverloaded?.()));
    cleanUps.push(async () => calm.stop());
    const bad = new BadMessages(bridges.flat(), seeded(seed, "bad messages"), calm, plan.deadlines ?? false);
    const weather = new Weather(worlds, seeded(seed, "weather"), plan.faultRate ?? 0.02, bad);
    await plan.beforeTalk?.(worlds);
    return await talkThroughMishaps(plan, calm, {
      fleet,
      weather,
      random: seeded(seed, "mishaps"),
      talk: new Talk(seeded(seed, "talk"), calm, bad),
      bridges,
      restartDatabase: (mode) => postgres?.stop(mode).then(postgres.start) ?? fleet.stopEmbeddedDatabase(mode),
    });
  } finally {
    for (const cleanUp of cleanUps.reverse()) await cleanUp();
  }
}

async function talkThroughMishaps(plan: Plan, calm: CalmClock, scene: PlanContext) {
  const { fleet, weather, talk, bridges } = scene;
  const { badEvery = 100 } = plan;
  const rooms = bridges.flat();
  const random = seeded(plan.seed, "bridges");
  // The last bad messages have time to be given up while the talk goes on.
  const lastSpell = Math.max(plan.messages / 3, plan.messages - 500);
  let nextSpell = badEvery / 2;
  const talkUpTo = async (posts: number) => {
    while (talk.counts.posts < posts) {
      if (nextSpell <= Math.min(talk.counts.posts, lastSpell)) {
        nextSpell += badEvery;
        await talk.badSpell(random.pick(bridges));
      }
      await talk.step(random.pick(bridges));
      await delay(MS_BETWEEN_POSTS);
    }
  };
  async function suffer(mishap: Mishap): Promise<void> {
    const untilOver = () => MISHAPS[mishap](scene).then(() => fleet.connected());
    await (mishap === "clock step" ? untilOver() : calm.standingStill(untilOver));
  }
  // Where no older message is left, a delete cannot be told from retention.
  for (const room of rooms) await talk.landmark(room);

  const mishaps: Record<string, number> = {};
  const rounds = Array.from({ length: plan.kills }, (_, round) => mishapsOf(round, plan, scene.random));
  const schedule = rounds.flat();
  for (const [index, mishap] of schedule.entries()) {
    const share = (part: number) => (plan.messages * (index + part)) / schedule.length;
    await talkUpTo(share(0.3));
    await Promise.all([suffer(mishap), talkUpTo(share(1))]);
    mishaps[mishap] = (mishaps[mishap] ?? 0) + 1;
    await fleet.backlogAtMost(150);
    if (mishap === "kill") plan.progress?.(`${talk.counts.posts} messages, ${mishaps.kill} kills`);
  }
  await talkUpTo(plan.messages);
  weather.clearUp();

  let outcome = await converge(scene, plan);
  if (outcome.violations.length === 0) {
    // Whatever is still on its way, or waits in a queue, would show before these do.
    for (const room of rooms) await talk.landmark(room);
    await converge(scene, plan);
    await fleet.backlogAtMost(0);
    outcome = await converge(scene, plan);
  }
  const { waits, ...findings } = outcome;
  const logs = fleet.history.flatMap((daemon) => daemon.logs);
  return {
    ...findings,
    behindBad: { texts: waits.length, longestMs: waits.reduce((most, it) => Math.max(most, it), 0) },
    crashes: logs.filter(({ msg }) => /^(crashed|unhandled rejection|event could not be read)/.test(msg)),
    takeovers: logs.filter(({ msg }) => msg === "taking over accounts").length,
    talk: talk.counts,
    mishaps,
    faults: weather.counts,
    logs,
  };
}
