import { once } from "node:events";
import type { Readable } from "node:stream";
import type { Adapter } from "../../src/envelope/adapter.ts";
import type { FileRef } from "../../src/envelope/events.ts";
import { Failure } from "../../src/envelope/failure.ts";
import type { Network } from "../../src/envelope/host.ts";
import { userId } from "../../src/envelope/ids.ts";
import { type Identify, nameCandidates } from "./mentions.ts";
import { createJournal } from "./outgoing.ts";
import { HOOK_ROOM, type Push } from "./push.ts";
import type { WebhookSettings } from "./settings.ts";

/** What a hook cannot do by itself, since it knows neither the store nor other accounts. */
export interface Means {
  readonly network: Network;
  readonly identify: Identify;
  openFile(file: FileRef): Promise<Readable>;
}

const ROOM = { id: HOOK_ROOM, title: HOOK_ROOM };

const refuse = async (): Promise<never> => {
  throw new Failure("refused", "a hook holds no messages");
};

/** One hook. It has no connection: what it is sent waits in the store, and what it sends is a request of its own. */
export function createWebhookAdapter({ id, mayLoop, receiver }: WebhookSettings, means: Means): Adapter {
  let handedIn: Promise<unknown> = Promise.resolve();

  return {
    abilities: {
      authorship: "native",
      replies: false,
      threads: true,
      locations: false,
      actions: false,
      oneWay: !mayLoop,
    },

    connect: async () => ({ realm: "webhook", user: userId(id), clockSkewMs: 0 }),
    async listen(inbox, signal) {
      inbox.ready();
      if (!signal.aborted) await once(signal, "abort");
    },
    disconnect: async () => {},

    findRoom: async () => ROOM.id,
    openRoom: async () => ROOM,
    listRooms: async () => [ROOM],
    diagnose: async () => [],

    fits: () => true,
    send: refuse,
    findSent: refuse,
    edit: refuse,
    remove: refuse,
    fetchPost: async () => undefined,

    journal: receiver && createJournal(receiver, means.network),
    files: { namesAuthor: true, open: means.openFile, objection: refuse, upload: refuse },
    pushes: {
      handle: refuse,
      async receive(push, inbox) {
        // A new hook may answer a request before its owner has linked it.
        const since = inbox.linkedSince(HOOK_ROOM);
        const events = (push as unknown as Push).map(async (event) => ({
          ...event,
          at: Math.max(event.at, since),
          ...("body" in event && { body: await nameCandidates(event.body, means.identify) }),
        }));
        // Names are looked up side by side; only the handing in waits its turn.
        const turn = Promise.all([Promise.all(events), handedIn]).then(([named]) => ({ commit: inbox.accept(named) }));
        handedIn = turn.catch(() => {});
        await (await turn).commit;
      },
    },
  };
}
