import type { Inbox } from "../../envelope/host.ts";
import type { Json } from "../../envelope/ids.ts";
import { forgetLetters, type Letter, lettersFor } from "../../store/mail.ts";
import type { Context } from "../context.ts";
import { Bell } from "../waits.ts";
import type { Account } from "./account.ts";

const PAGE = 200;

/** Takes in what other instances, or this one while it was not connected, have left for the account. */
export class Mailbox {
  readonly #context: Context;
  readonly #account: Account;
  readonly #inbox: Inbox;
  readonly #bell: Bell;
  #mayHaveMail = true;
  #reading = false;

  constructor(context: Context, account: Account, inbox: Inbox) {
    this.#context = context;
    this.#account = account;
    this.#inbox = inbox;
    this.#bell = new Bell(context.clock);
  }

  check(): void {
    this.#mayHaveMail = true;
    this.#bell.ring();
  }

  /** Hands a push straight to the adapter, unless older ones may be waiting. */
  receive(push: Json): Promise<void> | undefined {
    return this.#mayHaveMail || this.#reading ? undefined : this.#account.adapter.pushes?.receive(push, this.#inbox);
  }

  async run(signal: AbortSignal): Promise<void> {
    const { store } = this.#context;
    while (!signal.aborted) {
      if (!this.#mayHaveMail) {
        await this.#bell.wait(signal);
        continue;
      }
      this.#mayHaveMail = false;
      this.#reading = true;
      const { letters, hasMore } = await store.run(lettersFor(this.#account.name, PAGE));
      if (signal.aborted) return;
      await Promise.all(letters.map((letter) => this.#open(letter)));
      if (letters.length > 0) await store.commit({ statements: [forgetLetters(letters.map((letter) => letter.id))] });
      this.#mayHaveMail ||= hasMore;
      this.#reading = false;
    }
  }

  async #open({ kind, content }: Letter): Promise<void> {
    if (kind === "alert") await this.#context.notices.postAlert(String(content));
    else await this.#account.adapter.pushes?.receive(content, this.#inbox);
  }
}
