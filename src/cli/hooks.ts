import { didYouMean } from "../config/advice.ts";
import { publicBase } from "../config/public-base.ts";
import type { Config } from "../config/schema.ts";
import { listHooks } from "../features/hooks/hooks.ts";
import {
  createHook,
  declaredIn,
  type Home,
  type Issued,
  revokeHook,
  rotateHook,
  urlOf,
} from "../features/hooks/registry.ts";
import { hookName } from "../features/hooks/settings.ts";
import { roomName } from "../links/titles.ts";
import { withStore } from "../operator/database.ts";
import type { Runner } from "../store/db.ts";
import { generatedHooks, type StoredHook } from "../store/hooks.ts";
import { ownerKey, storedLinks } from "../store/rooms.ts";
import { accountNamed, type Session, UsageError } from "./session.ts";

export interface HookOptions {
  readonly json?: boolean;
  readonly widget?: boolean;
  readonly bridge?: string;
  readonly account?: string;
  readonly room?: string;
}

function inStore<T>(config: Config, work: (store: Runner) => Promise<T>): Promise<T> {
  return withStore(config, ({ store }) => {
    if (!store)
      throw new Error("There is no database yet. Start `chatspan run` once, or declare the hook in the file.");
    return work(store);
  });
}

export async function create(session: Session, name: string, options: HookOptions): Promise<void> {
  const { config } = session;
  const flaw = hookName.safeParse(name).error?.issues[0]?.message;
  if (flaw) throw new UsageError(`For the name, ${flaw}.`);
  const findHome = homeFinder(config, options);
  const issued = await inStore(config, async (store) => {
    const wanted = { kind: options.widget ? "widget" : "incoming", name, ...(await findHome(store)) } as const;
    return store.run(createHook(wanted, Date.now()));
  });
  if (!issued) throw new Error(`There is a hook called ${name} there already. Rotate it, or choose another name.`);
  await show(session, issued, options);
}

/** Wrong usage is reported before the database is opened. */
function homeFinder(config: Config, { bridge, account, room }: HookOptions): (store: Runner) => Promise<Home> {
  if (bridge !== undefined) {
    if (!Object.hasOwn(config.bridges, bridge)) {
      throw new UsageError(`There is no bridge "${bridge}". ${didYouMean(bridge, Object.keys(config.bridges))}`);
    }
    if (config.bridges[bridge]?.rooms.every(({ mode }) => mode === "source")) {
      throw new UsageError(`Every room of ${bridge} has \`mode: source\`, so a hook could post nowhere.`);
    }
    return async () => ({ bridge, owner: null, room: null });
  }
  if (account === undefined || !room) throw new UsageError("Give either --bridge, or --account and --room.");
  const [name] = accountNamed(config, account);
  return async (store) => {
    const known = (await store.run(storedLinks)).accounts.find((it) => it.name === name);
    if (!known) throw new Error(`${name} has never connected. Let \`chatspan run\` connect it first.`);
    return { bridge: null, owner: ownerKey(known.identity), room };
  };
}

async function show({ config, output }: Session, issued: Issued, { json }: HookOptions): Promise<void> {
  const url = urlOf(issued, publicBase(config.http));
  const { id, name, kind } = issued.hook;
  if (json) return output.json({ id, name, kind, url, token: issued.token });
  output.lines(url);
  output.remark(`That is the URL of ${name} (${id}). Keep it secret; it is not shown again.`);
}

export async function list({ config, output }: Session, { json }: HookOptions): Promise<void> {
  const hooks = await withStore(config, ({ store }) => listHooks(config, store));
  if (json) return output.json(hooks);
  if (hooks.length === 0) return output.lines("There are no hooks.");
  output.table([
    ["ID", "KIND", "TOKEN", "NAME", "WHERE"],
    ...hooks.map(({ id, kind, token, name, bridge, account, room, roomId, title, inUse }) => {
      const where = bridge ?? `${account} ${roomName({ room: room ?? "", id: roomId, title })}`;
      return [id ?? "-", kind, token ?? "in the file", name, inUse ? where : `${where} (not in the configuration)`];
    }),
  ]);
}

async function choose({ config }: Session, store: Runner, which: string): Promise<StoredHook> {
  const matches = (await store.run(generatedHooks)).filter(({ id, name }) => id === which || name === which);
  const [only, ...others] = matches;
  if (only && others.length === 0) return only;
  if (only)
    throw new Error(`Several hooks are called ${which}. Give an id: ${matches.map(({ id }) => id).join(", ")}.`);
  const isDeclared = declaredIn(config, 0).some(({ name }) => name === which);
  throw new Error(
    isDeclared ? `${which} is declared in the configuration. Change it there.` : `There is no hook ${which}.`,
  );
}

export async function rotate(session: Session, which: string, options: HookOptions): Promise<void> {
  const issued = await inStore(session.config, async (store) =>
    store.run(rotateHook((await choose(session, store, which)).id)),
  );
  if (!issued) throw new Error(`${which} has just been revoked.`);
  await show(session, issued, options);
}

export async function revoke(session: Session, which: string): Promise<void> {
  await inStore(session.config, async (store) => store.run(revokeHook((await choose(session, store, which)).id)));
  session.output.lines(`${which} is revoked.`);
}
