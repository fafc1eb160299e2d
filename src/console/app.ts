import { hash } from "node:crypto";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { fastifyCookie } from "@fastify/cookie";
import type { FastifyError, FastifyInstance } from "fastify";
import { z } from "zod";
import { createApp } from "../http/server.ts";
import { WrongRoom } from "../operator/find-room.ts";
import { StoreFailure } from "../store/db.ts";
import { apiRoutes } from "./api.ts";
import { Gate, type Person, Refusal, refuseForgery, valid } from "./gate.ts";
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

/** The build puts these beside the bundle. */
const FILES = [
  ["/", "console.html", "text/html; charset=utf-8"],
  ["/assets/console.js", "console.js", "text/javascript; charset=utf-8"],
  ["/assets/console.css", "console.css", "text/css; charset=utf-8"],
  ["/assets/console.svg", "console.svg", "image/svg+xml"],
] as const;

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

/** The page holds no data, so anyone may have it. */
function pageRoutes(app: FastifyInstance): void {
  for (const [path, name, type] of FILES) {
    app.get(path, async (request, reply) => {
      const content = await readFile(join(import.meta.dirname, name));
      const etag = `"${hash("sha1", content, "base64url")}"`;
      reply.headers({ etag, "cache-control": "no-cache" });
      return request.headers["if-none-match"] === etag ? reply.code(304).send() : reply.type(type).send(content);
    });
  }
}

export interface SessionState {
  readonly method: "token" | "oidc";
  readonly person?: Person;
}

const credentials = z.object({ token: z.string().trim() });

async function signInRoutes(app: FastifyInstance, gate: Gate, services: Services): Promise<void> {
  const { oidc } = services.instance.config.http;
  const method = oidc ? "oidc" : "token";
  if (oidc) (await import("./oidc.ts")).oidcRoutes(app, gate, oidc, services.log);

  app.get("/auth/session", async (request) => ({ method, person: await gate.signedIn(request) }));

  app.post("/auth/session", async (request, reply): Promise<SessionState> => {
    refuseForgery(request);
    // A token would be a way round the provider's second factor.
    if (oidc) throw new Refusal(403, "sign in through your identity provider");
    const person = await gate.checkToken(request, valid(credentials, request.body).token);
    // TLS ends at a proxy, so only the browser knows of it.
    await gate.signIn(request, reply, person, request.headers.origin?.startsWith("https:") ?? false);
    return { method, person };
  });

  app.delete("/auth/session", async (request, reply): Promise<SessionState> => {
    refuseForgery(request);
    await gate.signOut(request, reply);
    return { method };
  });
}
