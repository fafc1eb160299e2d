import type { Declaration } from "../links/bridge.ts";
import type { Holdings } from "../store/epochs.ts";

/** Accounts joined by bridges. One instance owns all of a group, so a message never has to cross instances. */
export function accountGroups({ accounts, bridges }: Declaration): string[][] {
  const groupOf = new Map(Object.keys(accounts).map((name) => [name, new Set([name])]));
  for (const bridge of bridges) {
    const groups = new Set(bridge.rooms.map((room) => groupOf.get(room.account)));
    if (groups.size < 2) continue;
    const joined = new Set([...groups].flatMap((group) => [...(group ?? [])]));
    for (const name of joined) groupOf.set(name, joined);
  }
  return [...new Set(groupOf.values())].map((group) => [...group].sort());
}

/**
 * The groups that an instance should hold: an even share, keeping its own first. A group of which another instance
 * holds any part is left alone, so two halves joined by a reload are both given up and then taken as one.
 */
export function fairShare(groups: readonly string[][], holdings: Holdings, epoch: number): string[][] {
  const { holders } = holdings;
  const available = groups.filter((group) => group.every((name) => (holders.get(name) ?? epoch) === epoch));
  const isOurs = (group: readonly string[]): boolean => group.some((name) => holders.get(name) === epoch);
  const share = shareSize(groups, holdings, epoch);
  return [...available.filter(isOurs), ...available.filter((group) => !isOurs(group))].slice(0, share);
}

/** What does not divide evenly goes, one each, to those who reach for it first; the oldest of them may keep it. */
function shareSize(groups: readonly string[][], { epochs, holders }: Holdings, epoch: number): number {
  const even = Math.floor(groups.length / epochs.length);
  const held = Map.groupBy(groups, ([first = ""]) => holders.get(first));
  const hasMore = (it: number): boolean => (held.get(it)?.length ?? 0) > even;
  const ahead = epochs.filter((other) => hasMore(other) && (other < epoch || !hasMore(epoch)));
  return ahead.length < groups.length % epochs.length ? even + 1 : even;
}
