import type { EventSink } from "../../envelope/host.ts";
import type { Json } from "../../envelope/ids.ts";
import { Condition } from "../../lib/waits.ts";
import { type InboxEntry, inboxOf, removeFromInbox } from "../../store/inbox.ts";
import type { Dependencies, Self } from "./dependencies.ts";

type Needs = Pick<Dependencies, "store" | "clock" | "notices">;

const PAGE = 200;

/** Takes in what other instances, or this one while it was not connected, have left for the account. */
export class Inbox {
  readonly #deps: Needs;
  readonly #account: Self;
  readonly #sink: EventSink;
  readonly #wakeUp: Condition;
  #mayHaveEntries = true;
  #reading = false;

  constructor(deps: Needs, account: Self, sink: EventSink) {
    this.#deps = deps;
    this.#account = account;
    this.#sink = sink;
    this.#wakeUp = new Condition(deps.clock);
  }

  check(): void {
    this.#mayHaveEntries = true;
    this.#wakeUp.notify();
  }

  /** Hands a push straight to the adapter, unless older ones may be waiting. */
  receive(push: Json): Promise<void> | undefined {
    return this.#mayHaveEntries || this.#reading ? undefined : this.#account.adapter.pushes?.receive(push, this.#sink);
  }

  async run(signal: AbortSignal): Promise<void> {
    const { store } = this.#deps;
    while (!signal.aborted) {
      if (!this.#mayHaveEntries) {
        await this.#wakeUp.wait(signal);
        continue;
      }
      this.#mayHaveEntries = false;
      this.#reading = true;
      const { entries, hasMore } = await store.run(inboxOf(this.#account.name, PAGE));
      if (signal.aborted) return;
      await Promise.all(entries.map((entry) => this.#take(entry)));
      if (entries.length > 0) await store.commit({ statements: [removeFromInbox(entries.map((entry) => entry.id))] });
      this.#mayHaveEntries ||= hasMore;
      this.#reading = false;
    }
  }

  async #take({ kind, content }: InboxEntry): Promise<void> {
    if (kind === "alert") await this.#deps.notices.postAlert(String(content));
    else await this.#account.adapter.pushes?.receive(content, this.#sink);
  }
}
