import type { Room } from "./topology.ts";

/** A room in a sentence for the operator. */
export const describe = (room: Room): string => `${room.title ?? room.use.reference} on ${room.account}`;

/** A room in the log. */
export const roomFields = ({ account, nativeId, title }: Room): object => ({ account, room: nativeId, title });
