import { invalid } from "./refusal.ts";
import type { Content, Room, StoredEvent } from "./room.ts";

const ROOM_ID = /^!.+/;

export function readFilter(query: URLSearchParams): Content {
  const text = query.get("filter") ?? "{}";
  if (!text.startsWith("{")) throw invalid("No such filter");
  const filter = JSON.parse(text);
  const { rooms = [], not_rooms = [] } = filter.room ?? {};
  if (![...rooms, ...not_rooms].every((id) => ROOM_ID.test(id))) throw invalid("Not a 'matrix_room_id'");
  return filter;
}

export function passes(filter: Content | undefined, { type, sender }: { type: string; sender?: string }): boolean {
  const matches = (pattern: string) =>
    pattern.endsWith("*") ? type.startsWith(pattern.slice(0, -1)) : pattern === type;
  if (filter?.not_types?.some(matches) || filter?.types?.some(matches) === false) return false;
  return filter?.senders?.includes(sender) ?? true;
}

/** A token is a place in the stream. A sync takes only its own kind; a page takes both. */
export function readToken(token: string | null, kinds: string): number | undefined {
  if (token === null) return undefined;
  if (!new RegExp(`^[${kinds}]\\d+$`).test(token)) throw invalid("Invalid stream token");
  return Number(token.slice(1));
}

/** The member events of those who sent these events, at a place in the stream. */
export const membersOf = (room: Room, events: StoredEvent[], position: number): StoredEvent[] =>
  [...new Set(events.map(({ sender }) => sender))].flatMap((user) => room.state("m.room.member", user, position) ?? []);
