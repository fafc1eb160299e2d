import type { FastifyInstance } from "fastify";
import type { Instance } from "../cluster/instance.ts";
import { problemOf } from "../envelope/failure.ts";
import type { RootLog } from "../log/log.ts";
import { scrubbed } from "../operator/scrubbed.ts";
import { statusReport } from "../operator/status.ts";
import { surveyInstances } from "../operator/survey.ts";
import { StoreFailure } from "../store/db.ts";
import { isSameToken } from "./admin-token.ts";

/** `/api/…`, for holders of the admin token. */
export function apiRoutes(app: FastifyInstance, instance: Instance, token: string, log: RootLog): void {
  app.register(
    async (api) => {
      api.addHook("onRequest", async (request, reply) => {
        reply.header("cache-control", "no-store");
        const [, offered = ""] = /^Bearer +(.+)$/i.exec(request.headers.authorization ?? "") ?? [];
        if (isSameToken(offered, token)) return undefined;
        return reply.code(401).header("www-authenticate", "Bearer").send({ error: "the admin token is needed" });
      });
      api.setErrorHandler((error, _request, reply) =>
        reply.code(error instanceof StoreFailure ? 503 : 500).send({ error: log.scrub(problemOf(error).reason) }),
      );

      api.get("/status", async () => {
        const { relay } = instance;
        if (!relay) throw new StoreFailure(instance.storeTrouble());
        const instances = await surveyInstances(relay.store, relay.store.broken, relay);
        return scrubbed(await statusReport(relay.config, relay.store, instances), log.scrub);
      });
    },
    { prefix: "/api" },
  );
}
