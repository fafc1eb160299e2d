import { setTimeout as delay } from "node:timers/promises";
import type { StopMode } from "../../src/store/embedded/server.ts";
import { until } from "../support/until.ts";
import type { Daemon, Fleet } from "./fleet.ts";
import type { Random } from "./random.ts";
import type { Room, Talk } from "./talk.ts";
import type { Weather } from "./weather.ts";

export interface PlanContext {
  readonly fleet: Fleet;
  readonly weather: Weather;
  readonly random: Random;
  readonly talk: Talk;
  readonly bridges: readonly Room[][];
  restartDatabase(mode: StopMode): Promise<void>;
}

/** Resolves at the very moment of a send, or at any moment: `strike` has been called by then. */
async function atRandomMoment({ weather, random }: PlanContext, strike: () => void): Promise<void> {
  const { promise, resolve } = Promise.withResolvers<void>();
  const once = () => {
    weather.watchers.delete(once);
    clearTimeout(timer);
    strike();
    resolve();
  };
  const inMidSend = random.chance(0.5);
  const timer = setTimeout(once, inMidSend ? 1000 : random.below(300));
  if (inMidSend) weather.watchers.add(once);
  await promise;
}

async function victim({ fleet, random }: PlanContext): Promise<Daemon> {
  const owners = await fleet.owners();
  return random.pick(owners.length > 0 ? owners : fleet.daemons);
}

async function replace(scene: PlanContext, signal: NodeJS.Signals): Promise<void> {
  const daemon = await victim(scene);
  let exited: Promise<unknown> | undefined;
  await atRandomMoment(scene, () => {
    exited = scene.fleet.remove(daemon, signal);
  });
  const outcome = await exited;
  if (signal === "SIGTERM" && outcome !== 0) throw new Error(`SIGTERM ended an instance with ${outcome}`);
  await scene.fleet.add();
}

/** Stops an instance until the others have its accounts, and notes what is sent while it comes to its senses. */
async function freeze(scene: PlanContext): Promise<void> {
  const { fleet, weather } = scene;
  const rooms = scene.bridges.flat();
  const daemon = await victim(scene);
  await atRandomMoment(scene, () => daemon.child.kill("SIGSTOP"));
  await fleet.connected(fleet.daemons.filter((it) => it !== daemon));

  const sent = new Map(rooms.map((room) => [room.id, [] as string[]]));
  for (const room of rooms) room.thaws.push(sent.get(room.id)!);
  const note = ({ room, text = "" }) => sent.get(room)?.push(text);
  weather.watchers.add(note);
  daemon.child.kill("SIGCONT");
  await fleet.connected();
  weather.watchers.delete(note);
}

/** Longer than any request's deadline. */
const TRICKLE_LIMIT_MS = 150_000;
const CLOCK_ERRORS_MS = [10_000, 600_000, 3 * 3_600_000, 2 * 86_400_000];

/** One send gets an answer that never ends. It is cut off after a moment, or left to the bridge's own deadline. */
async function trickle({ weather, random, talk, bridges }: PlanContext, isCut: boolean): Promise<void> {
  const bridge = random.pick(bridges);
  const target = random.pick(bridge);
  let word = "";
  let tries = 0;
  let later = "";
  let isPassed = false;
  const decide = ({ text }) => {
    isPassed ||= later !== "" && text?.includes(later);
    return word && text?.includes(word) && ++tries === 1 ? { kind: "trickle" } : undefined;
  };
  const source = random.pick(bridge.filter((it) => it !== target));
  await weather.overriding(target.world, decide, async () => {
    await talk.landmark(source, (it) => (word = it));
    await until(() => tries > 0, `${word} to be sent to ${target.name}`, TRICKLE_LIMIT_MS);
    if (isCut) return delay(200).then(target.world.cutConnections);
    await talk.landmark(source, (it) => (later = it));
    await until(() => tries > 1 || isPassed, `the deadline of a send to ${target.name}`, TRICKLE_LIMIT_MS);
    // TrueConf may yet carry it out, so it is not repeated for five minutes, or until the socket goes.
    if (tries === 1) target.world.cutConnections();
  });
}

/** From right or slow to fast, or from fast to slow. */
function stepClock(scene: PlanContext): Promise<void> {
  const { fleet, random } = scene;
  const offset = random.pick(CLOCK_ERRORS_MS) * (fleet.clockOffset > 0 ? -1 : 1);
  return atRandomMoment(scene, () => fleet.setClock(offset));
}

/** What can befall the bridge while people talk. Each resolves when its cause has gone. */
export const MISHAPS = {
  kill: (scene: PlanContext) => replace(scene, "SIGKILL"),
  terminate: (scene: PlanContext) => replace(scene, "SIGTERM"),
  freeze,
  cut: (scene: PlanContext) => atRandomMoment(scene, () => scene.weather.cut()),
  outage: ({ weather, random }: PlanContext) => weather.outage(() => delay(100 + random.below(600))),
  proxy: ({ weather, random }: PlanContext) => weather.proxy(() => delay(400 + random.below(600))),
  "trickle, cut off": (scene: PlanContext) => trickle(scene, true),
  "trickle to the deadline": (scene: PlanContext) => trickle(scene, false),
  "clock step": stepClock,
  "database fast": (scene: PlanContext) => scene.restartDatabase("fast"),
  "database immediate": (scene: PlanContext) => scene.restartDatabase("immediate"),
};

export type Mishap = keyof typeof MISHAPS;

/** The mishaps of each round, which has one kill. Every kind comes up within the first three rounds. */
export function mishapsOf(round: number, { instances = 1, deadlines = false }, random: Random): Mishap[] {
  const mishaps: Mishap[] = [round % 2 === 0 ? "outage" : "cut"];
  if (round % 5 === 0) mishaps.push(round % 10 === 0 ? "database immediate" : "database fast");
  if (round === 1) mishaps.push("database fast");
  if (round % 4 < 2) mishaps.push("clock step");
  if (round % 4 === 1) mishaps.push("proxy");
  if (round % 4 === 2) mishaps.push(deadlines && round % 20 === 2 ? "trickle to the deadline" : "trickle, cut off");
  if (instances > 1) mishaps.push(round % 2 === 0 ? "freeze" : "terminate");
  return mishaps.toSpliced(random.below(mishaps.length + 1), 0, "kill");
}
