import type { VNode } from "preact";
import type { UsageReport } from "../../src/features/usage/reports.ts";
import { useApi, withQuery } from "../api.ts";
import { linkTo } from "../location.ts";
import { Alert, Empty, Exports, Heading, Quota, Table, useShortened } from "../parts/basics.tsx";
import { FIGURE_COLUMNS, FigureCells } from "../parts/figures.tsx";
import { Choice, Filters } from "../parts/filters.tsx";
import type { ViewProps } from "./view.ts";

const MONTHS = 13;
const monthNames = new Intl.DateTimeFormat("en", { month: "long", year: "numeric", timeZone: "UTC" });

function monthsUpTo(at: number): [value: string, title: string][] {
  const now = new Date(at);
  return Array.from({ length: MONTHS }, (_, back) => {
    const first = new Date(Date.UTC(now.getUTCFullYear(), now.getUTCMonth() - back));
    return [first.toISOString().slice(0, 7), monthNames.format(first)];
  });
}

export function UsageView({ overview, query }: ViewProps): VNode {
  const months = monthsUpTo(overview.status.at);
  const month = query.month ?? months[0]?.[0];
  const { data, error } = useApi<UsageReport>(withQuery("api/usage", { month }));
  const [shown, toggle] = useShortened(
    data?.bridges.toSorted((a, b) => b.bytes - a.bytes || b.messages - a.messages) ?? [],
  );
  return (
    <>
      <Heading title="Usage" about="Each bridge's month, by UTC, with the largest file volume first.">
        <Exports path="api/usage" query={{ month }} name={`usage-${month}`} />
      </Heading>
      <Filters values={{ month }}>
        <Choice label="Month" name="month" options={months} />
      </Filters>
      <Alert text={error} />
      {data?.bridges.length === 0 && <Empty title="Nothing to count">Each bridge gets a row here.</Empty>}
      {shown.length > 0 && (
        <Table label="Usage by bridge" columns={[{ title: "Bridge" }, ...FIGURE_COLUMNS, { title: "File quota" }]}>
          {shown.map((row) => (
            <tr key={row.bridge}>
              <th scope="row">
                <a href={linkTo("traffic", { range: "month", bridge: row.bridge })}>
                  <bdi>{row.bridge}</bdi>
                </a>
              </th>
              <FigureCells figures={row} />
              <td>{row.quota ? <Quota used={row.bytes} quota={row.quota} /> : <span class="faint">none</span>}</td>
            </tr>
          ))}
        </Table>
      )}
      {toggle}
    </>
  );
}
