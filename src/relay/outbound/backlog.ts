import type { Delivery } from "../../envelope/delivery.ts";
import type { Query } from "../../store/db.ts";
import { deliveriesById, notableIn, queuedAfter } from "../../store/deliveries.ts";
import type { Store } from "../../store/store.ts";
import { Job } from "./job.ts";

const WINDOW = 200;

/** The last queued edit or delete of a message. */
interface Amendment {
  readonly id: number;
  readonly deletes: boolean;
}

/**
 * One room's deliveries, as far as they are in memory: the front of its queue, and all that stands aside.
 * While the queue is short, all of it is here, and the store is never read.
 */
export class Backlog {
  /** Oldest first. */
  aside: Job[] = [];
  /** Attempted out of order, and possibly in doubt. */
  readonly ahead = new Set<Job>();
  /** Grows with each delivery that is queued. */
  added = 0;
  readonly #store: Store;
  readonly #roomId: number;
  readonly #reload: () => void;
  /** Those of which memory knows more than their rows tell. */
  readonly #known = new Map<number, Job>();
  readonly #amendments = new Map<number | null, Amendment>();
  /** For each read under way, those whose rows may have changed since it began. */
  readonly #reads = new Set<Map<number, Job>>();
  #window: Job[] = [];
  #lastId = 0;
  #overtakenBy = 0;
  #moreInStore = false;
  #outdated = false;
  #rereading = false;

  constructor(store: Store, roomId: number, reload: () => void) {
    this.#reload = reload;
    this.#store = store;
    this.#roomId = roomId;
  }

  /** Whether nothing waits in the order. */
  get isEmpty(): boolean {
    return this.first === undefined && !this.#moreInStore && !this.#outdated;
  }

  get isOutdated(): boolean {
    return this.#outdated || this.#rereading;
  }

