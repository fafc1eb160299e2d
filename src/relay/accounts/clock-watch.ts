import type { Identity } from "../../envelope/adapter.ts";
import type { Problem } from "../../envelope/failure.ts";
import { SKEW_TOLERANCE_MS } from "../../lib/server-clock.ts";
import { atMost, pause } from "../../lib/waits.ts";
import { ownerKey, rewindCursors, saveIdentity } from "../../store/rooms.ts";
import type { Context } from "../context.ts";
import type { Account } from "./account.ts";
import { skewWarning } from "./skew.ts";

const EVERY_MS = 1000;
/** No wrong time zone is further off. */
const LONGEST_REWIND_MS = 86_400_000;
const READINGS_A_SECOND = 6;

/** Follows how the platform's clock stands to ours, for the length of one connection. */
export class ClockWatch {
  readonly #context: Context;
  readonly #account: Account;
  readonly #identity: Identity;
  readonly #signal: AbortSignal;
  #isSharp = false;

  constructor(context: Context, account: Account, identity: Identity, signal: AbortSignal) {
    this.#context = context;
    this.#account = account;
    this.#identity = identity;
    this.#signal = signal;
  }

  get #skew(): number {
    return this.#account.adapter.clockSkew?.() ?? 0;
  }

  /** How much further ahead of ours the platform's clock is than when that was stored. */
  drift(): number {
    const drift = this.#skew - this.#context.topology.skew({ account: this.#account.name });
    return Math.abs(drift) > SKEW_TOLERANCE_MS ? drift : 0;
  }

  /** `Date` has whole seconds. Where our clock cannot supply the rest, the platform's is read until it has ticked. */
  async sharpen(): Promise<void> {
    if (this.#isSharp || this.#skew === 0) return;
    this.#isSharp = true;
    const { clock } = this.#context;
    const readings: Promise<unknown>[] = [];
    while (readings.length < READINGS_A_SECOND - 1 && !this.#signal.aborted) {
      await pause(clock, 1000 / READINGS_A_SECOND, this.#signal);
      readings.push(Promise.resolve(this.#account.adapter.readClock?.(this.#signal)).catch(() => {}));
    }
    await atMost(clock, 1000, Promise.all(readings));
  }

  /** Stores the identity with the present skew, which also dates the routes that were waiting for that. */
  async save(cursorsAfter: number): Promise<void> {
    const { name, settings } = this.#account;
    const identity = { ...this.#identity, clockSkewMs: this.#skew };
    const drift = this.drift();
    await this.#context.relink(async (db) => {
      await saveIdentity(db, name, settings.platform, identity);
      // If it is the platform's clock that has gone back, what was missed since lies behind the cursors.
      if (drift < 0) await rewindCursors(db, ownerKey(identity), Math.min(-drift, LONGEST_REWIND_MS), cursorsAfter);
    });
  }

  async run(warn: (problem: Problem | undefined) => void, suspectGap: () => void): Promise<void> {
    const context = this.#context;
    const account = this.#account.name;
    while (!this.#signal.aborted) {
      warn(skewWarning(this.#skew));
      if (this.drift() !== 0) {
        const future = context.platformTime({ account }) + SKEW_TOLERANCE_MS;
        await this.save(future);
        // What has come since the step may have passed for older than its link.
        if (context.topology.lastLinkedAt(account) > future) suspectGap();
      }
      await this.sharpen();
      await pause(context.clock, EVERY_MS, this.#signal);
    }
  }
}
