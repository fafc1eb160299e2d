import type { FastifyInstance, FastifyReply } from "fastify";
import type { Instance } from "../cluster/instance.ts";
import type { Config } from "../config/schema.ts";
import type { RootLog } from "../lib/log/log.ts";
import type { Metrics } from "./metrics.ts";

export function healthRoutes(app: FastifyInstance, instance: Instance<Config>, metrics: Metrics, log: RootLog): void {
  const answer = (reply: FastifyReply, troubles: readonly string[]): FastifyReply =>
    reply
      .code(troubles.length > 0 ? 503 : 200)
      .type("text/plain; charset=utf-8")
      .send(`${log.scrub(troubles.join("\n")) || "ok"}\n`);

  app.get("/healthz", (_request, reply) => answer(reply, []));
  app.get("/readyz", (_request, reply) => answer(reply, instance.troubles()));
  app.get("/readyz/store", (_request, reply) => {
    const trouble = instance.storeTrouble();
    return answer(reply, trouble === undefined ? [] : [trouble]);
  });
  app.get("/metrics", async (_request, reply) =>
    reply.type(metrics.contentType).send(await metrics.render(instance.relay)),
  );
}
