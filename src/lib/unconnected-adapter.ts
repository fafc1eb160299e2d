import { once } from "node:events";
import type { Adapter } from "../envelope/adapter.ts";
import { Failure } from "../envelope/failure.ts";
import { type RoomId, userId } from "../envelope/ids.ts";

export const holdsNoMessages = async (): Promise<never> => {
  throw new Failure("refused", "it holds no messages");
};

/** The basis of an adapter with no platform behind it: one room, which is always open and takes no copies. */
export function unconnectedAdapter(platform: string, name: string, id: RoomId): Adapter {
  const room = { id, title: id };
  return {
    abilities: {
      authorship: "native",
      replies: false,
      threads: true,
      locations: false,
      actions: false,
      keepsNothing: true,
    },

    // In one realm, two of these would be taken for one room that is reached through two accounts.
    connect: async () => ({ realm: `${platform}:${name}`, user: userId(name), clockSkewMs: 0 }),
    async listen(sink, signal) {
      sink.ready();
      if (!signal.aborted) await once(signal, "abort");
    },
    disconnect: async () => {},

    findRoom: async () => id,
    openRoom: async () => room,
    listRooms: async () => [room],
    diagnose: async () => [],

    fits: () => true,
    send: holdsNoMessages,
    findSent: holdsNoMessages,
    edit: holdsNoMessages,
    remove: holdsNoMessages,
    fetchPost: async () => undefined,
  };
}
