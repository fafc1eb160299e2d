export interface Row {
  readonly measure: string;
  readonly figure: number;
  readonly unit: string;
  /** What the figure is divided by. Without it, the target is for the figure itself. */
  readonly against?: number;
  readonly atMost?: number;
  readonly atLeast?: number;
}

export interface Table {
  readonly title: string;
  /** The heading of the `against` column. */
  readonly against: string;
  readonly rows: readonly Row[];
  readonly notes?: readonly string[];
}

export function percentile(values: readonly number[], part: number): number {
  return values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(values.length * part))];
}

export const median = (values: readonly number[]): number => percentile(values, 0.5);

/** Three significant digits. */
export const shown = (value: number): string => value.toLocaleString("en", { maximumSignificantDigits: 3 });

export const counted = (value: number): string => value.toLocaleString("en");

function cells({ measure, figure, unit, against, atMost, atLeast }: Row): string[] {
  const withUnit = (value: number): string => `${shown(value)}${unit.startsWith("/") ? "" : " "}${unit}`.trim();
  const judged = figure / (against ?? 1);
  const comparison = against === undefined ? ["", ""] : [withUnit(against), judged.toFixed(2)];
  const limit = atMost ?? atLeast;
  if (limit === undefined) return [measure, withUnit(figure), ...comparison, "", ""];
  const target = `${atMost === undefined ? "≥" : "≤"} ${against === undefined ? withUnit(limit) : limit}`;
  const isMet = atMost === undefined ? judged >= limit : judged <= limit;
  return [measure, withUnit(figure), ...comparison, target, isMet ? "met" : "**missed**"];
}

export function markdown({ title, against, rows, notes = [] }: Table): string {
  const head = ["Measure", "chatspan", against, "Ratio", "Target", "Result"];
  const lines = [head, ["---", "---:", "---:", "---:", "---:", "---"], ...rows.map(cells)];
  const table = lines.map((line) => `| ${line.join(" | ")} |`).join("\n");
  return `${[`### ${title}`, table, ...notes].join("\n\n")}\n`;
}
