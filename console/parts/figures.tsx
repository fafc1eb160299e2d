import type { VNode } from "preact";
import type { Figures } from "../../src/store/usage.ts";
import { byteSize, duration, number } from "../words.ts";

export interface Measure {
  readonly key: keyof Figures;
  readonly title: string;
  write(value: number): string;
}

export const MEASURES: readonly Measure[] = [
  { key: "messages", title: "Messages", write: number },
  { key: "people", title: "Active people", write: number },
  { key: "meanDelayMs", title: "Mean delay", write: duration },
  { key: "files", title: "Files", write: number },
  { key: "bytes", title: "File volume", write: byteSize },
  { key: "failed", title: "Failures", write: number },
];

export const FIGURE_COLUMNS = MEASURES.map(({ title }) => ({ title, numeric: true }));

export function written({ key, write }: Measure, figures: Figures): string {
  const value = figures[key];
  return value === null ? "–" : write(value);
}

export const FigureCells = ({ figures }: { figures: Figures }): VNode => (
  <>
    {MEASURES.map((measure) => (
      <td key={measure.key} class={figures[measure.key] ? "numeric" : "numeric faint"}>
        {written(measure, figures)}
      </td>
    ))}
  </>
);
