import type { FastifyInstance } from "fastify";
import { z } from "zod";
import { Refusal, valid } from "../refusal.ts";
import type { Services } from "../services.ts";
import { type Gate, type Person, refuseForgery } from "./gate.ts";

export interface SessionState {
  readonly method: "token" | "oidc";
  readonly person?: Person;
}

const credentials = z.object({ token: z.string().trim() });

export async function signInRoutes(app: FastifyInstance, gate: Gate, services: Services): Promise<void> {
  const { oidc } = services.instance.config.http;
  const method = oidc ? "oidc" : "token";
  if (oidc) (await import("./oidc.ts")).oidcRoutes(app, gate, oidc, services.log);

  app.get(
    "/auth/session",
    async (request): Promise<SessionState> => ({ method, person: await gate.signedIn(request) }),
  );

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
