import { pause } from "../../lib/waits.ts";
import type { Statement } from "../../store/db.ts";
import { newDelivery } from "../../store/deliveries.ts";
import { forgetStaleTally, type StaleTally, saveStaleTally, staleTalliesIn } from "../../store/reactions.ts";
import type { Context } from "../context.ts";

/** Gathers reactions for a moment, outside any queue, so that a burst of them becomes one edit of the tally. */
export class Tallies {
  readonly #context: Context;
  readonly #gathering = new Set<string>();

  constructor(context: Context) {
    this.#context = context;
  }

  /** Returns the write that makes the promise of an update durable. */
  touch(tally: StaleTally): Statement {
    this.#gather(tally);
    return saveStaleTally(tally);
  }

  async resume(roomIds: readonly number[]): Promise<void> {
    for (const tally of await this.#context.store.run(staleTalliesIn(roomIds))) this.#gather(tally);
  }

  #gather(tally: StaleTally): void {
    const key = `${tally.messageId} ${tally.roomId}`;
    if (this.#gathering.has(key)) return;
    this.#gathering.add(key);
    const { clock, config, store } = this.#context;
    pause(clock, config.delivery.tally_delay, store.broken)
      .then(() =>
        this.#context.topology.whileLinked(tally.roomId, () => {
          this.#gathering.delete(key);
          const room = this.#context.topology.room(tally.roomId);
          if (!room || !this.#context.account(room.account)) return undefined;
          const delivery = newDelivery(this.#context, { ...tally, task: { kind: "tally" } });
          return store.commit({ deliveries: [delivery], statements: [forgetStaleTally(tally)] });
        }),
      )
      .catch((error) => store.fail(error));
  }
}
