import { Readable } from "node:stream";
import type { Identify } from "../../../adapters/webhook/mentions.ts";
import type { WebhookSettings } from "../../../adapters/webhook/settings.ts";
import { withNetwork } from "../../config/create-adapter.ts";
import type { FileRef } from "../../envelope/events.ts";
import { Failure } from "../../envelope/failure.ts";
import { userId } from "../../envelope/ids.ts";
import type { Plugged } from "../../relay/accounts/account.ts";
import type { Context } from "../../relay/context.ts";
import { filePiece } from "../../store/hook-posts.ts";

const LOOK_UP_MS = 3000;

/** Gives a hook's account its adapter. */
export function plugHook(name: string, settings: WebhookSettings, context: Context): Promise<Plugged> {
  return withNetwork(settings.receiver ?? {}, async (network) => {
    const { createWebhookAdapter } = await import("../../../adapters/webhook/adapter.ts");
    return createWebhookAdapter(settings, {
      network,
      identify: (id) => identify(context, name, id),
      openFile: async (file) => Readable.from(piecesOf(context, file)),
    });
  });
}

async function* piecesOf({ store }: Context, { id, source, size = 0 }: FileRef): AsyncGenerator<Buffer> {
  for (let piece = 0, read = 0; read < size; piece++) {
    const bytes = await store.run(filePiece(String(source), Number(id), piece));
    if (!bytes) throw new Failure("gone", "it is no longer kept");
    read += bytes.length;
    yield bytes;
  }
}

async function identify(context: Context, hook: string, id: string): ReturnType<Identify> {
  const { topology } = context;
  for (const { target } of topology.roomsOf(hook).flatMap((room) => [...room.routes.values()])) {
    const people = context.account(target.account)?.adapter.people;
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
