import type { VNode } from "preact";
import type { Widget } from "../../src/console/widgets.ts";
import { age, number } from "../words.ts";
import { State } from "./basics.tsx";

function Value({ row }: { row: Widget["rows"][number] }): VNode {
  switch (row.kind) {
    case "counter":
      return <strong>{number(row.value)}</strong>;
    case "status":
      return <State tone={row.state}>{row.text || row.state}</State>;
    case "text":
      return <bdi>{row.value}</bdi>;
    case "progress":
      return (
        <span class="quota">
          <progress value={row.max && row.current} max={row.max || 1} aria-label={row.label} />
          {number(row.current)} / {number(row.max)}
        </span>
      );
  }
}

export const Widgets = ({ widgets, now }: { widgets: readonly Widget[]; now: number }): VNode => (
  <section aria-labelledby="widgets">
    <h2 id="widgets">Widgets</h2>
    <ul class="tiles">
      {widgets.map(({ id, name, home, title, updatedAt, rows }) => (
        <li key={id} class="card tile">
          <p>
            <strong>
              <bdi>{name}</bdi>
            </strong>
            <small>
              <bdi>{title ?? home}</bdi> · {age(now - updatedAt)} ago
            </small>
          </p>
          {rows.map((row, index) => (
            <p key={index}>
              <bdi class="faint">{row.label}</bdi>
              <Value row={row} />
            </p>
          ))}
        </li>
      ))}
    </ul>
  </section>
);
