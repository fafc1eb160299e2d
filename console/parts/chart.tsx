import type { TargetedKeyboardEvent, TargetedPointerEvent, VNode } from "preact";
import type { TrafficReport } from "../../src/features/usage/reports.ts";
import { type Measure, written } from "./figures.tsx";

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
      <figcaption>
        <span>{measure.title}</span>
        <strong>{written(measure, pointed ?? total)}</strong>
        <span class="faint">{pointed ? name(pointed.at) : "whole range"}</span>
      </figcaption>
      <span class="axis">{measure.write(top)}</span>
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
      <span class="axis">
        <span>{name(periods[0]?.at)}</span>
        <span>now</span>
      </span>
    </figure>
  );
}
