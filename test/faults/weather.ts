import type { BotRequest, Fault, Simulator } from "../simulators/world.ts";
import type { Random } from "./random.ts";

export type Platform = Pick<Simulator, "intercept" | "interceptEvents" | "setDown" | "cutConnections">;

const WRITES = ["send", "edit", "delete", "react", "upload"];
const FAULTS: Fault[] = [
  { kind: "unavailable" },
  { kind: "rate-limit", retryAfterMs: 50 },
  { kind: "lose-response" },
  { kind: "lose-response" },
  { kind: "fail-after" },
];
/** A history pass takes many requests, and starts over when one fails. */
const READS_FAIL_LESS = 10;

/** The platforms' own bad days. */
export class Weather {
  readonly counts: Record<string, number> = {};
  /** Told of each of the bot's sends before the platform acts on it. */
  readonly watchers = new Set<(request: BotRequest) => void>();
  readonly #platforms: readonly Platform[];
  readonly #random: Random;
  #rate: number;

  /** `rate` is the share of writes that fail, of events that are dropped, and of events that come twice. */
  constructor(platforms: readonly Platform[], random: Random, rate: number) {
    this.#platforms = platforms;
    this.#random = random;
    this.#rate = rate;
    for (const platform of platforms) {
      platform.intercept((request) => this.#faultFor(request));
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

  #faultFor(request: BotRequest): Fault | undefined {
    if (request.operation === "send") for (const watcher of this.watchers) watcher(request);
    if (!this.#random.chance(this.#rate / (WRITES.includes(request.operation) ? 1 : READS_FAIL_LESS))) return undefined;
    const fault = this.#random.pick(FAULTS);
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
