import { Failure } from "../../../src/envelope/failure.ts";
import type { EventSink, Host } from "../../../src/envelope/host.ts";
import type { Reader } from "../reader.ts";
import type { Sync } from "../schemas.ts";
import type { Timing } from "../timing.ts";
import type { Encryption } from "./encryption.ts";
import type { Intake, LateKeys } from "./late-keys.ts";

export interface KeyWatchParts {
  readonly host: Host;
  readonly reader: Reader;
  readonly encryption: Encryption;
  readonly lateKeys: LateKeys;
  readonly timing: Timing;
}

/** Encryption's share of listening. */
export class KeyWatch {
  readonly #parts: KeyWatchParts;
  readonly #intake: Intake;
  readonly #stop: AbortController;
  #maintenance: Promise<void> | undefined;
  #exchangeAt = 0;

  /** A failure of the work that it does in the background aborts `stop`, as its reason. */
  constructor(parts: KeyWatchParts, sink: EventSink, stop: AbortController) {
    const { signal } = stop;
    this.#parts = parts;
    this.#stop = stop;
    parts.encryption.isStillAllowed = (room) => sink.mayDecrypt(room);
    this.#intake = {
      sink,
      signal,
      read: async (room, event) => (await parts.reader.read(room, { state: [], events: [event] }, signal)).events,
    };
  }

  async start(): Promise<void> {
    await this.#parts.encryption.resume(this.#stop.signal);
    await this.#parts.lateKeys.load();
  }

  /** Commits the sync's keys. Messages that were waiting for them go before the sync's own. */
  async take(sync: Sync): Promise<void> {
    const { encryption, lateKeys } = this.#parts;
    if (!(await encryption.receive(sync))) return;
    lateKeys.keysCame();
    await lateKeys.review(this.#intake);
  }

  /** Call often. Starts whatever is due, and does not wait for it. */
  maintain(): void {
    this.#maintenance ??= this.#maintain()
      .catch((error: unknown) => this.#stop.abort(error))
      .finally(() => {
        this.#maintenance = undefined;
      });
  }

  async settled(): Promise<void> {
    await this.#maintenance;
  }

  async #maintain(): Promise<void> {
    const { encryption, lateKeys, host, timing } = this.#parts;
    const { sink, signal } = this.#intake;
    sink.warn("cross-signing", encryption.problem);
    try {
      // What was in doubt may be from a device that has just become known.
      if (host.clock.monotonic() >= this.#exchangeAt && (await encryption.exchangeKeys(signal))) lateKeys.keysCame();
    } catch (error) {
      if (signal.aborted || !(error instanceof Failure) || error.kind === "account") throw error;
      host.log.warn({ reason: error.reason }, "cannot exchange encryption keys: will keep trying");
      this.#exchangeAt = host.clock.monotonic() + (error.retryAfterMs ?? timing.keyRetry);
    }
    await lateKeys.review(this.#intake);
  }
}
