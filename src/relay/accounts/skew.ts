import type { Shortcoming } from "../../envelope/adapter.ts";

const LARGE_SKEW_MS = 60_000;
const UNITS = [
  ["day", 86_400_000],
  ["hour", 3_600_000],
  ["minute", 60_000],
] as const;

/** Rounded, so that the same skew measured again is the same warning. */
function roughly(ms: number): string {
  const [unit, length] = UNITS.find(([, length]) => ms >= 1.5 * length) ?? UNITS[2];
  return new Intl.NumberFormat("en", { style: "unit", unit, unitDisplay: "long" }).format(Math.round(ms / length));
}

/** `skewMs` is how far the platform's clock is ahead of ours. */
export function skewWarning(skewMs: number): Shortcoming | undefined {
  if (Math.abs(skewMs) < LARGE_SKEW_MS) return undefined;
  const direction = skewMs > 0 ? "behind" : "ahead of";
  return {
    reason: `clock skew: this machine's clock is about ${roughly(Math.abs(skewMs))} ${direction} the server's`,
    cure: "Synchronise both with NTP. Messages still cross, and chatspan needs no restart.",
    tolerable: true,
  };
}
