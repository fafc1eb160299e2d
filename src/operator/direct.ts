import type { AccountSettings } from "../../adapters/registry.ts";
import { createAdapter } from "../config/create-adapter.ts";
import type { Adapter, Identity } from "../envelope/adapter.ts";
import type { AccountState, KeptSecrets } from "../envelope/host.ts";
import type { Json } from "../envelope/ids.ts";
import { systemClock } from "../lib/clock.ts";
import type { RootLog } from "../lib/log/log.ts";
import { storedState } from "../store/account-state.ts";
import { inTransaction, type Runner } from "../store/db.ts";

const LOG_OUT_MS = 5000;

/** An account that a command has connected by itself. It never listens, so it acknowledges nothing. */
export interface Connection {
  readonly adapter: Adapter;
  readonly identity: Identity;
  close(): Promise<void>;
}

interface Means {
  readonly log: RootLog;
  /** Lets it reuse the daemon's sessions, since logins may be rationed. */
  readonly store?: Runner;
  readonly secrets?: KeptSecrets;
  readonly signal: AbortSignal;
}

/** Only while no daemon runs: a second session could take its events or revoke its login. */
export async function connectDirectly(name: string, settings: AccountSettings, means: Means): Promise<Connection> {
  const { log, store, secrets, signal } = means;
  const state = store ? stateIn(store, settings.platform) : passingState();
  const host = { clock: systemClock, log, state, secrets, throttled() {} };
  const { adapter, fault, close: release } = await createAdapter(name, settings, host);
  const disconnect = (): Promise<void> => adapter.disconnect().finally(release);
  async function close(): Promise<void> {
    // Nobody could take this session up again. Not under `signal`, since it must end after Ctrl-C too.
    if (!store) await adapter.logOut?.(AbortSignal.timeout(LOG_OUT_MS)).catch(() => {});
    await disconnect();
  }
  try {
    if (fault) throw fault;
    return { adapter, identity: await adapter.connect(signal), close };
  } catch (error) {
    await disconnect();
    throw error;
  }
}

function stateIn(store: Runner, platform: string): AccountState {
  return storedState(platform, store.run, (statements) =>
    store.run(inTransaction((transaction) => Promise.all(statements.map(transaction.run)))),
  );
}

function passingState(): AccountState {
  const values = new Map<string, Json>();
  return {
    get: async (key) => values.get(key),
    list: async (prefix) => new Map([...values].filter(([key]) => key.startsWith(prefix))),
    async set(changes) {
      for (const [key, value] of Object.entries(changes)) {
        if (value === null) values.delete(key);
        else values.set(key, value);
      }
    },
  };
}
