import { isDeepStrictEqual } from "node:util";
import type { Adapter } from "../envelope/adapter.ts";
import type { AccountSettings, Plugged } from "../relay/accounts/account.ts";
import type { Surroundings } from "../relay/relay.ts";
import { storedState } from "../store/account-state.ts";
import type { Runner } from "../store/db.ts";

const unowned = (): never => {
  throw new Error("only the account's owner may change its state");
};

/** Adapters that never connect, apart from those that the accounts' owners run. With them any instance can answer. */
export class UnconnectedAdapters {
  readonly #plug: Surroundings["plug"];
  readonly #store: Runner;
  readonly #known = new Map<string, { settings: AccountSettings; plugged: Promise<Plugged> }>();

  constructor({ plug }: Surroundings, store: Runner) {
    this.#plug = plug;
    this.#store = store;
  }

  async adapterOf(name: string, settings: AccountSettings): Promise<Adapter> {
    const known = this.#known.get(name);
    if (known && isDeepStrictEqual(known.settings, settings)) return (await known.plugged).adapter;
    const plugged = this.#plug(name, settings, storedState(settings.platform, this.#store.run, unowned));
    this.#known.set(name, { settings, plugged });
    await (await known?.plugged)?.close();
    return (await plugged).adapter;
  }

  async close(): Promise<void> {
    for (const { plugged } of this.#known.values()) await (await plugged).close();
  }
}
