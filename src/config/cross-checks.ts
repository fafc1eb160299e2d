import { z } from "zod";
import { didYouMean, foldName } from "./advice.ts";
import type { Diagnostics, Path } from "./errors.ts";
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
export function linkAccounts(input: unknown, diagnostics: Diagnostics): unknown {
  const accounts = withAccounts.safeParse(input).data?.accounts;
  if (!accounts) return input;
  const names = new Map(Object.keys(accounts).map((name) => [foldName(name), name]));
  return mapStrings(input, (text, { accountName }, path) => {
    const name = accountName ? names.get(foldName(text)) : text;
    if (name !== undefined) return name;
    const fix = names.size > 0 ? didYouMean(text, [...names.values()]) : "Add the account there.";
    diagnostics.refuse(path, { problem: "names nothing under `accounts`", fix });
    return text;
  });
}

export function checkBridges(input: unknown, diagnostics: Diagnostics): void {
  const checkToken = uniqueness("the one", "Give each hook a token of its own.", diagnostics);
  for (const [name, bridge] of Object.entries(withBridges.safeParse(input).data?.bridges ?? {})) {
    const rooms = withRooms.safeParse(bridge).data?.rooms ?? [];
    const checkRoom = uniqueness("the room", "List it once. `mode: both` reads it and writes to it.", diagnostics);
    for (const [index, room] of rooms.entries()) {
      // No value can hold a control character, so none can be mistaken for the joint.
      checkRoom(room && `${room.account}\x01${room.room}`, ["bridges", name, "rooms", index]);
    }
    const hooks = withHooks.safeParse(bridge).data?.hooks ?? {};
    for (const [kind, list] of Object.entries(hooks)) {
      const checkName = uniqueness("the one", "Give each hook a name of its own.", diagnostics);
      for (const [index, hook] of list.entries()) {
        checkName(hook?.name, ["bridges", name, "hooks", kind, index, "name"]);
        checkToken(hook?.token, ["bridges", name, "hooks", kind, index, "token"]);
      }
    }
    checkFlow(rooms, hooks, name, diagnostics);
  }
}

/** Refuses a value that this checker has seen before. */
function uniqueness(
  what: string,
  fix: string,
  diagnostics: Diagnostics,
): (value: string | undefined, path: Path) => void {
  const firstPaths = new Map<string, Path>();
  return (value, path) => {
    if (value === undefined || value.includes(REFUSED)) return;
    const first = firstPaths.get(value);
    if (first) diagnostics.refuse(path, { problem: `repeats ${what} on line ${diagnostics.lineOf(first)}`, fix });
    else firstPaths.set(value, path);
  };
}

function checkFlow(rooms: readonly Room[], hooks: Hooks, bridge: string, diagnostics: Diagnostics): void {
  const writes = Boolean(hooks.incoming?.length || hooks.widgets?.length);
  const reads = Boolean(hooks.outgoing?.length);
  if (rooms.length === 1 && !writes && !reads) {
    const advice = { problem: "has the wrong number of entries", fix: "List at least 2, or give the bridge `hooks`." };
    diagnostics.refuse(["bridges", bridge, "rooms"], advice);
    return;
  }
  const mode = ["source", "target"].find((it) => rooms.every((room) => room?.mode === it));
  if (mode === undefined || rooms.length === 0 || (mode === "source" ? reads && !writes : writes)) return;
  diagnostics.refuse(["bridges", bridge, "rooms"], {
    problem: `all have \`mode: ${mode}\`, so nothing can flow`,
    fix: `Give one of them \`mode: both\` or \`mode: ${mode === "source" ? "target" : "source"}\`.`,
  });
}
