import type { FastifyInstance, FastifyReply, FastifyRequest } from "fastify";
import type { Services } from "./services.ts";

/** Hands the console's requests to an application of its own, which is loaded by the first of them. */
export function consoleRoutes(app: FastifyInstance, services: Services): void {
  let opened: Promise<FastifyInstance> | undefined;

  async function handOver(request: FastifyRequest, reply: FastifyReply): Promise<void> {
    opened ??= import("./app.ts").then(({ createConsole }) => createConsole(services));
    const { routing } = await opened;
    reply.hijack();
    routing(request.raw, reply.raw);
  }

  // As a hook it runs before the body is read.
  for (const path of ["/", "/assets/*", "/auth/*", "/api/*"]) app.all(path, { onRequest: handOver }, () => {});
  app.addHook("onClose", async () => (await opened)?.close());
}
