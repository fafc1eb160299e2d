import { Readable } from "node:stream";
import type { Identify } from "../../../adapters/webhook/mentions.ts";
import type { WebhookSettings } from "../../../adapters/webhook/settings.ts";
import type { FileRef } from "../../envelope/events.ts";
import { Failure } from "../../envelope/failure.ts";
import { userId } from "../../envelope/ids.ts";
import { routesFrom } from "../../links/topology.ts";
import { type AccountDefinition, type AdapterParts, withNetwork } from "../../relay/accounts/definition.ts";
import { filePiece } from "../../store/hooks.ts";

const LOOK_UP_MS = 3000;

/** To the relay, a hook is one more account. */
export const hookAccount = (name: string, settings: WebhookSettings): AccountDefinition => ({
  platform: settings.platform,
  platformTitle: "Webhook",
  settings,
  createAdapter: (parts) =>
    withNetwork(settings.receiver ?? {}, async (network) => {
      const { createWebhookAdapter } = await import("../../../adapters/webhook/adapter.ts");
      return createWebhookAdapter(settings, {
        network,
        identify: (id) => identify(parts, name, id),
        openFile: async (file) => Readable.from(piecesOf(parts, file)),
      });
    }),
});

async function* piecesOf({ store }: AdapterParts, { id, source, size = 0 }: FileRef): AsyncGenerator<Buffer> {
  for (let piece = 0, read = 0; read < size; piece++) {
    const bytes = await store.run(filePiece(String(source), Number(id), piece));
    if (!bytes) throw new Failure("gone", "it is no longer kept");
    read += bytes.length;
    yield bytes;
  }
}

async function identify({ topology, connections }: AdapterParts, hook: string, id: string): ReturnType<Identify> {
  for (const { target } of routesFrom(topology.roomsOf(hook))) {
    const people = connections.get(target.account)?.adapter.people;
    const type = people?.kindOf(id);
    const realm = topology.identity(target.account)?.realm;
    if (!people || !type || realm === undefined) continue;
    if (type === "group") return { type, id, name: id, realm };
    // While a platform cannot be asked, a needless mention does less harm than a lost one.
    const name = await people.nameOf(target.nativeId, userId(id), AbortSignal.timeout(LOOK_UP_MS)).catch(() => id);
    if (name !== undefined) return { type, id, name: name.replace(/^@/, ""), realm };
  }
  return undefined;
}
