import { z } from "zod";
import { didYouMean, foldName } from "./advice.ts";
import type { Findings } from "./findings.ts";
import { REFUSED } from "./interpret.ts";
import { mapStrings } from "./shape.ts";

// These run before the schema has its say, on whatever is sound enough, so that one run reports every mistake.

const withAccounts = z.object({ accounts: z.record(z.string(), z.unknown()) });
const withBridges = z.object({ bridges: z.record(z.string(), z.unknown()) });
const soundRoom = z.object({ account: z.string(), room: z.string(), mode: z.string().optional() });
const withRooms = z.object({ rooms: z.array(soundRoom.optional().catch(undefined)) });

type Room = z.infer<typeof soundRoom> | undefined;

/** Spells each mention of an account as the account itself is spelt. */
export function linkAccounts(input: unknown, findings: Findings): unknown {
  const accounts = withAccounts.safeParse(input).data?.accounts;
  if (!accounts) return input;
  const names = new Map(Object.keys(accounts).map((name) => [foldName(name), name]));
  return mapStrings(input, (text, { accountName }, path) => {
    const name = accountName ? names.get(foldName(text)) : text;
    if (name !== undefined) return name;
    const fix = names.size > 0 ? didYouMean(text, [...names.values()]) : "Add the account there.";
    findings.refuse(path, { problem: "names nothing under `accounts`", fix });
    return text;
  });
}

export function checkBridges(input: unknown, findings: Findings): void {
  for (const [name, bridge] of Object.entries(withBridges.safeParse(input).data?.bridges ?? {})) {
    const rooms = withRooms.safeParse(bridge).data?.rooms ?? [];
    checkRepeats(rooms, name, findings);
    checkFlow(rooms, name, findings);
  }
}

function checkRepeats(rooms: readonly Room[], bridge: string, findings: Findings): void {
  const pathOf = (index: number): PropertyKey[] => ["bridges", bridge, "rooms", index];
  const firstPlaces = new Map<string, number>();
  for (const [index, room] of rooms.entries()) {
    if (!room || room.account === REFUSED || room.room === REFUSED) continue;
    const identity = JSON.stringify([room.account, room.room]);
    const first = firstPlaces.get(identity);
    if (first === undefined) firstPlaces.set(identity, index);
    else {
      const problem = `repeats the room on line ${findings.lineOf(pathOf(first))}`;
      findings.refuse(pathOf(index), { problem, fix: "List it once. `mode: both` reads it and writes to it." });
    }
  }
}

function checkFlow(rooms: readonly Room[], bridge: string, findings: Findings): void {
  const mode = ["source", "target"].find((it) => rooms.every((room) => room?.mode === it));
  if (mode === undefined || rooms.length < 2) return;
  findings.refuse(["bridges", bridge, "rooms"], {
    problem: `all have \`mode: ${mode}\`, so nothing can flow`,
    fix: `Give one of them \`mode: both\` or \`mode: ${mode === "source" ? "target" : "source"}\`.`,
  });
}
