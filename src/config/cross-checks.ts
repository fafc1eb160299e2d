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

const soundHook = z.object({ name: z.string(), token: z.string().optional() }).optional().catch(undefined);
const withHooks = z.object({ hooks: z.record(z.string(), z.array(soundHook).catch([undefined])) });

type Hooks = z.infer<typeof withHooks>["hooks"];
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
  const tokens = new Map<string, PropertyKey[]>();
  for (const [name, bridge] of Object.entries(withBridges.safeParse(input).data?.bridges ?? {})) {
    const rooms = withRooms.safeParse(bridge).data?.rooms ?? [];
    checkRepeats(rooms, name, findings);
    const hooks = withHooks.safeParse(bridge).data?.hooks ?? {};
    checkHooks(hooks, name, tokens, findings);
    checkFlow(rooms, hooks, name, findings);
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

function checkHooks(hooks: Hooks, bridge: string, tokens: Map<string, PropertyKey[]>, findings: Findings): void {
  for (const [kind, list] of Object.entries(hooks)) {
    const names = new Map<string, PropertyKey[]>();
    for (const [index, hook] of list.entries()) {
      for (const [key, seen] of [["name", names] as const, ["token", tokens] as const]) {
        const value = hook?.[key];
        if (value === undefined || value === REFUSED) continue;
        const path = ["bridges", bridge, "hooks", kind, index, key];
        const first = seen.get(value);
        if (!first) seen.set(value, path);
        else {
          const problem = `repeats the one on line ${findings.lineOf(first)}`;
          findings.refuse(path, { problem, fix: `Give each hook a ${key} of its own.` });
        }
      }
    }
  }
}

function checkFlow(rooms: readonly Room[], hooks: Hooks, bridge: string, findings: Findings): void {
  const writes = Boolean(hooks.incoming?.length || hooks.widgets?.length);
  const reads = Boolean(hooks.outgoing?.length);
  if (rooms.length === 1 && !writes && !reads) {
    const advice = { problem: "has the wrong number of entries", fix: "List at least 2, or give the bridge `hooks`." };
    findings.refuse(["bridges", bridge, "rooms"], advice);
    return;
  }
  const mode = ["source", "target"].find((it) => rooms.every((room) => room?.mode === it));
  if (mode === undefined || rooms.length === 0 || (mode === "source" ? reads && !writes : writes)) return;
  findings.refuse(["bridges", bridge, "rooms"], {
    problem: `all have \`mode: ${mode}\`, so nothing can flow`,
    fix: `Give one of them \`mode: both\` or \`mode: ${mode === "source" ? "target" : "source"}\`.`,
  });
}
