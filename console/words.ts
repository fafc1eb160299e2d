export { byteSize } from "../src/format/phrases.ts";

const numbers = new Intl.NumberFormat("en");
// Swedish writes dates the ISO way.
const moments = new Intl.DateTimeFormat("sv", { dateStyle: "short", timeStyle: "medium" });

export const number = (value: number): string => numbers.format(value);

export const counted = (count: number, one: string, many = `${one}s`): string =>
  `${number(count)} ${count === 1 ? one : many}`;

/** In the reader's time zone. */
export const moment = (at: number): string => moments.format(at);

/** A file's name at its start keeps its case. */
export const sentence = (text: string): string =>
  text.replace(/^(?!\S+\.\w+:)./, (first) => first.toUpperCase()).replace(/\.?$/, ".");

export function duration(ms: number | null): string {
  if (ms === null) return "–";
  if (ms < 1000) return `${Math.round(Math.max(0, ms))} ms`;
  if (ms < 10_000) return `${Number((ms / 1000).toFixed(1))} s`;
  if (ms < 120_000) return `${Math.round(ms / 1000)} s`;
  if (ms < 7_200_000) return `${Math.round(ms / 60_000)} min`;
  return ms < 172_800_000 ? `${Math.round(ms / 3_600_000)} h` : `${Math.round(ms / 86_400_000)} days`;
}

/** For a time that ticks on the page, where fractions of a second would only flicker. */
export const age = (ms: number): string => duration(Math.max(1, Math.round(ms / 1000)) * 1000);
