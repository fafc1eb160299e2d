import { setTimeout as delay } from "node:timers/promises";
import { until } from "../support/until.ts";
import { type Kind, Relay } from "./relay.ts";
import { MatrixStub } from "./stubs/matrix.ts";
import { SlackStub } from "./stubs/slack.ts";
import type { Stub } from "./stubs/stub.ts";
import { TrueconfStub } from "./stubs/trueconf.ts";

const STUBS = { slack: SlackStub, matrix: MatrixStub, trueconf: TrueconfStub };

export type Platform = keyof typeof STUBS;

export const ALL_PLATFORMS = Object.keys(STUBS) as Platform[];

export const ROOMS = 20;

/** Matrix cuts a longer timeline out of a sync, which the baseline could not make up for. */
const WAVE_PER_ROOM = 40;
const QUIET_MS = 1000;
const PATIENCE_MS = 120_000;

interface Awaited {
  readonly serial: number;
  readonly saidAt: number;
}

const bridgeOf = (stubs: Stub[], room: number) => ({
  rooms: stubs.map((stub) => ({ account: stub.title.toLowerCase(), room: stub.roomId(room) })),
});

/** A relay between stubs of its own. Every copy must arrive once and in order, or the run fails. */
export class Rig {
  readonly stubs: Stub[];
  readonly relay: Relay;
  /** For each copy, the milliseconds from the original's leaving its stub to the copy's reaching the other. */
  latencies: number[] = [];
  readonly #bridges: number;
  /** By source, target and room. */
  readonly #awaited = new Map<string, Awaited[]>();
  readonly #sources: Stub[] = [];
  #drafted = 0;
  #outstanding = 0;
  #onArrived = () => {};

  static async open(
    kind: Kind,
    platforms: readonly Platform[],
    { bridges = ROOMS, spareRooms = 0, settings = {} } = {},
  ): Promise<Rig> {
    const stubs = await Promise.all(platforms.map((platform) => new STUBS[platform](bridges + spareRooms).start()));
    const config = {
      accounts: Object.fromEntries(stubs.map((stub) => [stub.title.toLowerCase(), { ...stub.account, pacing: false }])),
      bridges: Object.fromEntries(Array.from({ length: bridges }, (_, room) => [`b${room}`, bridgeOf(stubs, room)])),
      ...settings,
    };
    const rig = new Rig(stubs, new Relay(kind, config), bridges);
    try {
      await rig.relay.start();
      await rig.quiet();
      return rig;
    } catch (error) {
      await rig[Symbol.asyncDispose]();
      throw error;
    }
  }

  private constructor(stubs: Stub[], relay: Relay, bridges: number) {
    this.stubs = stubs;
    this.relay = relay;
    this.#bridges = bridges;
    for (const stub of stubs) stub.onCopy = (room, text) => this.#check(stub, room, text);
  }

  /** "Slack → Matrix" */
  get direction(): string {
    return this.stubs.map((stub) => stub.title).join(" → ");
  }

  /** One message, in the room whose turn it is. `extras` are for the stub. */
  say(source = this.stubs[0], extras?: (room: number) => object): void {
    const serial = this.#sources.push(source) - 1;
    const room = serial % this.#bridges;
    for (const target of this.stubs.filter((stub) => stub !== source)) {
      const lane = `${source.title} ${target.title} ${room}`;
      if (!this.#awaited.has(lane)) this.#awaited.set(lane, []);
      this.#awaited.get(lane)!.push({ serial, saidAt: performance.now() });
      this.#outstanding++;
    }
    source.say(
      room,
      `Build no${serial} of the **release branch** has passed, so we can deploy after lunch`,
      extras?.(room),
    );
  }

  /** A bridge for the next spare room, which `save` adds to the running daemon's file. */
  draftBridge(): { room: number; save(): void } {
    const room = this.#bridges + this.#drafted++;
    return { room, save: this.relay.draftBridge(`b${room}`, bridgeOf(this.stubs, room)) };
  }

  /** Hands over a wave of messages at once, and the next when that has arrived. Resolves with the milliseconds. */
  async burst(count: number, source?: Stub): Promise<number> {
    const startedAt = performance.now();
    for (let left = count; left > 0; left -= WAVE_PER_ROOM * ROOMS) {
      for (let said = 0; said < Math.min(left, WAVE_PER_ROOM * ROOMS); said++) this.say(source);
      await this.arrived();
    }
    return performance.now() - startedAt;
  }

  async arrived(patienceMs = PATIENCE_MS): Promise<void> {
    if (this.#outstanding === 0) return;
    const { promise, resolve, reject } = Promise.withResolvers<void>();
    this.#onArrived = resolve;
    const timer = setTimeout(() => reject(new Error(`${this.#outstanding} copies did not arrive`)), patienceMs);
    await Promise.race([promise, this.relay.ended]).finally(() => clearTimeout(timer));
  }

  /** Waits until the relay has stopped asking, as it does for its rooms and their history after a start. */
  async quiet(): Promise<void> {
    const since = performance.now();
    const isQuiet = () => performance.now() - Math.max(since, ...this.stubs.map((stub) => stub.askedAt)) > QUIET_MS;
    await until(isQuiet, "the relay to settle", 2 * PATIENCE_MS);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.relay.discard();
    await Promise.all(this.stubs.map((stub) => stub.close()));
  }

  #check(target: Stub, room: number, text: string): void {
    const number = /Build no(\d+)/.exec(text)?.[1];
    if (number === undefined) return;
    const serial = Number(number);
    const next = this.#awaited.get(`${this.#sources[serial].title} ${target.title} ${room}`)?.shift();
    if (next?.serial !== serial) throw new Error(`${target.title} got message ${serial} in place of ${next?.serial}`);
    this.latencies.push(performance.now() - next.saidAt);
    if (--this.#outstanding === 0) this.#onArrived();
  }
}

/** Acts at even intervals, however long each action takes to have its effect. */
export async function steadily(perSecond: number, count: number, act: (index: number) => unknown): Promise<void> {
  const startedAt = performance.now();
  for (let index = 0; index < count; index++) {
    const wait = startedAt + (index * 1000) / perSecond - performance.now();
    if (wait > 0) await delay(wait);
    await act(index);
  }
}
