import { Directory } from "../links/directory.ts";
import type { Runner } from "../store/db.ts";
import { dropFailed, retryFailed } from "../store/deliveries.ts";
import { type FailureFilter, storedFailures } from "../store/queue.ts";
import { storedLinks } from "../store/rooms.ts";
import { type ListedDelivery, listed } from "./listing.ts";

/** A delivery that has been set aside. */
export interface Undelivered extends ListedDelivery {
  readonly failedAt: number;
  readonly reason: string;
  /** False while its rooms are not linked. */
  readonly retryable: boolean;
}

export type Choice = readonly number[] | "all";

export interface Settlement {
  readonly done: readonly number[];
  /** If there are any, nothing has been done. */
  readonly unknown: readonly number[];
  /** Left as they are: they would wait for ever in a queue that nobody serves. */
  readonly unlinked: readonly number[];
}

/** Oldest first. */
export async function listFailures(store: Runner, filter: FailureFilter = {}): Promise<Undelivered[]> {
  const [failures, links] = await Promise.all([store.run(storedFailures(filter)), store.run(storedLinks)]);
  const directory = new Directory(links);
  return failures.map((row) => ({
    ...listed(row, directory),
    failedAt: row.failedAt,
    reason: row.reason,
    retryable: row.linked,
  }));
}

export async function settleFailures(store: Runner, action: "retry" | "drop", choice: Choice): Promise<Settlement> {
  const failures = await store.run(storedFailures(choice === "all" ? {} : { ids: choice }));
  const ids = failures.map(({ id }) => id);
  const unknown = unknownAmong(choice, failures);
  if (unknown.length > 0) return { done: [], unknown, unlinked: [] };
  if (action === "drop") return { done: await store.run(dropFailed(ids)), unknown, unlinked: [] };
  const unlinked = failures.filter(({ linked }) => !linked).map(({ id }) => id);
  return { done: await store.run(retryFailed(ids)), unknown, unlinked };
}

export function unknownAmong(choice: Choice, failures: readonly { readonly id: number }[]): number[] {
  const known = new Set(failures.map(({ id }) => id));
  return choice === "all" ? [] : choice.filter((id) => !known.has(id));
}
