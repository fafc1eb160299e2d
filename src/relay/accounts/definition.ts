import { statSync } from "node:fs";
import type { Adapter } from "../../envelope/adapter.ts";
import { Failure } from "../../envelope/failure.ts";
import type { AccountState, Network } from "../../envelope/host.ts";
import { createNetwork, type NetworkSettings } from "../../lib/network/network.ts";
import { UnreadableFile } from "../../lib/text-file.ts";
import type { Topology } from "../../links/topology.ts";
import type { Store } from "../../store/store.ts";
import type { Connections } from "../shared/connections.ts";

/** An account, as the relay is given it. It knows platforms only through this. */
export interface AccountDefinition {
  readonly platform: string;
  readonly platformTitle: string;
  /** The account is started anew when any of them changes. */
  readonly settings: { readonly pacing: boolean | number };
  createAdapter(parts: AdapterParts): Promise<CreatedAdapter>;
}

/** A platform's adapter takes only `state`. The rest is for a hook's or an archive's. */
export interface AdapterParts {
  readonly state: AccountState;
  readonly store: Store;
  readonly topology: Topology;
  readonly connections: Connections;
}

export interface CreatedAdapter {
  readonly adapter: Adapter;
  /** Why it could not be set up in full. It must not connect then. */
  readonly fault?: Failure;
  /** False once a file that its settings name has changed. */
  isCurrent(): boolean;
  /** Frees what the adapter was given. */
  close(): Promise<void>;
}

/** Gives an adapter a network of its own. */
export async function withNetwork(
  settings: NetworkSettings,
  create: (network: Network) => Promise<Adapter>,
  allowedAddresses?: () => readonly string[],
): Promise<CreatedAdapter> {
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

function changedAt(path: string | undefined): number | undefined {
  try {
    return path === undefined ? undefined : statSync(path).mtimeMs;
  } catch {
    return undefined;
  }
}
