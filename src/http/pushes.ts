import type { FastifyInstance } from "fastify";
import { platformTitles } from "../../adapters/registry.ts";
import type { Instance } from "../cluster/instance.ts";
import { problemOf } from "../envelope/failure.ts";
import type { Log } from "../envelope/host.ts";
import type { UnconnectedAdapters } from "./unconnected-adapters.ts";

// Synapse pushes up to 100 events of 64 kB at a time.
const LARGEST_PUSH = 10_000_000;

/** `/PLATFORM/ACCOUNT/…`: what platforms send us over HTTP. Any instance verifies it and takes it in. */
export function pushRoutes(app: FastifyInstance, instance: Instance, unconnected: UnconnectedAdapters, log: Log): void {
  app.register(async (scope) => {
    // Signatures cover the bytes as they were sent.
    scope.removeAllContentTypeParsers();
    scope.addContentTypeParser("*", { parseAs: "buffer", bodyLimit: LARGEST_PUSH }, (_request, body, done) =>
      done(null, body),
    );
    for (const platform of Object.keys(platformTitles)) {
      scope.all<{ Params: { account: string }; Body?: Buffer }>(`/${platform}/:account/*`, async (request, reply) => {
        const { account } = request.params;
        const settings = instance.config.accounts[account];
        const pushes =
          settings?.platform === platform ? (await unconnected.adapterOf(account, settings)).pushes : undefined;
        if (!pushes) return reply.callNotFound();
        const [, path = "/", query] = /^\/[^/]*\/[^/]*([^?]*)\??(.*)$/s.exec(request.url) ?? [];
        const { method, headers, body = Buffer.alloc(0) } = request;
        try {
          const pushed = { method, path, query: new URLSearchParams(query), headers, body };
          const response = await pushes.handle(pushed, (...push) => instance.forward(account, ...push));
          return reply
            .code(response.status)
            .headers(response.headers ?? {})
            .send(response.body);
        } catch (error) {
          log.warn({ account, ...problemOf(error) }, "push not taken: the platform will send it again");
          return reply.code(503).send({ error: "not stored; send it again" });
        }
      });
    }
  });
}
