// Days and months are those of UTC, so that every instance agrees on them.

export const GRAIN_MS = { minute: 60_000, hour: 3_600_000, day: 86_400_000 } as const;

export type Grain = keyof typeof GRAIN_MS;

export const GRAINS = Object.keys(GRAIN_MS) as Grain[];

export const startOf = (grain: Grain, at: number): number => at - (at % GRAIN_MS[grain]);

/** From `from`, and up to but without `to`. */
export interface Span {
  readonly grain: Grain;
  readonly from: number;
  readonly to: number;
}

export function monthAround(at: number): Span {
  const date = new Date(at);
  const [year, month] = [date.getUTCFullYear(), date.getUTCMonth()];
  return { grain: "day", from: Date.UTC(year, month), to: Date.UTC(year, month + 1) };
}

/** The last `count` periods, of which the newest is still running. */
export function latest(count: number, grain: Grain, now: number): Span {
  const to = startOf(grain, now) + GRAIN_MS[grain];
  return { grain, from: to - count * GRAIN_MS[grain], to };
}
