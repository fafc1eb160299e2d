import { type AccountSettings, createAdapter as createPlatformAdapter } from "../../adapters/registry.ts";
import type { Host } from "../envelope/host.ts";
import type { RootLog } from "../lib/log/log.ts";
import { type CreatedAdapter, withNetwork } from "../relay/accounts/definition.ts";

/** Gives an account its adapter, with a network of its own. */
export function createAdapter(
  account: string,
  settings: AccountSettings,
  parts: Pick<Host, "clock" | "state" | "secrets" | "throttled" | "http"> & { readonly log: RootLog },
  allowedAddresses?: () => readonly string[],
): Promise<CreatedAdapter> {
  const log = parts.log.child({ account });
  return withNetwork(
    settings,
    (network) => createPlatformAdapter(settings, { ...parts, account, network, log }),
    allowedAddresses,
  );
}
