import { amendedMessages, queuedAfter } from "../../store/deliveries.ts";
import type { Store } from "../../store/store.ts";
import type { Delivery } from "../task.ts";

const WINDOW = 200;

/** The front of one room's queue. While it is short, all of it is here, and the store is never read. */
export class Queue {
  readonly #store: Store;
  readonly #roomId: number;
  /** For each message, the id of the last queued edit or delete. */
  readonly #amended = new Map<number | null, number>();
  #window: Delivery[] = [];
  #lastId = 0;
  #added = 0;
  #moreInStore = false;
  #outdated = false;

  constructor(store: Store, roomId: number) {
    this.#store = store;
    this.#roomId = roomId;
  }

  get isEmpty(): boolean {
    return this.#window.length === 0 && !this.#moreInStore && !this.#outdated;
  }

  /** The delivery after the head, if that is certain. */
  get second(): Delivery | undefined {
    return this.#outdated ? undefined : this.#window[1];
  }

  isAmended(delivery: Delivery): boolean {
    return delivery.task.kind === "post" && this.#amended.has(delivery.messageId);
  }

  /** A delivery has just been committed. */
  add(delivery: Delivery): void {
    if (delivery.task.kind === "edit" || delivery.task.kind === "delete")
      this.#amended.set(delivery.messageId, delivery.id);
    if (this.#moreInStore || this.#window.length >= WINDOW) this.#moreInStore = true;
    else this.#append(delivery);
    this.#added++;
  }

  /** Someone else has changed the queue in the store. */
  invalidate(): void {
    this.#outdated = true;
  }

  async head(): Promise<Delivery | undefined> {
    while (this.#outdated || (this.#window.length === 0 && this.#moreInStore)) await this.#read();
    return this.#window[0];
  }

  removeHead(): void {
    const head = this.#window.shift();
    if (head && this.#amended.get(head.messageId) === head.id) this.#amended.delete(head.messageId);
  }

  async #read(): Promise<void> {
    this.#moreInStore = true;
    if (this.#outdated) {
      this.#outdated = false;
      this.#window = [];
      this.#lastId = 0;
      this.#amended.clear();
      for (const { messageId, lastId } of await this.#store.run(amendedMessages(this.#roomId))) {
        this.#amended.set(messageId, Math.max(lastId, this.#amended.get(messageId) ?? 0));
      }
    }
    const addedBefore = this.#added;
    const rows = await this.#store.run(queuedAfter(this.#roomId, this.#lastId, WINDOW));
    for (const row of rows) this.#append(row);
    this.#moreInStore = rows.length === WINDOW || this.#added !== addedBefore;
  }

  /** A read can see a delivery before the news of its commit arrives. */
  #append(delivery: Delivery): void {
    if (delivery.id <= this.#lastId) return;
    this.#lastId = delivery.id;
    this.#window.push(delivery);
  }
}