  get first(): Job | undefined {
    while (this.#window[0]?.isOver || this.#window[0]?.isAside) this.#window.shift();
    return this.#window[0];
  }

  /** The delivery after the head, if that is certain. */
  get second(): Job | undefined {
    return this.#outdated || this.ahead.size > 0 || this.#window[1]?.isOver ? undefined : this.#window[1];
  }

  get hasMoreThanHead(): boolean {
    return this.#moreInStore || this.#window.some((it, index) => index > 0 && !it.isOver);
  }

  get begun(): Job[] {
    return [...this.#known.values()];
  }

  get inFlight(): Job[] {
    return this.begun.filter((it) => it.work);
  }

  amendmentOf({ id, delivery }: Job): Amendment | undefined {
    const amendment = this.#amendments.get(delivery.messageId);
    return amendment && amendment.id > id ? amendment : undefined;
  }

  /** A later post that is in flight counts: it may stand in the room already, though its answer is still to come. */
  isOvertaken({ id, delivery }: Job): boolean {
    if (delivery.overtaken || id < this.#overtakenBy) return true;
    for (const it of this.ahead)
      if (it.id > id && it.state === "sending" && it.delivery.task.kind === "post") return true;
    return false;
  }

  /** Whether part of this very post has arrived out of order. */
  isOvertakenBy({ id }: Job): boolean {
    return id === this.#overtakenBy;
  }

  overtakenBy(id: number): void {
    this.#overtakenBy = Math.max(this.#overtakenBy, id);
  }

  /** A delivery has just been committed. */
  add(delivery: Delivery): void {
    this.#noteAmendment(delivery.id, delivery.messageId, delivery.task.kind);
    if (this.#moreInStore || this.#window.length >= WINDOW) this.#moreInStore = true;
    else this.#append(this.#known.get(delivery.id) ?? new Job(delivery));
    this.added++;
  }

  /** Call whenever its row is about to change, or has changed. */
  touch(job: Job): void {
    for (const changed of this.#reads) changed.set(job.id, job);
    if (!job.isOver) return void this.#known.set(job.id, job);
    this.forget(job.id);
    if (job.isAside) this.aside = this.aside.filter((it) => it !== job);
    const { messageId } = job.delivery;
    if (this.#amendments.get(messageId)?.id === job.id) this.#amendments.delete(messageId);
  }

  forget(id: number): void {
    const job = this.#known.get(id);
    this.#known.delete(id);
    if (job) this.ahead.delete(job);
  }

  /** Someone else has changed the queue in the store. */
  invalidate(): void {
    this.#outdated = true;
  }

  async head(): Promise<Job | undefined> {
    while (this.#outdated || (this.first === undefined && this.#moreInStore)) {
      this.#moreInStore = true;
      if (this.#outdated) await this.#startOver();
      const addedBefore = this.added;
      const { ids, hasMore } = await this.#store.run(queuedAfter(this.#roomId, this.#lastId, WINDOW));
      for (const job of ids.length > 0 ? await this.read(deliveriesById(ids)) : []) this.#append(job);
      this.#moreInStore = hasMore || this.added !== addedBefore;
    }
    return this.first;
  }

  /** Rows as they stand. One that is being worked on is newer in memory, and may even be over. */
  async read(query: Query<Delivery[]>): Promise<Job[]> {
    const changed = new Map<number, Job>();
    this.#reads.add(changed);
    const rows = await this.#store.run(query).finally(() => this.#reads.delete(changed));
    return rows.map((row) => {
      const known = changed.get(row.id) ?? this.#known.get(row.id);
      if (known && (known.work || changed.has(row.id))) {
        // The operator has retried what is still at work aside: it joins the order once that has ended.
        if (known.isAside && row.asideAt === null) void known.work?.then(this.#reload);
        return known;
      }
      if (known && isSame(known.delivery, row)) return known;
      if (known) this.#drop(known);
      return this.#inWindow(row) ?? new Job(row);
    });
  }

  async #startOver(): Promise<void> {
    this.#outdated = false;
    this.#rereading = true;
    this.#window = [];
    this.#lastId = 0;
    this.#amendments.clear();
    const rows = await this.#store.run(notableIn(this.#roomId));
    for (const { id, messageId, kind } of rows) this.#noteAmendment(id, messageId, kind);
    const begun = new Set(rows.filter((row) => row.begun).map((row) => row.id));
    for (const job of this.#known.values()) if (job.failures && !begun.has(job.id)) this.#drop(job);
    for (const job of this.inFlight) if (!begun.has(job.id)) job.staging?.abort();
    const found = begun.size > 0 ? (await this.read(deliveriesById([...begun]))).filter((it) => !it.isOver) : [];
    for (const job of found) this.touch(job);
    this.aside = found.filter((it) => it.isAside);
    this.ahead.clear();
    for (const job of found) if (!job.isAside && job.state === "in doubt") this.ahead.add(job);
    this.#rereading = false;
  }

  #drop(job: Job): void {
    if (job.work) return;
    job.backoff?.abort();
    this.forget(job.id);
  }

  #inWindow({ id }: Delivery): Job | undefined {
    return id <= this.#lastId ? this.#window.find((it) => it.id === id) : undefined;
  }

  #noteAmendment(id: number, messageId: number | null, kind: Delivery["task"]["kind"]): void {
    if (kind !== "edit" && kind !== "delete") return;
    const known = this.#amendments.get(messageId);
    const deletes = kind === "delete" || !!known?.deletes;
    this.#amendments.set(messageId, { id: Math.max(id, known?.id ?? 0), deletes });
  }

  /** A read can see a delivery before its commit is notified. */
  #append(job: Job): void {
    if (job.id <= this.#lastId) return;
    this.#lastId = job.id;
    this.#window.push(job);
  }
}

/** False once the operator has moved or retried it. */
function isSame(held: Delivery, row: Delivery): boolean {
  const keyOf = ({ plan, step }: Delivery): string | undefined => plan?.steps[step]?.key;
  return keyOf(held) === keyOf(row) && held.asideAt === row.asideAt && held.retried === row.retried;
}
