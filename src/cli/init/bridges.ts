import type { RoomInfo } from "../../envelope/adapter.ts";
import { type Problem, problemOf } from "../../envelope/failure.ts";
import { inspectRoom } from "../../operator/inspection.ts";
import { problemLines } from "../output.ts";
import { type NewAccount, unverified } from "./accounts.ts";
import type { LinkedRoom, Outline } from "./document.ts";
import type { Dialogue } from "./options.ts";
import type { Choice } from "./prompter.ts";

type Picked = { readonly reference: string } | "refresh" | "none";
type Tried = { readonly link: LinkedRoom; readonly problem?: Problem };
type Interview = Required<Dialogue>;

/** A room named by a flag. */
export async function namedRoom(account: NewAccount, reference: string, dialogue: Dialogue): Promise<LinkedRoom> {
  const { link, problem } = await tryRoom(account, reference, dialogue);
  if (problem) throw unverified(problemLines(problem, `${account.platform.name} ${reference}: `), dialogue);
  return link;
}

export async function pickBridges(accounts: readonly NewAccount[], dialogue: Interview): Promise<Outline["bridges"]> {
  const { prompter, output } = dialogue;
  const bridges = new Map<string, LinkedRoom[]>();
  output.lines("", "── Rooms ──", "The rooms that you pick mirror each other. Type to search, or paste a link.", "");
  do {
    const rooms: LinkedRoom[] = [];
    // With one account, a bridge joins two of its rooms.
    for (const account of accounts.length === 1 ? [...accounts, ...accounts] : accounts) {
      const room = await pickRoom(account, rooms, dialogue);
      if (room) rooms.push(room);
    }
    if (rooms.length > 1) bridges.set(freeName(rooms, bridges), rooms);
    else output.lines("A bridge needs two rooms, so none has been made.");
  } while (await prompter.confirm(bridges.size > 0 ? "Link more rooms?" : "Try again?"));
  return bridges;
}

async function pickRoom(
  account: NewAccount,
  picked: readonly LinkedRoom[],
  dialogue: Interview,
): Promise<LinkedRoom | undefined> {
  const { prompter } = dialogue;
  const { name, title } = account.platform;
  const isPicked = (id: string): boolean => picked.some((it) => it.account === name && it.room === id);
  for (;;) {
    const rooms = (await listRooms(account, dialogue)).filter(({ id }) => !isPicked(id));
    const pick = await prompter.search(`Room on ${title}:`, (typed) => choices(rooms, typed));
    if (pick === "none") return undefined;
    if (pick === "refresh") continue;
    const { link, problem } = await tryRoom(account, pick.reference, dialogue);
    if (isPicked(link.room)) continue;
    if (problem) dialogue.output.lines(...problemLines(problem, "That does not work yet: "));
    if (!problem || (await prompter.confirm("Link it all the same?"))) return link;
  }
}

async function listRooms({ connection }: NewAccount, { output, signal }: Dialogue): Promise<RoomInfo[]> {
  try {
    return ((await connection?.adapter.listRooms(signal)) ?? []).toSorted((a, b) => a.title.localeCompare(b.title));
  } catch (error) {
    output.lines(...problemLines(problemOf(error), "The rooms cannot be listed: "));
    return [];
  }
}

function choices(rooms: readonly RoomInfo[], typed: string): Choice<Picked>[] {
  const matches = rooms.filter(({ id, title }) => id === typed || title.toLowerCase().includes(typed.toLowerCase()));
  const listed = matches.map(({ id, title }) => ({ name: `${title}  (${id})`, value: { reference: id } }));
  if (typed) return [...listed, { name: `Look for "${typed}"`, value: { reference: typed } }];
  return [...listed, { name: "Read the list again", value: "refresh" }, { name: "No room here", value: "none" }];
}

async function tryRoom({ platform, connection }: NewAccount, reference: string, { signal }: Dialogue): Promise<Tried> {
  const use = { reference, writes: true, encrypted: false, dryRun: true };
  const found = connection && (await inspectRoom(connection.adapter, use, signal));
  // What was typed stays: an alias or a link may tell the bot how to get into the room.
  return { link: { account: platform.name, room: reference, title: found?.title }, problem: found?.problem };
}

function freeName(rooms: readonly LinkedRoom[], taken: ReadonlyMap<string, unknown>): string {
  const words = rooms[0]?.title?.toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? ["bridge"];
  const stem = words.slice(0, 4).join("-");
  let name = stem;
  for (let count = 2; taken.has(name); count++) name = `${stem}-${count}`;
  return name;
}
