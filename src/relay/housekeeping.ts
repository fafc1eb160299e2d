import { pause } from "../lib/waits.ts";
import { liveEpochs } from "../store/epochs.ts";
import { expire } from "../store/retention.ts";
import { OVERLAP_MS } from "./accounts/history-pass.ts";
import { type ExpiryDependencies, expireEvents } from "./inbound/expiry.ts";
import type { Intake } from "./inbound/intake.ts";
import type { Spool } from "./outbound/spool.ts";
import type { Settings } from "./shared/settings.ts";

const EVERY_MS = 60_000;
const POLL_MS = 250;
/** How long an edit, delete or reaction waits for a message that has not appeared. */
const EARLY_EVENT_MS = 3_600_000 - EVERY_MS;

interface Dependencies extends ExpiryDependencies {
  readonly settings: Settings;
  readonly spool: Pick<Spool, "sweep">;
  readonly intake: Pick<Intake, "forgetAwaited">;
  /** What was stamped before this has surely reached the age, whichever clock is wrong or has been stepped. */
  expiredBefore(ageMs: number, now?: number): number;
  /** Clears away what has expired outside the relay's own tables. */
  tidyAdded(): Promise<void>;
}

export async function tidy(deps: Dependencies, now: number, signal: AbortSignal): Promise<void> {
  const { store, settings } = deps;
  const cutoffs = {
    mappings: deps.expiredBefore(settings.retention.mappings, now),
    failures: deps.expiredBefore(settings.retention.failures, now),
    earlyEvents: deps.expiredBefore(EARLY_EVENT_MS, now),
    rereadMs: settings.catch_up.window + OVERLAP_MS,
  };
  await deps.spool.sweep((await store.run(liveEpochs)).map((it) => it.epoch).concat(store.epoch));
  deps.intake.forgetAwaited(EARLY_EVENT_MS + EVERY_MS);
  await expireEvents(deps, cutoffs);
  while (!signal.aborted && (await store.run(expire(cutoffs))));
  await deps.tidyAdded();
}

export async function keepHouse(deps: Dependencies, signal: AbortSignal): Promise<void> {
  while (!signal.aborted) {
    const couldExpire = canExpire(deps);
    await tidy(deps, deps.clock.now(), signal);
    await nextRound(deps, couldExpire, signal);
  }
}

/** Nothing expires until a platform's clock has been read. */
export const canExpire = (deps: Pick<Dependencies, "expiredBefore">): boolean => deps.expiredBefore(0) > 0;

async function nextRound(deps: Dependencies, couldExpire: boolean, signal: AbortSignal): Promise<void> {
  if (couldExpire) return pause(deps.clock, EVERY_MS, signal);
  for (let left = EVERY_MS; left > 0 && !signal.aborted && !canExpire(deps); left -= POLL_MS)
    await pause(deps.clock, POLL_MS, signal);
}
