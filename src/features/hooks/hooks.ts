import { Directory, NO_LINKS } from "../../links/directory.ts";
import type { Runner } from "../../store/db.ts";
import { generatedHooks, generatedHookWith } from "../../store/hooks.ts";
import { ownerKey, storedLinks } from "../../store/rooms.ts";
import { type Expansion, expand } from "./expand.ts";
import { accountOf, declaredIn, digestOf, type Hook, recognise } from "./registry.ts";
import type { HooksFile } from "./settings.ts";

interface Survey {
  readonly file: HooksFile;
  readonly declared: readonly Hook[];
  /** Those of them that take requests, by the digest of their tokens. */
  readonly byDigest: ReadonlyMap<string, Hook>;
  readonly expansion: Expansion;
}

/** This instance's view of which hooks there are. */
export class Hooks {
  #latest: Survey | undefined;

  /** Looks again, and returns the hooks as accounts and bridges. */
  async survey(file: HooksFile, store: Runner): Promise<Expansion> {
    let declared = this.#latest?.file === file ? this.#latest.declared : undefined;
    if (!declared) {
      const written = declaredIn(file, Date.now());
      declared = written.length > 0 ? await store.run(recognise(written)) : [];
    }
    const byDigest = new Map(declared.filter((hook) => hook.kind !== "outgoing").map((hook) => [hook.digest, hook]));
    this.#latest = { file, declared, byDigest, expansion: await withGenerated(file, declared, store) };
    return this.#latest.expansion;
  }

  /** The store has the last word on a generated token, so it works, and stops working, on every instance at once. */
  async find(token: string, store: Runner): Promise<Hook | undefined> {
    const digest = digestOf(token);
    return this.#latest?.byDigest.get(digest) ?? store.run(generatedHookWith(digest));
  }

  /** False if its bridge or its account has left the configuration. */
  async hasRooms(hook: Hook, store: Runner): Promise<boolean> {
    if (!this.#latest) return false;
    const { file, declared, expansion } = this.#latest;
    const isIn = ({ accounts }: Expansion): boolean => accounts.has(accountOf(hook));
    // The notification of a new hook may be slower than its first post.
    return isIn(expansion) || isIn(await withGenerated(file, declared, store));
  }
}

async function withGenerated(file: HooksFile, declared: readonly Hook[], store: Runner): Promise<Expansion> {
  const all = [...declared, ...(await store.run(generatedHooks))];
  return expand(file, all, all.some((hook) => hook.room !== null) ? await store.run(storedLinks) : NO_LINKS);
}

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
