import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { TrafficQuery, TrafficReport } from "../../src/features/usage/reports.ts";
import { useApi, withQuery } from "../api.ts";
import { Alert, Empty, Exports, Heading, Platform, Table } from "../parts/basics.tsx";
import { Chart, FIGURE_COLUMNS, FigureCells, MEASURES } from "../parts/figures.tsx";
import { Choice, Filters } from "../parts/filters.tsx";
import { platformNamed, type ViewProps } from "../view.ts";
import { duration } from "../words.ts";

const REFRESH_MS = 30_000;

const RANGES: Record<string, string> = {
  hour: "Last hour",
  day: "Last 24 hours",
  week: "Last 7 days",
  month: "Last 30 days",
  quarter: "Last 90 days",
} satisfies Record<TrafficQuery["range"], string>;

const COLUMNS = [{ title: "Platform" }, ...FIGURE_COLUMNS, { title: "Longest delay", numeric: true }];

export function TrafficView({ overview, query: { range = "day", bridge, platform } }: ViewProps): VNode {
  const selection = { range, bridge, platform };
  const { data, error } = useApi<TrafficReport>(withQuery("api/traffic", selection), REFRESH_MS);
  const { status } = overview;
  const platformTitle = (name: string): string => platformNamed(overview, name).title;
  const [cursor, setCursor] = useState<number>();
  // A bridge that has been removed still has its figures.
  const bridges = new Set(status.bridges.filter(({ partOf }) => !partOf).map(({ name }) => name));
  if (bridge) bridges.add(bridge);
  const platforms = new Set(status.accounts.map((account) => account.platform).filter((it) => it !== "archive"));
  return (
    <>
      <Heading title="Traffic" about="Messages and people count where they wrote; the rest, where it was delivered.">
        <Exports path="api/traffic" query={selection} name={`traffic-${range}`} />
      </Heading>
      <Filters values={selection}>
        <Choice label="Range" name="range" options={Object.keys(RANGES)} titleOf={(it) => RANGES[it]} />
        <Choice label="Bridge" name="bridge" all="All bridges" options={bridges} />
        <Choice label="Platform" name="platform" all="All platforms" options={platforms} titleOf={platformTitle} />
      </Filters>
      <Alert text={error} />
      {data?.platforms.length === 0 && (
        <Empty title="No traffic in this range">The charts begin with the first message that crosses a bridge.</Empty>
      )}
      {data && data.platforms.length > 0 && (
        <>
          <div class="charts">
            {MEASURES.map((measure) => (
              <Chart key={measure.key} measure={measure} report={data} cursor={cursor} onCursor={setCursor} />
            ))}
          </div>
          <Table label="Traffic by platform" columns={COLUMNS}>
            {data.platforms.map((figures) => (
              <tr key={figures.platform}>
                <th scope="row">
                  <Platform name={figures.platform} />
                </th>
                <FigureCells figures={figures} />
                <td class="numeric">{duration(figures.delivered > 0 ? figures.slowestMs : null)}</td>
              </tr>
            ))}
          </Table>
        </>
      )}
    </>
  );
}
