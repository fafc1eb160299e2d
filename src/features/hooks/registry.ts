import { hash, randomBytes } from "node:crypto";
import type { Query } from "../../store/db.ts";
import {
  changeHooks,
  declaredHooks,
  forgetHook,
  generatedHooks,
  readdressInbox,
  type StoredHook,
  saveHook,
} from "../../store/hooks.ts";
import type { HooksFile, Section } from "./settings.ts";

const TOKEN_BYTES = 24;

/** What the file says of a hook. */
export type Declaration =
  | ({ readonly kind: "incoming" } & Section["incoming"][number])
  | ({ readonly kind: "widget" } & Section["widgets"][number])
  | ({ readonly kind: "outgoing" } & Section["outgoing"][number]);

export interface Hook extends StoredHook {
  /** Absent for one that was made at run time. */
  readonly declaration?: Declaration;
}

export type Home = Pick<StoredHook, "bridge" | "owner" | "room">;

export const digestOf = (token: string): string => hash("sha256", token);

const newId = (): string => randomBytes(6).toString("hex");

/** No account in the file can have a slash in its name. */
export function accountOf({ kind, declared, bridge, name, id }: StoredHook): string {
  return `${kind === "incoming" ? "hook" : kind}/${declared ? `${bridge}/${name}` : `${name}#${id}`}`;
}

/** The file's hooks, each under a new id. */
export function declaredIn({ bridges }: HooksFile, now: number): Hook[] {
  return Object.entries(bridges).flatMap(([bridge, { hooks }]) =>
    [
      ...hooks.incoming.map((it): Declaration => ({ kind: "incoming", ...it })),
      ...hooks.widgets.map((it): Declaration => ({ kind: "widget", ...it })),
      ...hooks.outgoing.map((it): Declaration => ({ kind: "outgoing", ...it })),
    ].map((declaration) => {
      const { kind, name } = declaration;
      const digest = digestOf(declaration.kind === "outgoing" ? declaration.url : declaration.token);
      const home = { bridge, owner: null, room: null };
      return { id: newId(), createdAt: now, declared: true, kind, name, digest, hint: null, ...home, declaration };
    }),
  );
}

/** Gives each hook the id that it had before. It is known by its bridge and name or, failing that, by its token. */
export const recognise = (declared: readonly Hook[]): Query<Hook[]> =>
  changeHooks(async (store) => {
    const unclaimed = new Set(await store.run(declaredHooks));
    const formers = new Map<Hook, StoredHook>();
    for (const keyOf of [accountOf, (it: StoredHook) => `${it.kind} ${it.digest}`]) {
      const candidates = Map.groupBy(unclaimed, keyOf);
      for (const hook of declared) {
        const former = formers.get(hook) ?? candidates.get(keyOf(hook))?.pop();
        if (former && unclaimed.delete(former)) formers.set(hook, former);
      }
    }
    const known: Hook[] = [];
    for (const hook of declared) {
      const former = formers.get(hook);
      const { declaration, ...row } = { ...hook, ...(former && { id: former.id, createdAt: former.createdAt }) };
      const renamed = former && accountOf(former) !== accountOf(row);
      if (renamed) await store.run(readdressInbox(accountOf(former), accountOf(row)));
      if (renamed || former?.digest !== row.digest) await store.run(saveHook(row));
      known.push({ ...row, declaration });
    }
    return known;
  });

export interface Issued {
  readonly hook: StoredHook;
  /** Shown once, and kept nowhere. */
  readonly token: string;
}

function withNewToken(hook: Omit<StoredHook, "digest" | "hint">): Issued {
  const token = randomBytes(TOKEN_BYTES).toString("hex");
  return { token, hook: { ...hook, digest: digestOf(token), hint: `${token.slice(0, 4)}…${token.slice(-4)}` } };
}

/** Undefined if the name is taken there. */
export const createHook = (wanted: Home & Pick<StoredHook, "kind" | "name">, now: number): Query<Issued | undefined> =>
  changeHooks(async (store) => {
    const keys = ["name", "bridge", "owner", "room"] as const;
    if ((await store.run(generatedHooks)).some((it) => keys.every((key) => it[key] === wanted[key]))) return undefined;
    const issued = withNewToken({ ...wanted, id: newId(), createdAt: now, declared: false });
    await store.run(saveHook(issued.hook));
    return issued;
  });

/** Undefined if the hook has just been revoked. */
export const rotateHook = (id: string): Query<Issued | undefined> =>
  changeHooks(async (store) => {
    const hook = (await store.run(generatedHooks)).find((it) => it.id === id);
    const issued = hook && withNewToken(hook);
    if (issued) await store.run(saveHook(issued.hook));
    return issued;
  });

export const revokeHook = (id: string): Query<unknown> => changeHooks((store) => store.run(forgetHook(id)));

export function urlOf({ hook, token }: Issued, publicBase: string): string {
  return `${publicBase}/${hook.kind === "widget" ? "widget" : "hook"}/${token}`;
}
