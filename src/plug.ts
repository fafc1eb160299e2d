import { statSync } from "node:fs";
import { type AccountSettings, createAdapter } from "../adapters/registry.ts";
import type { Adapter } from "./envelope/adapter.ts";
import type { Host, Network } from "./envelope/host.ts";
import type { RootLog } from "./log/log.ts";
import { createNetwork, type NetworkSettings } from "./network/network.ts";
import type { Plugged } from "./relay/accounts/account.ts";

const changedAt = (path: string | undefined): number | undefined =>
  path === undefined ? undefined : statSync(path, { throwIfNoEntry: false })?.mtimeMs;

/** Gives an account its adapter, with a network of its own. */
export function plug(
  account: string,
  settings: AccountSettings,
  parts: Pick<Host, "clock" | "state" | "secrets" | "throttled" | "http"> & { readonly log: RootLog },
  allowedAddresses?: () => readonly string[],
): Promise<Plugged> {
  const log = parts.log.child({ account });
  return withNetwork(
    settings,
    (network) => createAdapter(settings, { ...parts, account, network, log }),
    allowedAddresses,
  );
}

export async function withNetwork(
  settings: NetworkSettings,
  create: (network: Network) => Promise<Adapter>,
  allowedAddresses?: () => readonly string[],
): Promise<Plugged> {
  const caChangedAt = changedAt(settings.ca_file);
  const network = createNetwork(settings, process.env, allowedAddresses);
  const adapter = await create(network);
  const isCurrent = (): boolean => changedAt(settings.ca_file) === caChangedAt && !adapter.pausesLogins?.();
  return { adapter, isCurrent, close: () => network.close() };
}
