import type { RoomId } from "../envelope/ids.ts";
import { cleanName } from "../format/names.ts";
import type { Room } from "./topology.ts";

const LONGEST_TITLE = 100;

/** A title is somebody else's text. For a room that has none, an adapter gives its id. */
export const cleanTitle = (title: string, id: RoomId): string | undefined =>
  (title !== id && cleanName(title, LONGEST_TITLE)) || undefined;

/** `room` is the name that the configuration has for it. */
interface Names {
  readonly room: string;
  readonly id?: string;
  readonly title?: string | null;
}

/** A room in a command's output: its title, and then what a command or the file takes to name it. */
export function roomName({ room, id = room, title }: Names): string {
  if (!title) return room;
  return [JSON.stringify(title), ...(room === title || room === id ? [] : [`(${room})`]), id].join(" ");
}

/** The same for a chat, whose clients would find links and mentions in a title. A word joiner hides them. */
export const roomNameInChat = (names: Names): string =>
  roomName(names).replace(/^"(?:[^"\\]|\\.)*"(?= )/, (title) => title.replace(/[@.:](?=[^\s"])/g, "$&\u2060"));

export const namesOf = ({ use, nativeId, title }: Room): Names => ({ room: use.reference, id: nativeId, title });

/** A room in an alert. */
export const describe = (room: Room): string => `${roomNameInChat(namesOf(room))} on ${room.account}`;

/** A room in the log. */
export const roomFields = ({ account, nativeId, title }: Room): object => ({ account, room: nativeId, title });
