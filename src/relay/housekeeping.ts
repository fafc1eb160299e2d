import { expire } from "../store/retention.ts";
import { liveTenures } from "../store/tenures.ts";
import { OVERLAP_MS } from "./accounts/history-pass.ts";
import type { Context } from "./context.ts";
import { pause } from "./waits.ts";

const EVERY_MS = 60_000;
/** How long an edit, delete or reaction waits for a message that has not appeared. */
const EARLY_EVENT_MS = 3_600_000 - EVERY_MS;

export async function tidy(context: Context, now: number, signal: AbortSignal): Promise<void> {
  const { store, config } = context;
  const cutoffs = {
    mappings: now - config.retention.mappings,
    failures: now - config.retention.failures,
    earlyEvents: now - EARLY_EVENT_MS,
    rereadMs: config.catch_up.window + OVERLAP_MS,
  };
  await context.spool.sweep((await store.run(liveTenures)).map((tenure) => tenure.epoch).concat(store.epoch));
  context.intake.forgetAwaitedBefore(cutoffs.earlyEvents);
  while (!signal.aborted && (await store.run(expire(cutoffs))));
  await context.tidyAdded();
}

export async function keepHouse(context: Context, signal: AbortSignal): Promise<void> {
  while (!signal.aborted) {
    await tidy(context, context.clock.now(), signal);
    await pause(context.clock, EVERY_MS, signal);
  }
}
