import { Failure } from "../../../src/envelope/failure.ts";
import type { EventSink } from "../../../src/envelope/host.ts";
import type { CatchUpParts } from "../catch-up.ts";
import type { Sync } from "../schemas.ts";
import type { Intake, LateKeys } from "./late-keys.ts";

/** Encryption's share of listening. A failure of its work in the background aborts `stop`, as its reason. */
export function createKeyWatch(parts: CatchUpParts, lateKeys: LateKeys, sink: EventSink, stop: AbortController) {
  const { host, reader, encryption, timing } = parts;
  const { signal } = stop;
  const intake: Intake = {
    sink,
    signal,
    read: async (room, event) => (await reader.read(room, { state: [], events: [event] }, signal)).events,
  };
  let maintenance: Promise<void> | undefined;
  let exchangeAt = 0;
  encryption.isStillAllowed = (room) => sink.mayDecrypt(room);

  async function doWhatIsDue(): Promise<void> {
    sink.warn("cross-signing", encryption.problem);
    try {
      // What was in doubt may be from a device that has just become known.
      if (host.clock.monotonic() >= exchangeAt && (await encryption.exchangeKeys(signal))) lateKeys.keysCame();
    } catch (error) {
      if (signal.aborted || !(error instanceof Failure) || error.kind === "account") throw error;
      host.log.warn({ reason: error.reason }, "cannot exchange encryption keys: will keep trying");
      exchangeAt = host.clock.monotonic() + (error.retryAfterMs ?? timing.keyRetry);
    }
    await lateKeys.review(intake);
  }

  return {
    async start(): Promise<void> {
      await encryption.resume(signal);
      await lateKeys.load();
    },

    /** Commits the sync's keys. Messages that were waiting for them go before the sync's own. */
    async take(sync: Sync): Promise<void> {
      if (!(await encryption.receive(sync))) return;
      lateKeys.keysCame();
      await lateKeys.review(intake);
    },

    /** Call often. Starts whatever is due, and does not wait for it. */
    maintain(): void {
      maintenance ??= doWhatIsDue()
        .catch((error: unknown) => stop.abort(error))
        .finally(() => {
          maintenance = undefined;
        });
    },

    async settled(): Promise<void> {
      await maintenance;
    },
  };
}
