import { parseArgs } from "node:util";

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { scale: { type: "string", default: "1" }, profile: { type: "string" } },
});

export const chosen = positionals;

/** Node's options for a processor profile of each daemon that runs, if one is wanted. */
export const profiling = values.profile ? ["--cpu-prof", `--cpu-prof-dir=${values.profile}`] : [];

const scale = Number(values.scale);
if (!(scale > 0)) throw new Error("--scale takes a number above zero, such as 0.1");

/** A count or a duration, for a run that is smaller or larger than the standard one. */
export const scaled = (standard: number): number => Math.ceil(standard * scale);
