import { setTimeout as delay } from "node:timers/promises";
import type { BotRequest, Fault, Simulator } from "../simulators/world.ts";
import { type BadMessages, ODD_ERRORS } from "./bad-messages.ts";
import type { Random } from "./random.ts";

export type Platform = Pick<Simulator, "platform" | "intercept" | "interceptEvents" | "setDown" | "cutConnections">;

const WRITES = ["send", "edit", "delete", "react", "upload"];
const FAULTS: Fault[] = [
  { kind: "unavailable" },
  { kind: "rate-limit", retryAfterMs: 50 },
  { kind: "lose-response" },
  { kind: "lose-response" },
  { kind: "fail-after" },
  { kind: "proxy-page", status: 403 },
  { kind: "proxy-page", status: 200 },
];
/** The share of transfers that take longer than `files.hold`, as a multiple of the rate. */
const SLOW_TRANSFERS = 3;
const SLOW_MS = 700;
/** A history pass takes many requests, and starts over when one fails. */
const READS_FAIL_LESS = 10;

/** The platforms' own bad days. */
export class Weather {
  readonly counts: Record<string, number> = {};
  /** Told of each of the bot's sends before the platform acts on it. */
  readonly watchers = new Set<(request: BotRequest) => void>();
  readonly #platforms: readonly Platform[];
  readonly #random: Random;
  readonly #bad: BadMessages;
  /** While one is here, it decides on all of its platform's requests. */
  readonly #overrides = new Map<Platform, (request: BotRequest) => Fault | undefined>();
  #rate: number;

  /** `rate` is the share of writes that fail, of events that are dropped, and of events that come twice. */
  constructor(platforms: readonly Platform[], random: Random, rate: number, bad: BadMessages) {
    this.#bad = bad;
    this.#platforms = platforms;
    this.#random = random;
    this.#rate = rate;
    for (const platform of platforms) {
      platform.intercept((request) => this.#decide(platform, request));
      platform.interceptEvents(() => this.#fateOfEvent());
    }
  }

  clearUp(): void {
    this.#rate = 0;
  }

  cut(): void {
    this.#count("cuts");
    this.#random.pick(this.#platforms).cutConnections();
  }

  async outage(lasting: () => Promise<unknown>): Promise<void> {
    const platform = this.#random.pick(this.#platforms);
    this.#count("outages");
    await platform.setDown(true);
    await lasting().finally(() => platform.setDown(false));
  }

  /** A proxy answers every request to one platform with a page of its own. */
  async proxy(lasting: () => Promise<unknown>): Promise<void> {
    const page: Fault = { kind: "proxy-page", status: this.#random.pick([200, 403, 404, 502]) };
    this.#count("proxies");
    await this.overriding(this.#random.pick(this.#platforms), () => page, lasting);
  }

  async overriding(
    platform: Platform,
    decide: (request: BotRequest) => Fault | undefined,
    lasting: () => Promise<unknown>,
  ) {
    this.#overrides.set(platform, decide);
    await lasting().finally(() => this.#overrides.delete(platform));
  }

  #decide(platform: Platform, request: BotRequest): Fault | undefined {
    const isSend = request.operation === "send";
    if (isSend) for (const watcher of this.watchers) watcher(request);
    const fault =
      this.#overrides.get(platform)?.(request) ??
      this.#bad.faultFor(platform, request) ??
      this.#byChance(platform, request);
    if (isSend && (!fault || ["lose-response", "fail-after"].includes(fault.kind))) this.#bad.noteArrival(request);
    return fault;
  }

  #byChance({ platform }: Platform, { operation }: BotRequest): Fault | undefined {
    const random = this.#random;
    if (["upload", "download"].includes(operation) && random.chance(this.#rate * SLOW_TRANSFERS)) {
      this.#count("slow transfer");
      return { kind: "stall", until: delay(SLOW_MS) };
    }
    if (!random.chance(this.#rate / (WRITES.includes(operation) ? 1 : READS_FAIL_LESS))) return undefined;
    const fault = random.pick([...FAULTS, ...ODD_ERRORS[platform]]);
    this.#count(fault.kind);
    return fault;
  }

  #fateOfEvent() {
    if (!this.#random.chance(2 * this.#rate)) return undefined;
    const fate = this.#random.pick(["duplicate", "drop"] as const);
    this.#count(fate);
    return fate;
  }

  #count(name: string): void {
    this.counts[name] = (this.counts[name] ?? 0) + 1;
  }
}
