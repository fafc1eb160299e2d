import { isDeepStrictEqual } from "node:util";
import type { FastifyInstance } from "fastify";
import { type AccountSettings, platformTitles } from "../../adapters/registry.ts";
import type { Instance } from "../cluster/instance.ts";
import { problemOf } from "../envelope/failure.ts";
import type { AccountState } from "../envelope/host.ts";
import type { Plugged } from "../relay/accounts/account.ts";
import type { Surroundings } from "../relay/relay.ts";

// Synapse pushes up to 100 events of 64 kB at a time.
const LARGEST_PUSH = 10_000_000;

const unowned = (): never => {
  throw new Error("only the account's owner may use its state");
};
const NO_STATE: AccountState = { get: unowned, list: unowned, set: unowned };

/** `/PLATFORM/ACCOUNT/…`: what platforms send us over HTTP. Any instance verifies it and takes it in. */
export function pushRoutes(app: FastifyInstance, instance: Instance, { plug, log }: Surroundings): void {
  const verifiers = new Map<string, { settings: AccountSettings; plugged: Promise<Plugged> }>();

  /** An adapter that never connects, apart from the one that the account's owner runs. */
  async function verifierOf(name: string, settings: AccountSettings): Promise<Plugged> {
    const known = verifiers.get(name);
    if (known && (known.settings === settings || isDeepStrictEqual(known.settings, settings))) return known.plugged;
    const plugged = plug(name, settings, NO_STATE);
    verifiers.set(name, { settings, plugged });
    await (await known?.plugged)?.close();
    return plugged;
  }

  app.register(async (scope) => {
    // Signatures cover the bytes as they were sent.
    scope.removeAllContentTypeParsers();
    scope.addContentTypeParser("*", { parseAs: "buffer", bodyLimit: LARGEST_PUSH }, (_request, body, done) =>
      done(null, body),
    );
    scope.addHook("onClose", async () => {
      for (const { plugged } of verifiers.values()) await (await plugged).close();
    });
    for (const platform of Object.keys(platformTitles)) {
      scope.all<{ Params: { account: string }; Body?: Buffer }>(`/${platform}/:account/*`, async (request, reply) => {
        const { account } = request.params;
        const settings = instance.config.accounts[account];
        const pushes =
          settings?.platform === platform ? (await verifierOf(account, settings)).adapter.pushes : undefined;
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
