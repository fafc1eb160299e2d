import * as fc from "fast-check";
import { expect, test } from "vitest";
import { accountGroups, fairShare } from "./groups.ts";

test("accounts that any chain of bridges joins form one group", () => {
  const bridge = (...names) => ({ rooms: names.map((account) => ({ account })) });
  const accounts = { a: {}, b: {}, c: {}, d: {}, e: {}, f: {} };
  const bridges = { one: bridge("d", "c"), two: bridge("a", "b"), three: bridge("b", "d"), four: bridge("e", "e") };
  expect(accountGroups({ accounts, bridges: Object.values(bridges) })).toEqual([["a", "b", "c", "d"], ["e"], ["f"]]);
});

test("a lone group stays with its owner, and goes to whichever standby looks first", () => {
  const groups = [["a", "b"]];
  const held = { epochs: [1, 2], holders: new Map(groups[0].map((name) => [name, 2])) };
  expect([fairShare(groups, held, 1), fairShare(groups, held, 2)]).toEqual([[], groups]);
  for (const epoch of [1, 2]) expect(fairShare(groups, { ...held, holders: new Map() }, epoch)).toEqual(groups);
});

test("two halves that a reload has joined are both given up", () => {
  const holdings = { epochs: [1, 2], holders: new Map(Object.entries({ a: 1, b: 2 })) };
  for (const epoch of [1, 2]) expect(fairShare([["a", "b"]], holdings, epoch)).toEqual([]);
});

test("from any start, every group finds an owner, shares differ by one at most, and then nothing moves", async () => {
  const starts = fc.array(fc.nat(5), { maxLength: 12 });
  const property = fc.property(starts, fc.shuffledSubarray([1, 2, 3, 4, 5], { minLength: 1 }), (owners, epochs) => {
    const groups = owners.map((_, index) => [`group ${index}`]);
    const holders = new Map(owners.flatMap((it, index) => (epochs.includes(it) ? [[groups[index][0], it]] : [])));
    const everyoneLooks = () =>
      epochs.map((epoch) => {
        const share = fairShare(groups, { epochs, holders }, epoch);
        for (const [name, holder] of holders) if (holder === epoch) holders.delete(name);
        for (const [name] of share) holders.set(name, epoch);
        return share.flat().sort();
      });
    for (let round = 0; round < 3; round++) everyoneLooks();
    const shares = everyoneLooks();
    const sizes = shares.map((share) => share.length);
    expect(holders.size).toBe(groups.length);
    expect(Math.max(...sizes) - Math.min(...sizes)).toBeLessThanOrEqual(1);
    expect(everyoneLooks()).toEqual(shares);
  });
  await fc.assert(property, { seed: 1, numRuns: 500 });
});
