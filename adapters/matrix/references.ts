import { decode } from "./dialect/pills.ts";

/** A room's id or alias, and the servers through which it can be joined. */
export interface RoomReference {
  readonly target: string;
  readonly via: readonly string[];
}

/** matrix.to, and the address bar of Element. What follows the room, such as an event's id, is of no use here. */
const WEB_LINK = /^https?:\/\/[^#]*#\/(?:room\/)?([^/?]+)[^?]*(?:\?(.*))?$/i;
const MATRIX_URI = /^matrix:(r|roomid)\/([^/?]+)[^?]*(?:\?(.*))?$/i;

export function readReference(text: string): RoomReference | undefined {
  const reference = text.trim();
  const [, linked, linkQuery] = WEB_LINK.exec(reference) ?? [];
  const [, kind, bare, uriQuery] = MATRIX_URI.exec(reference) ?? [];
  const encoded = linked ?? (kind && `${kind.toLowerCase() === "r" ? "#" : "!"}${bare}`);
  const target = encoded ? decode(encoded) : reference;
  if (!/^[#!]\S+$/.test(target)) return undefined;
  return { target, via: new URLSearchParams(linkQuery ?? uriQuery).getAll("via") };
}

/** The server in a user's id, an alias, or the id of a room before version 12. It may end in a port. */
export const serverOf = (id: string): string | undefined => /:(.+)/.exec(id)?.[1];
