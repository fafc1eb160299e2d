import { fastifyCookie } from "@fastify/cookie";
import type { FastifyError, FastifyInstance } from "fastify";
import { createApp } from "../http/server.ts";
import { WrongRoom } from "../operator/find-room.ts";
import { StoreFailure } from "../store/db.ts";
import { Gate } from "./access/gate.ts";
import { signInRoutes } from "./access/routes.ts";
import { apiRoutes } from "./api.ts";
import { pageRoutes } from "./page.ts";
import type { Services } from "./services.ts";

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  // No string can become markup, even by a slip of ours.
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
];

const HEADERS = {
  "cache-control": "no-store",
  "content-security-policy": POLICY.join("; "),
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "no-referrer",
  "x-content-type-options": "nosniff",
};

function statusFor(error: FastifyError): number {
  if (error instanceof StoreFailure) return 503;
  return error instanceof WrongRoom ? 400 : (error.statusCode ?? 500);
}

export async function createConsole(services: Services): Promise<FastifyInstance> {
  const { log } = services;
  const app = createApp(services.instance.config.http);
  await app.register(fastifyCookie);
  app.addHook("onRequest", async (_request, reply) => void reply.headers(HEADERS));
  app.setErrorHandler<FastifyError>((error, request, reply) => {
    const status = statusFor(error);
    if (status === 500) log.error({ route: request.routeOptions.url, reason: error.message }, "console request failed");
    if (status === 401) reply.header("www-authenticate", "Bearer");
    return reply.code(status).send({ error: log.scrub(error.message) });
  });
  const gate = new Gate(services);
  pageRoutes(app);
  await signInRoutes(app, gate, services);
  apiRoutes(app, gate, services);
  await app.ready();
  return app;
}
