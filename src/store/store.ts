import { setMaxListeners } from "node:events";
import { setImmediate as nextTurn } from "node:timers/promises";
import type postgres from "postgres";
import type { Sql } from "postgres";
import { type Change, mergedWrites } from "./change.ts";
import { connect, type Db, type Query, StoreFailure, sqlState } from "./db.ts";

const ID_BLOCK = 2 ** 26;
const LARGEST_COMMIT = 1000;

// The lock makes a takeover wait for commits under way; afterwards the division fails them.
const FENCE = "select 1 / count(*) from (select from tenures where epoch = $1 for key share) as tenure";
// A commit's statements are planned once, and often while the queue is empty. Their plans must suit a long one too.
const PLANNING =
  "select set_config('plan_cache_mode', 'force_generic_plan', true), set_config('enable_seqscan', 'off', true)";
const DIVISION_BY_ZERO = "22012";

export const LEASE_LOST = "this instance's lease ran out, and another may have taken its accounts";

interface Pending {
  readonly change: Change;
  resolve(isNew: boolean): void;
  reject(failure: StoreFailure): void;
}

/**
 * The database for the length of one epoch. Changes made at about the same time share a commit, in the order given.
 * After any failure it stays failed: what is held in memory may no longer be true, so the daemon starts over.
 */
export class Store {
  readonly epoch: number;
  /** Called for each committed change, in order, before its promise resolves. */
  onCommit: (change: Change, isNew: boolean) => void = () => {};
  readonly #sql: Sql;
  readonly #db: Db;
  readonly #loss: () => string | undefined;
  readonly #broken = new AbortController();
  readonly #underWay = new Set<(failure: StoreFailure) => void>();
  readonly #pending: Pending[] = [];
  #committing = false;
  #nextId = 0;
  #lastId = -1;

  /** `loss` is asked after every query, whose answer counts only if that finds nothing wrong. */
  constructor(sql: Sql, epoch: number, loss: () => string | undefined = () => undefined) {
    this.#loss = loss;
    this.#sql = sql;
    this.#db = connect(sql);
    this.epoch = epoch;
    setMaxListeners(0, this.broken);
  }

  /** Aborts, with a `StoreFailure`, when the store can no longer be used. */
  get broken(): AbortSignal {
    return this.#broken.signal;
  }

  fail(error: unknown): StoreFailure {
    if (!this.broken.aborted) this.#broken.abort(StoreFailure.from(error));
    const failure = this.broken.reason as StoreFailure;
    for (const reject of this.#underWay) reject(failure);
    for (const pending of this.#pending.splice(0)) pending.reject(failure);
    return failure;
  }

  /** Runs a query by itself, unfenced. It rejects as soon as the store fails, even if the server never answers. */
  run<T>(query: Query<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.broken.throwIfAborted();
      this.#underWay.add(reject);
      Promise.resolve(query(this.#db))
        .then((result) => {
          const loss = this.#loss();
          if (loss !== undefined) throw new StoreFailure(loss);
          resolve(result);
        })
        .catch((error) => this.fail(this.#loss() === undefined ? error : new StoreFailure(this.#loss())))
        .finally(() => this.#underWay.delete(reject));
    });
  }

  /** Ids give the order of delivery, so whoever takes over an account must first move past its last owner's. */
  async renewIds(): Promise<void> {
    const [row] = await this.run(() => this.#sql<{ block: number }[]>`select nextval('id_blocks')::float8 as block`);
    this.#nextId = Number(row?.block) * ID_BLOCK;
    this.#lastId = this.#nextId + ID_BLOCK - 1;
  }

  /** Commit what uses an id in the same turn of the event loop, so that ids are committed in order. */
  newId(): number {
    if (this.#nextId > this.#lastId) throw this.fail(new StoreFailure("a new block of ids is needed"));
    return this.#nextId++;
  }

  /** Resolves once the change is on disk: with false if its message was a duplicate. */
  commit(change: Change): Promise<boolean> {
    return new Promise((resolve, reject) => {
      this.broken.throwIfAborted();
      this.#pending.push({ change, resolve, reject });
      if (!this.#committing) void this.#commitAll();
    });
  }

  async #commitAll(): Promise<void> {
    this.#committing = true;
    await nextTurn();
    while (this.#pending.length > 0) {
      const group = this.#pending.splice(0, LARGEST_COMMIT);
      try {
        const inserted = await this.run(() => this.#write(group.map((pending) => pending.change)));
        for (const { change, resolve } of group) {
          const isNew = change.message === undefined || inserted.has(change.message.id);
          this.onCommit(change, isNew);
          resolve(isNew);
        }
      } catch (error) {
        const failure = this.fail(error);
        for (const pending of group) pending.reject(failure);
      }
    }
    this.#committing = false;
  }

  async #write(changes: readonly Change[]): Promise<ReadonlySet<unknown>> {
    const sql = this.#sql;
    const statements = changes
      .flatMap((change) => change.statements ?? [])
      .map((statement) => statement(this.#db).toSQL())
      .map((query) => sql.unsafe(query.sql, query.params as postgres.ParameterOrJSON<never>[], { prepare: true }));
    const writes = [...mergedWrites(sql, changes), ...statements];
    if (writes.length === 0) return new Set();
    try {
      const opening = [
        sql.unsafe(PLANNING, [], { prepare: true, simple: false }),
        sql.unsafe(FENCE, [this.epoch], { prepare: true }),
      ];
      const [, , first] = await sql.batch([...opening, ...writes]);
      return new Set(first?.map((row) => row.id));
    } catch (error) {
      throw sqlState(error) === DIVISION_BY_ZERO ? new StoreFailure(LEASE_LOST) : error;
    }
  }
}
