import { type FastifyInstance, fastify } from "fastify";
import type { Config } from "../config/schema.ts";
import type { Address } from "../config/units.ts";
import type { Log } from "../envelope/host.ts";

const REQUEST_MS = 60_000;
const CLOSING_MS = 5000;

export interface Routes {
  /** For the operator: health, metrics and the console. */
  own(app: FastifyInstance): void;
  /** For the outside world. */
  public(app: FastifyInstance): void;
}

function noSchemas(): never {
  throw new Error("routes validate with zod");
}

export function createApp({ trusted_proxies }: Config["http"]): FastifyInstance {
  return fastify({
    trustProxy: trusted_proxies.length > 0 && trusted_proxies,
    requestTimeout: REQUEST_MS,
    routerOptions: { maxParamLength: 500 },
    // Keeps Fastify from loading its JSON Schema compilers.
    schemaController: { compilersFactory: { buildValidator: () => noSchemas, buildSerializer: () => noSchemas } },
  }).setNotFoundHandler((_request, reply) => reply.code(404).send({ error: "not found" }));
}

/** Resolves with the way to stop, which lets requests in flight finish. */
export async function serveHttp(settings: Config["http"], routes: Routes, log: Log): Promise<() => Promise<void>> {
  const own = createApp(settings);
  const outside = settings.public_listen ? createApp(settings) : own;
  routes.own(own);
  routes.public(outside);
  const close = async (): Promise<void> => {
    await Promise.all([...new Set([own, outside])].map(closeApp));
  };
  try {
    const publicUrl = settings.public_listen && (await listen(outside, settings.public_listen, "http.public_listen"));
    log.info({ url: await listen(own, settings.listen, "http.listen"), publicUrl }, "listening");
  } catch (error) {
    await close();
    throw error;
  }
  return close;
}

function listen(app: FastifyInstance, { host, port }: Address, key: string): Promise<string> {
  return app.listen({ host, port }).catch((error: NodeJS.ErrnoException) => {
    const cause = error.code === "EADDRINUSE" ? "another program uses that port" : error.message;
    throw new Error(`Cannot listen on ${host}:${port}: ${cause}. Set \`${key}\` to another address.`);
  });
}

async function closeApp(app: FastifyInstance): Promise<void> {
  const impatience = setTimeout(() => app.server.closeAllConnections(), CLOSING_MS);
  await app.close().finally(() => clearTimeout(impatience));
}
