import { GRAIN_MS, type Grain, latest, monthAround } from "../../lib/periods.ts";
import type { Runner } from "../../store/db.ts";
import { type Figures, figuresBy, NO_FIGURES } from "../../store/usage.ts";
import type { BridgeLimits } from "./usage.ts";

export const RANGES = {
  hour: [60, "minute"],
  day: [24, "hour"],
  week: [168, "hour"],
  month: [30, "day"],
  quarter: [90, "day"],
} as const;

export interface TrafficQuery {
  readonly range: keyof typeof RANGES;
  readonly bridge?: string;
  readonly platform?: string;
}

export interface TrafficReport {
  readonly grain: Grain;
  readonly total: Figures;
  /** Every period, oldest first. */
  readonly periods: readonly (Figures & { readonly at: number })[];
  readonly platforms: readonly (Figures & { readonly platform: string })[];
}

export interface UsageReport {
  /** Such as 2031-04. */
  readonly month: string;
  /** Those in the configuration, and any other that had traffic. */
  readonly bridges: readonly (Figures & { readonly bridge: string; readonly quota?: number })[];
}

const FIGURES = Object.keys(NO_FIGURES) as (keyof Figures)[];

export async function trafficReport(store: Runner, query: TrafficQuery, now: number): Promise<TrafficReport> {
  const { range, bridge, platform } = query;
  const [count, grain] = RANGES[range];
  const selection = { ...latest(count, grain, now), platform, bridges: bridge === undefined ? undefined : [bridge] };
  const byTime = await store.run(figuresBy("at", selection));
  const byPlatform = await store.run(figuresBy("platform", selection));
  const times = Array.from({ length: count }, (_, index) => selection.from + index * GRAIN_MS[grain]);
  return {
    grain,
    total: (await store.run(figuresBy("grain", selection))).get(grain) ?? NO_FIGURES,
    periods: times.map((at) => ({ at, ...(byTime.get(at) ?? NO_FIGURES) })),
    platforms: [...byPlatform]
      .map(([name, figures]) => ({ platform: String(name), ...figures }))
      .sort((a, b) => a.platform.localeCompare(b.platform)),
  };
}

export async function usageReport(store: Runner, bridges: BridgeLimits, within: number): Promise<UsageReport> {
  const figures = await store.run(figuresBy("bridge", monthAround(within)));
  const names = new Set([...Object.keys(bridges), ...[...figures.keys()].map(String)]);
  return {
    month: new Date(within).toISOString().slice(0, 7),
    bridges: [...names].map((bridge) => ({
      bridge,
      ...(figures.get(bridge) ?? NO_FIGURES),
      quota: bridges[bridge]?.file_quota,
    })),
  };
}

export function trafficCsv({ periods }: TrafficReport): string {
  const rows = periods.map((period) => ({ ...period, at: new Date(period.at).toISOString() }));
  return toCsv(["at", ...FIGURES], rows);
}

export function usageCsv({ month, bridges }: UsageReport): string {
  const rows = bridges.map((row) => ({ month, ...row }));
  return toCsv(["month", "bridge", ...FIGURES, "quota"], rows);
}

type Cell = string | number | null | undefined;

// A spreadsheet skips spaces before a formula, takes the full-width signs too, and may part cells at a semicolon.
const FORMULA_START = /(?<=^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])/g;

function cell(value: Cell): string {
  if (typeof value !== "string") return String(value ?? "");
  return `"${value.replace(FORMULA_START, "'").replaceAll('"', '""')}"`;
}

/** The byte order mark makes Excel read it as UTF-8. */
export function toCsv<Key extends string>(columns: readonly Key[], rows: Partial<Record<Key, Cell>>[]): string {
  const lines = [columns.join(","), ...rows.map((row) => columns.map((key) => cell(row[key])).join(","))];
  return `\ufeff${lines.join("\r\n")}\r\n`;
}
