import type { Clock } from "../envelope/host.ts";
import { SKEW_TOLERANCE_MS } from "./server-clock.ts";

/** Notices when this machine's clock is stepped, by comparing it with the monotonic one. */
export class ClockSteps {
  readonly #clock: Clock;
  /** Each stretch between two steps: how the clock stood to the monotonic one, and when that ended. */
  readonly #earlier: { readonly offset: number; readonly until: number }[] = [];
  #offset: number;
  #total = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#offset = clock.now() - clock.monotonic();
  }

  /** The sum of all steps so far. */
  total(): number {
    this.#look();
    return this.#total;
  }

  /** By how much steps have aged what was stamped in the last `ms`, at most. */
  forwardWithin(ms: number): number {
    this.#look();
    const recent = this.#earlier.filter(({ until }) => this.#clock.monotonic() - until < ms);
    return recent.reduce((most, { offset }) => Math.max(most, this.#offset - offset), 0);
  }

  #look(): void {
    const until = this.#clock.monotonic();
    const offset = this.#clock.now() - until;
    if (Math.abs(offset - this.#offset) > SKEW_TOLERANCE_MS) {
      this.#earlier.push({ offset: this.#offset, until });
      this.#total += offset - this.#offset;
    }
    this.#offset = offset;
  }
}
