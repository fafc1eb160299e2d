import { pause } from "../lib/waits.ts";
import { liveEpochs } from "../store/epochs.ts";
import { expire } from "../store/retention.ts";
import { OVERLAP_MS } from "./accounts/history-pass.ts";
import type { Context } from "./context.ts";
import { expireEvents } from "./inbound/expiry.ts";

const EVERY_MS = 60_000;
const POLL_MS = 250;
/** How long an edit, delete or reaction waits for a message that has not appeared. */
const EARLY_EVENT_MS = 3_600_000 - EVERY_MS;

export async function tidy(context: Context, now: number, signal: AbortSignal): Promise<void> {
  const { store, config } = context;
  const cutoffs = {
    mappings: context.expiredBefore(config.retention.mappings, now),
    failures: context.expiredBefore(config.retention.failures, now),
    earlyEvents: context.expiredBefore(EARLY_EVENT_MS, now),
    rereadMs: config.catch_up.window + OVERLAP_MS,
  };
  await context.spool.sweep((await store.run(liveEpochs)).map((tenure) => tenure.epoch).concat(store.epoch));
  context.intake.forgetAwaited(EARLY_EVENT_MS + EVERY_MS);
  await expireEvents(context, cutoffs);
  while (!signal.aborted && (await store.run(expire(cutoffs))));
  await context.tidyAdded();
}

export async function keepHouse(context: Context, signal: AbortSignal): Promise<void> {
  while (!signal.aborted) {
    const couldExpire = canExpire(context);
    await tidy(context, context.clock.now(), signal);
    await nextRound(context, couldExpire, signal);
  }
}

/** Nothing expires until a platform's clock has been read. */
export const canExpire = (context: Context): boolean => context.expiredBefore(0) > 0;

async function nextRound(context: Context, couldExpire: boolean, signal: AbortSignal): Promise<void> {
  if (couldExpire) return pause(context.clock, EVERY_MS, signal);
  for (let left = EVERY_MS; left > 0 && !signal.aborted && !canExpire(context); left -= POLL_MS)
    await pause(context.clock, POLL_MS, signal);
}
