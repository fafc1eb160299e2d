import type { Identity } from "../../envelope/adapter.ts";
import type { Problem } from "../../envelope/failure.ts";
import { SKEW_TOLERANCE_MS } from "../../lib/server-clock.ts";
import { atMost, pause } from "../../lib/waits.ts";
import type { Dependencies, Self } from "./dependencies.ts";
import { skewWarning } from "./skew.ts";

type Needs = Pick<Dependencies, "topology" | "links" | "connections" | "clock">;

const EVERY_MS = 1000;
/** No wrong time zone is further off. */
const LONGEST_REWIND_MS = 86_400_000;
const READINGS_A_SECOND = 6;

/** Follows how the platform's clock stands to ours, for the length of one connection. */
export class ClockWatch {
  readonly #deps: Needs;
  readonly #account: Self;
  readonly #identity: Identity;
  readonly #signal: AbortSignal;
  #isSharp = false;

  constructor(deps: Needs, account: Self, identity: Identity, signal: AbortSignal) {
    this.#deps = deps;
    this.#account = account;
    this.#identity = identity;
    this.#signal = signal;
  }

  get #skew(): number {
    return this.#account.adapter.clockSkew?.() ?? 0;
  }

  /** How much further ahead of ours the platform's clock is than when that was stored. */
  drift(): number {
    const drift = this.#skew - this.#deps.topology.skew({ account: this.#account.name });
    return Math.abs(drift) > SKEW_TOLERANCE_MS ? drift : 0;
  }

  /** `Date` has whole seconds. Where our clock cannot supply the rest, the platform's is read until it has ticked. */
  async sharpen(): Promise<void> {
    if (this.#isSharp || this.#skew === 0) return;
    this.#isSharp = true;
    const { clock } = this.#deps;
    const readings: Promise<unknown>[] = [];
    while (readings.length < READINGS_A_SECOND - 1 && !this.#signal.aborted) {
      await pause(clock, 1000 / READINGS_A_SECOND, this.#signal);
      readings.push(Promise.resolve(this.#account.adapter.readClock?.(this.#signal)).catch(() => {}));
    }
    await atMost(clock, 1000, Promise.all(readings));
  }

  /** Stores the identity with the present skew, which also dates the routes that were waiting for that. */
  async save(cursorsAfter: number): Promise<void> {
    const drift = this.drift();
    // If it is the platform's clock that has gone back, what was missed since lies behind the cursors.
    const rewind = drift < 0 ? { ms: Math.min(-drift, LONGEST_REWIND_MS), after: cursorsAfter } : undefined;
    await this.#deps.links.identify(this.#account.name, { ...this.#identity, clockSkewMs: this.#skew }, rewind);
  }

  async run(warn: (problem: Problem | undefined) => void, suspectGap: () => void): Promise<void> {
    const deps = this.#deps;
    const account = this.#account.name;
    while (!this.#signal.aborted) {
      warn(skewWarning(this.#skew));
      if (this.drift() !== 0) {
        const future = deps.connections.platformTime({ account }) + SKEW_TOLERANCE_MS;
        await this.save(future);
        // What has come since the step may have passed for older than its link.
        if (deps.topology.lastLinkedAt(account) > future) suspectGap();
      }
      await this.sharpen();
      await pause(deps.clock, EVERY_MS, this.#signal);
    }
  }
}
