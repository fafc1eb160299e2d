import type { VNode } from "preact";
import type { UsageReport } from "../../src/features/usage/reports.ts";
import { useApi, withQuery } from "../api.ts";
import { Alert, Empty, Exports, Heading, Quota, Table, useShortened } from "../parts/basics.tsx";
import { FIGURE_COLUMNS, FigureCells } from "../parts/figures.tsx";
import { Choice, Filters } from "../parts/filters.tsx";
import { linkTo, type ViewProps } from "../view.ts";

const MONTHS = 13;
const monthNames = new Intl.DateTimeFormat("en", { month: "long", year: "numeric", timeZone: "UTC" });

function monthsUpTo(at: number): string[] {
  const now = new Date(at);
  const first = (back: number): Date => new Date(Date.UTC(now.getUTCFullYear(), now.getUTCMonth() - back));
  return Array.from({ length: MONTHS }, (_, back) => first(back).toISOString().slice(0, 7));
}

export function UsageView({ overview, query }: ViewProps): VNode {
  const months = monthsUpTo(overview.status.at);
  const month = query.month ?? months[0];
  const { data, error } = useApi<UsageReport>(withQuery("api/usage", { month }));
  const largestFirst = data?.bridges.toSorted((a, b) => b.bytes - a.bytes || b.messages - a.messages);
  const [shown, toggle] = useShortened(largestFirst ?? []);
  return (
    <>
      <Heading title="Usage" about="Each bridge's month, by UTC, with the largest file volume first.">
        <Exports path="api/usage" query={{ month }} name={`usage-${month}`} />
      </Heading>
      <Filters values={{ month }}>
        <Choice label="Month" name="month" options={months} titleOf={(it) => monthNames.format(Date.parse(it))} />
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
