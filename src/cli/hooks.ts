import { type Command, Option } from "commander";
import { didYouMean } from "../config/advice.ts";
import { publicBase } from "../config/public-base.ts";
import type { Config } from "../config/schema.ts";
import type { Home, Issued } from "../features/hooks/registry.ts";
import { roomName } from "../links/titles.ts";
import type { Runner } from "../store/db.ts";
import type { StoredHook } from "../store/hooks.ts";
import { UsageError } from "./errors.ts";
import { jsonOption } from "./options.ts";
import { accountNamed, inBridgesSession, type Session, withStore } from "./session.ts";

interface Options {
  readonly json?: boolean;
  readonly widget?: boolean;
  readonly bridge?: string;
  readonly account?: string;
  readonly room?: string;
}

const WHICH = "a name or an id from `chatspan hooks list`";

export function registerHooks(program: Command): void {
  const hooks = program.command("hooks").description("create, list, rotate and revoke webhooks");
  const running =
    (work: (session: Session, name: string, options: Options) => Promise<void>) =>
    (name: string, options: Options, command: Command) =>
      inBridgesSession(command, (session) => work(session, name, options));
  hooks
    .command("create")
    .description("make a hook, and print its URL once")
    .argument("<name>", "what its posts are shown under")
    .addOption(new Option("--bridge <name>", "post to this bridge's rooms").conflicts(["account", "room"]))
    .option("--account <name>", "with --room: the account that is in the room")
    .option("--room <room>", "post to this room, and to those that it is mirrored to")
    .option("--widget", "make a widget")
    .addOption(jsonOption())
    .action(running(create));
  hooks
    .command("list")
    .description("list hooks, also those in the configuration")
    .addOption(jsonOption())
    .action((options: Options, command: Command) => inBridgesSession(command, (session) => list(session, options)));
  hooks
    .command("rotate")
    .description("give a hook a new URL; the old one stops at once")
    .argument("<hook>", WHICH)
    .addOption(jsonOption())
    .action(running(rotate));
  hooks.command("revoke").description("end a hook").argument("<hook>", WHICH).action(running(revoke));
}

const registry = () => import("../features/hooks/registry.ts");

function inStore<T>(config: Config, work: (store: Runner) => Promise<T>): Promise<T> {
  return withStore(config, ({ store }) => {
    if (!store)
      throw new Error("There is no database yet. Start `chatspan run` once, or declare the hook in the file.");
    return work(store);
  });
}

async function create(session: Session, name: string, options: Options): Promise<void> {
  const { config } = session;
  const [{ createHook }, { hookName }] = await Promise.all([registry(), import("../features/hooks/settings.ts")]);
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
function homeFinder(config: Config, { bridge, account, room }: Options): (store: Runner) => Promise<Home> {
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
    const { ownerKey, storedLinks } = await import("../store/rooms.ts");
    const known = (await store.run(storedLinks)).accounts.find((it) => it.name === name);
    if (!known) throw new Error(`${name} has never connected. Let \`chatspan run\` connect it first.`);
    return { bridge: null, owner: ownerKey(known.identity), room };
  };
}

async function show({ config, output }: Session, issued: Issued, { json }: Options): Promise<void> {
  const url = (await registry()).urlOf(issued, publicBase(config.http));
  const { id, name, kind } = issued.hook;
  if (json) return output.json({ id, name, kind, url, token: issued.token });
  output.lines(url);
  output.remark(`That is the URL of ${name} (${id}). Keep it secret; it is not shown again.`);
}

async function list({ config, output }: Session, { json }: Options): Promise<void> {
  const { listHooks } = await import("../features/hooks/hooks.ts");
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
  const [{ declaredIn }, { generatedHooks }] = await Promise.all([registry(), import("../store/hooks.ts")]);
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

async function rotate(session: Session, which: string, options: Options): Promise<void> {
  const { rotateHook } = await registry();
  const issued = await inStore(session.config, async (store) =>
    store.run(rotateHook((await choose(session, store, which)).id)),
  );
  if (!issued) throw new Error(`${which} has just been revoked.`);
  await show(session, issued, options);
}

async function revoke(session: Session, which: string): Promise<void> {
  const { revokeHook } = await registry();
  await inStore(session.config, async (store) => store.run(revokeHook((await choose(session, store, which)).id)));
  session.output.lines(`${which} is revoked.`);
}
