import type { Clock } from "../../envelope/host.ts";
import { pause } from "../../lib/waits.ts";
import type { Topology } from "../../links/topology.ts";
import type { Statement } from "../../store/db.ts";
import { newDelivery } from "../../store/deliveries.ts";
import { forgetStaleTally, type StaleTally, saveStaleTally, staleTalliesIn } from "../../store/reactions.ts";
import type { Store } from "../../store/store.ts";
import type { Connections } from "./connections.ts";
import type { Settings } from "./settings.ts";

interface Dependencies {
  readonly settings: Settings;
  readonly topology: Topology;
  readonly connections: Connections;
  readonly store: Store;
  readonly clock: Clock;
}

/** Gathers reactions for a moment, outside any queue, so that a burst of them becomes one edit of the tally. */
export class Tallies {
  readonly #deps: Dependencies;
  readonly #gathering = new Set<string>();

  constructor(deps: Dependencies) {
    this.#deps = deps;
  }

  /** Returns the write that makes the promise of an update durable. */
  touch(tally: StaleTally): Statement {
    this.#gather(tally);
    return saveStaleTally(tally);
  }

  async resume(roomIds: readonly number[]): Promise<void> {
    for (const tally of await this.#deps.store.run(staleTalliesIn(roomIds))) this.#gather(tally);
  }

  #gather(tally: StaleTally): void {
    const key = `${tally.messageId} ${tally.roomId}`;
    if (this.#gathering.has(key)) return;
    this.#gathering.add(key);
    const { settings, topology, connections, store, clock } = this.#deps;
    pause(clock, settings.delivery.tally_delay, store.broken)
      .then(() =>
        topology.whileLinked(tally.roomId, () => {
          this.#gathering.delete(key);
          const room = topology.room(tally.roomId);
          if (!room || !connections.get(room.account)) return undefined;
          const delivery = newDelivery(this.#deps, { ...tally, task: { kind: "tally" } });
          return store.commit({ deliveries: [delivery], statements: [forgetStaleTally(tally)] });
        }),
      )
      .catch((error) => store.fail(error));
  }
}
