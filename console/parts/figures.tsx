import type { TargetedKeyboardEvent, TargetedPointerEvent, VNode } from "preact";
import type { TrafficReport } from "../../src/features/usage/reports.ts";
import type { Figures } from "../../src/store/usage.ts";
import { byteSize, duration, number } from "../words.ts";

interface Measure {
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

function written({ key, write }: Measure, figures: Figures): string {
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

interface ChartProps {
  readonly measure: Measure;
  readonly report: TrafficReport;
  /** The period that is pointed at, in this chart or in another. */
  readonly cursor: number | undefined;
  onCursor(index: number | undefined): void;
}

/** Up to one significant digit, and far enough that a single event does not fill the chart. */
function roundUp(value: number): number {
  const power = 10 ** Math.floor(Math.log10(Math.max(1, value)));
  return Math.max(5, power * Math.ceil(value / power));
}

const days = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short", timeZone: "UTC" });
const times = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short", hour: "2-digit", minute: "2-digit" });

export function Chart({ measure, report, cursor, onCursor }: ChartProps): VNode {
  const { periods, grain, total } = report;
  const values = periods.map((period) => period[measure.key] ?? 0);
  const top = roundUp(Math.max(...values));
  const last = periods.length - 1;
  const pointed = cursor === undefined ? undefined : periods[cursor];
  // Days are those of UTC, and would be misnamed in a zone behind it.
  const name = (at = 0): string => (grain === "day" ? days : times).format(at);
  const move = (index: number): void => onCursor(Math.min(last, Math.max(0, index)));

  function onPointerMove({ clientX, currentTarget }: TargetedPointerEvent<HTMLElement>): void {
    const { left, width } = currentTarget.getBoundingClientRect();
    move(Math.floor(((clientX - left) / width) * periods.length));
  }

  function onKeyDown(event: TargetedKeyboardEvent<HTMLElement>): void {
    const from = cursor ?? last;
    const to = { ArrowLeft: from - 1, ArrowRight: from + 1, Home: 0, End: last }[event.key];
    if (to === undefined) return;
    event.preventDefault();
    move(to);
  }

  return (
    <figure class="card chart" data-measure={measure.key}>
      <figcaption class="line">
        <span>{measure.title}</span>
        <strong>{written(measure, pointed ?? total)}</strong>
        <small>{pointed ? name(pointed.at) : "whole range"}</small>
      </figcaption>
      <span class="axis row spread faint">{measure.write(top)}</span>
      <div
        role="slider"
        tabIndex={0}
        aria-label={`${measure.title} by ${grain}`}
        aria-valuemin={0}
        aria-valuemax={last}
        aria-valuenow={cursor ?? last}
        aria-valuetext={pointed && `${name(pointed.at)}: ${written(measure, pointed)}`}
        onPointerMove={onPointerMove}
        onPointerLeave={() => onCursor(undefined)}
        onFocus={() => move(cursor ?? last)}
        onBlur={() => onCursor(undefined)}
        onKeyDown={onKeyDown}
      >
        <svg viewBox={`0 0 ${periods.length} 100`} preserveAspectRatio="none" aria-hidden="true">
          {cursor !== undefined && <rect class="cursor" x={cursor} width={1} height={100} />}
          {values.map((value, index) => {
            // The smallest value can still be told from none.
            const height = value && Math.max(1.5, (100 * value) / top);
            return <rect key={index} x={index + 0.14} y={100 - height} width={0.72} height={height} />;
          })}
        </svg>
      </div>
      <span class="axis row spread faint">
        <span>{name(periods[0]?.at)}</span>
        <span>now</span>
      </span>
    </figure>
  );
}
