import type { Clock } from "../envelope/host.ts";

/** Options for an `LRUCache` of so many entries. With `max`, it would make all of its slots at once. */
export const holding = (entries: number): { maxSize: number; sizeCalculation: () => number } => ({
  maxSize: entries,
  sizeCalculation: () => 1,
});

/** The same, for entries that expire by the given clock. */
export const expiring = (entries: number, ttl: number, clock: Clock) => ({
  ...holding(entries),
  ttl,
  ttlResolution: 0,
  perf: { now: () => clock.monotonic() },
});
