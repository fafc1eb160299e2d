import type { VNode } from "preact";
import type { AuditPage } from "../../src/store/audit.ts";
import { useApi, withQuery } from "../api.ts";
import { Alert, Empty, Heading, Pager, Table, Time } from "../parts/basics.tsx";
import type { ViewProps } from "../view.ts";

const COLUMNS = ["Time", "Who", "From", "Action", "Detail"].map((title) => ({ title }));

export function AuditView({ query: { before } }: ViewProps): VNode {
  const { data, error } = useApi<AuditPage>(withQuery("api/audit", { before }));
  return (
    <>
      <Heading
        title="Audit"
        about="Who signed in, read or searched text, skipped, retried, dropped or erased. Newest first."
      />
      <Alert text={error} />
      {data?.entries.length === 0 && <Empty title="No entries">Older ones have expired.</Empty>}
      {data && data.entries.length > 0 && (
        <Table label="Audit log" columns={COLUMNS}>
          {data.entries.map(({ id, at, actor, address, action, detail }) => (
            <tr key={id}>
              <td>
                <Time at={at} />
              </td>
              <td>{actor}</td>
              <td class="faint">{address ?? "command line"}</td>
              <td>{action}</td>
              <td class="wraps">{detail}</td>
            </tr>
          ))}
        </Table>
      )}
      <Pager by="before" next={data?.next} />
    </>
  );
}
