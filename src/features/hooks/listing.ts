import { Directory, NO_LINKS } from "../../links/directory.ts";
import type { Runner } from "../../store/db.ts";
import { generatedHooks } from "../../store/hooks.ts";
import { ownerKey, storedLinks } from "../../store/rooms.ts";
import { expand } from "./expand.ts";
import { accountOf, declaredIn, type Hook } from "./registry.ts";
import type { HooksFile } from "./settings.ts";

/** A hook as the operator sees it. It holds no secret. */
export interface ListedHook extends Pick<Hook, "kind" | "name" | "declared" | "bridge" | "room"> {
  /** Null for one in the file, as is `token`. */
  readonly id: string | null;
  /** Its first and last four characters. */
  readonly token: string | null;
  readonly account: string | null;
  /** Its room's, once that has been opened. */
  readonly roomId?: string;
  readonly title?: string;
  /** False while its bridge or account is not in the configuration. */
  readonly inUse: boolean;
}

export async function listHooks(config: HooksFile, store: Runner | undefined): Promise<ListedHook[]> {
  const [generated, links] = store
    ? await Promise.all([store.run(generatedHooks), store.run(storedLinks)])
    : [[], NO_LINKS];
  const hooks = [...declaredIn(config, 0), ...generated];
  const { accounts } = expand(config, hooks, links);
  const directory = new Directory(links);
  return hooks.map((hook) => {
    const { id, kind, name, declared, hint: token, bridge, owner, room } = hook;
    const account = links.accounts.find((it) => ownerKey(it.identity) === owner)?.name ?? owner;
    const inUse = accounts.has(accountOf(hook));
    const { id: roomId, title } = directory.named(account ?? "", room ?? "");
    return { id: declared ? null : id, kind, name, declared, token, bridge, account, room, roomId, title, inUse };
  });
}
