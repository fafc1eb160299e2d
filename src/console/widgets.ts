import type { Row } from "../../adapters/webhook/shapes/widget.ts";
import { accountOf } from "../features/hooks/registry.ts";
import type { Declaration } from "../links/bridge.ts";
import { Directory } from "../links/directory.ts";
import type { Runner } from "../store/db.ts";
import { widgetSnapshots } from "../store/hooks.ts";
import { ownerKey, storedLinks } from "../store/rooms.ts";

export interface Widget {
  readonly id: string;
  readonly name: string;
  /** Its bridge, or its room. */
  readonly home: string;
  /** Its room's. */
  readonly title?: string;
  readonly updatedAt: number;
  readonly rows: readonly Row[];
}

/** The latest snapshot of each widget that the relay runs. */
export async function currentWidgets(store: Runner, { accounts }: Declaration): Promise<Widget[]> {
  const found = await store.run(widgetSnapshots);
  const links = await store.run(storedLinks);
  const directory = new Directory(links);
  return found
    .filter(({ hook }) => accountOf(hook) in accounts)
    .map(({ hook: { id, name, bridge, owner, room }, updatedAt, rows }) => {
      const account = links.accounts.find((it) => ownerKey(it.identity) === owner)?.name;
      const { title } = directory.named(account ?? "", room ?? "");
      return { id, name, home: bridge ?? room ?? "", title, updatedAt, rows: rows as Row[] };
    });
}
