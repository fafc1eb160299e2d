import { createHash } from "node:crypto";

/** A repeatable stream of choices. Each `purpose` has its own, so that the faults' timing cannot change the talk. */
export function seeded(seed: number, purpose: string) {
  let drawn = 0;
  const bytes = () => createHash("sha256").update(`${seed} ${purpose} ${drawn++}`).digest();
  const fraction = () => bytes().readUInt32BE() / 2 ** 32;
  const below = (limit: number) => Math.floor(fraction() * limit);
  return {
    bytes,
    below,
    chance: (probability: number) => fraction() < probability,
    pick: <T>(items: readonly T[]): T => items[below(items.length)],
  };
}

export type Random = ReturnType<typeof seeded>;
