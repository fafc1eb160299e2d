import type { Readable } from "node:stream";
import type { Adapter } from "../../src/envelope/adapter.ts";
import type { FileRef } from "../../src/envelope/events.ts";
import type { Network } from "../../src/envelope/host.ts";
import { lighten } from "../../src/format/tidy.ts";
import { whenFree } from "../../src/lib/event-loop.ts";
import { InOrder } from "../../src/lib/in-order.ts";
import { holdsNoMessages, unconnectedAdapter } from "../../src/lib/unconnected-adapter.ts";
import { type Identify, nameCandidates } from "./mentions.ts";
import { createJournal } from "./outgoing.ts";
import { HOOK_ROOM, type Push, type WebhookSettings } from "./settings.ts";

/** What a hook cannot do by itself, since it knows neither the store nor other accounts. */
interface Dependencies {
  readonly network: Network;
  readonly identify: Identify;
  openFile(file: FileRef): Promise<Readable>;
}

/** One hook. It has no connection: what it is sent waits in the store, and what it sends is a request of its own. */
export function createWebhookAdapter({ id, receiver }: WebhookSettings, deps: Dependencies): Adapter {
  const order = new InOrder<string>();
  return {
    ...unconnectedAdapter("webhook", id, HOOK_ROOM),
    journal: receiver && createJournal(receiver, deps.network),
    files: { namesAuthor: true, open: deps.openFile, objection: holdsNoMessages, upload: holdsNoMessages },
    pushes: {
      handle: holdsNoMessages,
      async receive(push, sink) {
        const events = (push as unknown as Push).map(async (event) => ({
          ...event,
          // One that an earlier release has stored may have any number of nodes.
          ...("body" in event && {
            body: await nameCandidates(await whenFree(() => lighten(event.body)), deps.identify),
          }),
        }));
        // Names are looked up side by side; only the handing in waits its turn.
        const { commit } = await order.take(HOOK_ROOM, Promise.all(events), (named) => ({
          // A new hook may answer a request before its owner has linked it.
          commit: sink.accept(named, undefined, { fresh: true }),
        }));
        await commit;
      },
    },
  };
}
