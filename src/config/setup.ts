import { isDeepStrictEqual } from "node:util";
import { type AccountSettings, platformTitles } from "../../adapters/registry.ts";
import type { AccountState } from "../envelope/host.ts";
import { archivesOf } from "../features/archive/expand.ts";
import { hookAccount } from "../features/hooks/account.ts";
import type { Expansion } from "../features/hooks/expand.ts";
import type { Hooks } from "../features/hooks/hooks.ts";
import { type Bridge, DECLARED, declaredBy, fromRow } from "../links/bridge.ts";
import type { AccountDefinition, CreatedAdapter } from "../relay/accounts/definition.ts";
import type { Setup } from "../relay/setup.ts";
import { bridgesNotFrom } from "../store/bridges.ts";
import type { Runner } from "../store/db.ts";
import type { Config } from "./schema.ts";

export type CreateAdapter = (name: string, settings: AccountSettings, state: AccountState) => Promise<CreatedAdapter>;

/** Turns the configuration and the store into what the relay runs: the same object for as long as nothing changes. */
export function setups(createAdapter: CreateAdapter, hooks: Hooks): (config: Config, store: Runner) => Promise<Setup> {
  let latest: { readonly config: Config; readonly found: unknown; readonly setup: Setup } | undefined;
  return async (config, store) => {
    const found = [
      await hooks.survey(config, store),
      (await store.run(bridgesNotFrom(DECLARED))).map(fromRow),
    ] as const;
    if (latest?.config !== config || !isDeepStrictEqual(latest.found, found))
      latest = { config, found, setup: setupOf(config, ...found, createAdapter) };
    return latest.setup;
  };
}

function setupOf(config: Config, hooks: Expansion, stored: readonly Bridge[], createAdapter: CreateAdapter): Setup {
  const archives = archivesOf(config, hooks.bridges);
  const own = Object.entries(config.accounts).map(([name, settings]): [string, AccountDefinition] => {
    const { platform } = settings;
    const create: AccountDefinition["createAdapter"] = ({ state }) => createAdapter(name, settings, state);
    return [name, { platform, platformTitle: platformTitles[platform], settings, createAdapter: create }];
  });
  const ofHooks = [...hooks.accounts].map(([name, settings]) => [name, hookAccount(name, settings)] as const);
  const isRunnable = ({ rooms }: Bridge): boolean => rooms.every((it) => Object.hasOwn(config.accounts, it.account));
  const { files, delivery, catch_up, retention, commands, people, webhooks } = config;
  return {
    settings: { files, delivery, catch_up, retention, commands, people, webhooks },
    accounts: Object.fromEntries([
      ...own,
      ...ofHooks,
      ...archives.map(({ bridge, account }) => [bridge.name, account]),
    ]),
    bridges: [
      ...declaredBy(config).bridges,
      ...stored.filter(isRunnable),
      ...hooks.bridges,
      ...archives.map(({ bridge }) => bridge),
    ],
    patterns: Object.entries(config.bridges).flatMap(([bridge, { rooms, ignore, hooks }]) => {
      const sources = [...ignore.patterns, ...hooks.outgoing.flatMap((hook) => hook.pattern ?? [])];
      return sources.length > 0 ? { bridge, accounts: rooms.map((room) => room.account), sources } : [];
    }),
  };
}
