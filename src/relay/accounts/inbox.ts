import type { EventSink } from "../../envelope/host.ts";
import type { Json } from "../../envelope/ids.ts";
import { Condition } from "../../lib/waits.ts";
import { type InboxEntry, inboxOf, removeFromInbox } from "../../store/inbox.ts";
import type { Context } from "../context.ts";
import type { Account } from "./account.ts";

const PAGE = 200;

/** Takes in what other instances, or this one while it was not connected, have left for the account. */
export class Inbox {
  readonly #context: Context;
  readonly #account: Account;
  readonly #sink: EventSink;
  readonly #wakeUp: Condition;
  #mayHaveEntries = true;
  #reading = false;

  constructor(context: Context, account: Account, sink: EventSink) {
    this.#context = context;
    this.#account = account;
    this.#sink = sink;
    this.#wakeUp = new Condition(context.clock);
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
    const { store } = this.#context;
    while (!signal.aborted) {
      if (!this.#mayHaveEntries) {
        await this.#wakeUp.wait(signal);
        continue;
      }
      this.#mayHaveEntries = false;
      this.#reading = true;
      const { entries: letters, hasMore } = await store.run(inboxOf(this.#account.name, PAGE));
      if (signal.aborted) return;
      await Promise.all(letters.map((letter) => this.#open(letter)));
      if (letters.length > 0) await store.commit({ statements: [removeFromInbox(letters.map((letter) => letter.id))] });
      this.#mayHaveEntries ||= hasMore;
      this.#reading = false;
    }
  }

  async #open({ kind, content }: InboxEntry): Promise<void> {
    if (kind === "alert") await this.#context.notices.postAlert(String(content));
    else await this.#account.adapter.pushes?.receive(content, this.#sink);
  }
}
