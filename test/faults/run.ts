import { setTimeout as delay } from "node:timers/promises";
import { startMatrixSimulator } from "../simulators/matrix/simulator.ts";
import { startSlackSimulator } from "../simulators/slack/simulator.ts";
import { startTrueconfSimulator } from "../simulators/trueconf/simulator.ts";
import { QUICK, writeConfig } from "../support/daemon.ts";
import { startPostgres } from "../support/postgres.ts";
import { checkRoom } from "./checker.ts";
import { startFaultySynapse } from "./faulty-synapse.ts";
import { Fleet } from "./fleet.ts";
import { MISHAPS, mishapsOf, type Scene } from "./mishaps.ts";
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
  /** See `Weather`. */
  readonly faultRate?: number;
  /** A database to use, which is never restarted. */
  readonly database?: string;
  /** Called once the daemon is up, before anyone talks. */
  beforeTalk?(platforms: readonly Platform[]): Promise<void>;
  /** Whether to stop waiting for the rooms to come right. Omitted: when nothing has improved for 90 seconds. */
  givesUp?(outcome: Outcome): boolean;
  progress?(line: string): void;
}

type Outcome = Awaited<ReturnType<typeof inspect>>;

const PATIENCE_MS = 90_000;
const MS_BETWEEN_POSTS = 12;

async function startGroup(index: number, synapse: boolean) {
  const [trueconf, slack, matrix] = await Promise.all([
    startTrueconfSimulator({ replayLimit: 20, domain: `video${index}.test` }),
    startSlackSimulator({ quirks: { shareDelayMs: 40 } }),
    synapse ? startFaultySynapse() : startMatrixSimulator({ quirks: { timelineCap: 20 } }),
  ]);
  Object.assign(trueconf.account, { settle_time: 0.05 });
  return [trueconf, slack, matrix].map((world) => ({ world, account: `${world.platform}${index}` }));
}

async function openRoom({ world, account }, bridge: number): Promise<Room> {
  const names = ["A", "B"].map((letter) => `${world.platform}${bridge}${letter}`);
  const people = new Map<string, string>();
  for (const name of names) people.set(name, await world.addPerson(name));
  const id = await world.createRoom(`room${bridge}`);
  const { platform } = world;
  return { name: `${platform} ${bridge}`, platform, world, id, account, people, posts: [], thaws: [] };
}

async function inspect(bridges: readonly Room[][]) {
  const outcome = { violations: [], repeats: [], copies: 0, markedLate: 0, frozenRepeats: 0 };
  for (const bridge of bridges) {
    for (const room of bridge) {
      const { violations, repeats, ...counts } = checkRoom(room, bridge, await room.world.messages(room.id));
      outcome.violations.push(...violations);
      outcome.repeats.push(...repeats);
      for (const [name, count] of Object.entries(counts)) outcome[name] += count;
    }
  }
  return outcome;
}

/** Waits for every room to be right, and gives up only when they have stopped getting better. */
async function converge(bridges: readonly Room[][], plan: Plan): Promise<Outcome> {
  let best = { count: Infinity, at: 0 };
  for (;;) {
    const startedAt = Date.now();
    const outcome = await inspect(bridges);
    const count = outcome.violations.length;
    if (count < best.count) best = { count, at: Date.now() };
    if (count === 0 || plan.givesUp?.(outcome) || Date.now() - best.at > PATIENCE_MS) return outcome;
    // The simulators run in this process, and need most of its time.
    await delay(50 + 4 * (Date.now() - startedAt));
  }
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
    const path = writeConfig({
      ...QUICK,
      log: { level: "info", format: "json" },
      database: plan.database ?? postgres?.url,
      accounts: Object.fromEntries(accounts.flat().map(({ account, world }) => [account, world.account])),
      bridges: Object.fromEntries(bridges.map((bridge, index) => [`bridge${index}`, links(bridge)])),
      // A pass reads more than a minute of history, so a long run cannot afford many.
      catch_up: { interval: plan.messages > 1000 ? "4s" : "300ms", window: "30s" },
      cluster: { lease: "2s" },
    });
    const fleet = new Fleet(path, accounts.flat().length);
    cleanUps.push(() => fleet.close());
    for (let count = 0; count < instances; count++) await fleet.add();
    await fleet.connected();

    const worlds = accounts.flat().map(({ world }) => world);
    const weather = new Weather(worlds, seeded(seed, "weather"), plan.faultRate ?? 0.02);
    await plan.beforeTalk?.(worlds);
    return await talkThroughMishaps(plan, bridges, {
      fleet,
      weather,
      random: seeded(seed, "mishaps"),
      rooms: bridges.flat(),
      restartDatabase: (mode) => postgres?.stop(mode).then(postgres.start) ?? fleet.stopEmbeddedDatabase(mode),
    });
  } finally {
    for (const cleanUp of cleanUps.reverse()) await cleanUp();
  }
}

async function talkThroughMishaps(plan: Plan, bridges: Room[][], scene: Scene) {
  const { fleet, weather, rooms } = scene;
  const random = seeded(plan.seed, "talk");
  const talk = new Talk(random);
  const talkUpTo = async (posts: number) => {
    while (talk.counts.posts < posts) {
      await talk.step(random.pick(bridges));
      await delay(MS_BETWEEN_POSTS);
    }
  };
  // Where no older message is left, a delete cannot be told from retention.
  for (const room of rooms) await talk.landmark(room);

  const mishaps: Record<string, number> = {};
  const rounds = Array.from({ length: plan.kills }, (_, round) => mishapsOf(round, plan.instances ?? 1, scene.random));
  const schedule = rounds.flat();
  for (const [index, mishap] of schedule.entries()) {
    const share = (part: number) => (plan.messages * (index + part)) / schedule.length;
    await talkUpTo(share(0.3));
    await Promise.all([MISHAPS[mishap](scene), talkUpTo(share(1))]);
    mishaps[mishap] = (mishaps[mishap] ?? 0) + 1;
    await fleet.connected();
    await fleet.backlogAtMost(150);
    if (mishap === "kill") plan.progress?.(`${talk.counts.posts} messages, ${mishaps.kill} kills`);
  }
  await talkUpTo(plan.messages);
  weather.clearUp();

  let outcome = await converge(bridges, plan);
  if (outcome.violations.length === 0) {
    // Whatever is still on its way, or waits in a queue, would show before these do.
    for (const room of rooms) await talk.landmark(room);
    await converge(bridges, plan);
    await fleet.backlogAtMost(0);
    outcome = await converge(bridges, plan);
  }
  const logs = fleet.history.flatMap((daemon) => daemon.logs);
  return {
    ...outcome,
    setAside: await fleet.sum(/^chatspan_failed_deliveries/),
    crashes: logs.filter(({ msg }) => /^(crashed|unhandled rejection|event could not be read)/.test(msg)),
    takeovers: logs.filter(({ msg }) => msg === "taking over accounts").length,
    talk: talk.counts,
    mishaps,
    faults: weather.counts,
    logs,
  };
}
