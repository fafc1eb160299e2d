import { statSync } from "node:fs";
import { type AccountSettings, createAdapter } from "../../adapters/registry.ts";
import type { Adapter } from "../envelope/adapter.ts";
import { Failure } from "../envelope/failure.ts";
import type { Host, Network } from "../envelope/host.ts";
import type { RootLog } from "../lib/log/log.ts";
import { createNetwork, type NetworkSettings } from "../lib/network/network.ts";
import { UnreadableFile } from "../lib/text-file.ts";
import type { Plugged } from "../relay/accounts/account.ts";

function changedAt(path: string | undefined): number | undefined {
  try {
    return path === undefined ? undefined : statSync(path).mtimeMs;
  } catch {
    return undefined;
  }
}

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
  let network: ReturnType<typeof createNetwork>;
  let fault: Failure | undefined;
  try {
    network = createNetwork(settings, process.env, allowedAddresses);
  } catch (error) {
    if (!(error instanceof UnreadableFile)) throw error;
    fault = new Failure("account", `its ca_file ${settings.ca_file} ${error.message}`, {
      cure: "Put the file back, or change ca_file. The account connects by itself then, and its queue is kept.",
    });
    // The relay still needs to know what the adapter can do, to fill its queues.
    network = createNetwork({ ...settings, ca_file: undefined }, process.env, allowedAddresses);
  }
  const adapter = await create(network);
  const isCurrent = (): boolean => changedAt(settings.ca_file) === caChangedAt && !adapter.pausesLogins?.();
  return { adapter, fault, isCurrent, close: () => network.close() };
}
