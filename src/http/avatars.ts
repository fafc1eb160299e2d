import type { FastifyInstance } from "fastify";
import pLimit from "p-limit";
import type { Instance } from "../cluster/instance.ts";
import type { Picture } from "../envelope/adapter.ts";
import { problemOf } from "../envelope/failure.ts";
import type { Log } from "../envelope/host.ts";
import type { UnconnectedAdapters } from "./unconnected-adapters.ts";

const AT_ONCE = 8;
const PATIENCE_MS = 20_000;

const HEADERS = {
  // A new picture gets a new id.
  "cache-control": "public, max-age=604800, immutable",
  "x-content-type-options": "nosniff",
  "content-security-policy": "default-src 'none'; sandbox",
};

/** `/avatar/ID`: pictures that their own platform hands only to those who are logged in. */
export function avatarRoutes(
  app: FastifyInstance,
  instance: Instance,
  unconnected: UnconnectedAdapters,
  log: Log,
): void {
  const limit = pLimit(AT_ONCE);

  async function find(id: string, signal: AbortSignal): Promise<Picture | undefined> {
    for (const [name, settings] of Object.entries(instance.config.accounts)) {
      signal.throwIfAborted();
      const picture = await (await unconnected.adapterOf(name, settings)).avatar?.(id, signal);
      if (picture) return picture;
    }
    return undefined;
  }

  app.get<{ Params: { id: string } }>("/avatar/:id", async (request, reply) => {
    try {
      const picture = await limit(find, request.params.id, AbortSignal.timeout(PATIENCE_MS));
      return picture ? reply.headers(HEADERS).type(picture.mimeType).send(picture.bytes) : reply.callNotFound();
    } catch (error) {
      log.debug(problemOf(error), "avatar not served");
      return reply.code(503).send({ error: "try again later" });
    }
  });
}
