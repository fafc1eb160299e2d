import { isDeepStrictEqual } from "node:util";
import type { FastifyInstance } from "fastify";
import pLimit from "p-limit";
import { type AccountSettings, platformTitles } from "../../adapters/registry.ts";
import type { Instance } from "../cluster/instance.ts";
import type { Config } from "../config/schema.ts";
import type { CreateAdapter } from "../config/setup.ts";
import type { Adapter, Picture } from "../envelope/adapter.ts";
import { problemOf } from "../envelope/failure.ts";
import type { Log } from "../envelope/host.ts";
import type { CreatedAdapter } from "../relay/accounts/definition.ts";
import { storedState } from "../store/account-state.ts";
import type { Runner } from "../store/db.ts";

// Synapse pushes up to 100 events of 64 kB at a time.
const LARGEST_PUSH = 10_000_000;
const AVATARS_AT_ONCE = 8;
const AVATAR_TIMEOUT_MS = 20_000;

const AVATAR_HEADERS = {
  // A new picture gets a new id.
  "cache-control": "public, max-age=604800, immutable",
  "x-content-type-options": "nosniff",
  "content-security-policy": "default-src 'none'; sandbox",
};

interface Dependencies {
  readonly instance: Instance<Config>;
  readonly store: Runner;
  readonly log: Log;
  readonly createAdapter: CreateAdapter;
}

type AdapterOf = (name: string, settings: AccountSettings) => Promise<Adapter>;

const unowned = (): never => {
  throw new Error("only the account's owner may change its state");
};

/** The routes that adapters answer. They are adapters that never connect, so any instance can serve any account. */
export function platformRoutes(app: FastifyInstance, deps: Dependencies): void {
  const unconnected = new Map<string, { settings: AccountSettings; created: Promise<CreatedAdapter> }>();
  const adapterOf: AdapterOf = async (name, settings) => {
    const known = unconnected.get(name);
    if (known && isDeepStrictEqual(known.settings, settings)) return (await known.created).adapter;
    const created = deps.createAdapter(name, settings, storedState(settings.platform, deps.store.run, unowned));
    unconnected.set(name, { settings, created });
    await (await known?.created)?.close();
    return (await created).adapter;
  };
  app.addHook("onClose", async () => {
    for (const { created } of unconnected.values()) await (await created).close();
  });
  pushRoutes(app, deps, adapterOf);
  avatarRoutes(app, deps, adapterOf);
}

/** `/PLATFORM/ACCOUNT/…`: what platforms send us over HTTP. Any instance verifies it and takes it in. */
function pushRoutes(app: FastifyInstance, { instance, log }: Dependencies, adapterOf: AdapterOf): void {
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
        const pushes = settings?.platform === platform ? (await adapterOf(account, settings)).pushes : undefined;
        if (!pushes) return reply.callNotFound();
        const [, path = "/", query] = /^\/[^/]*\/[^/]*([^?]*)\??(.*)$/s.exec(request.url) ?? [];
        const { method, headers, body = Buffer.alloc(0) } = request;
        try {
          const pushed = { method, path, query: new URLSearchParams(query), headers, body };
          const answer = await pushes.handle(pushed, (...push) => instance.forward(account, ...push));
          reply.code(answer.status).headers(answer.headers ?? {});
          return reply.send(answer.body);
        } catch (error) {
          log.warn({ account, ...problemOf(error) }, "push not taken: the platform will send it again");
          return reply.code(503).send({ error: "not stored; send it again" });
        }
      });
    }
  });
}

/** `/avatar/ID`: pictures that their own platform hands only to those who are logged in. */
function avatarRoutes(app: FastifyInstance, { instance, log }: Dependencies, adapterOf: AdapterOf): void {
  const limit = pLimit(AVATARS_AT_ONCE);

  async function find(id: string, signal: AbortSignal): Promise<Picture | undefined> {
    for (const [name, settings] of Object.entries(instance.config.accounts)) {
      signal.throwIfAborted();
      const picture = await (await adapterOf(name, settings)).avatar?.(id, signal);
      if (picture) return picture;
    }
    return undefined;
  }

  app.get<{ Params: { id: string } }>("/avatar/:id", async (request, reply) => {
    try {
      const picture = await limit(find, request.params.id, AbortSignal.timeout(AVATAR_TIMEOUT_MS));
      return picture ? reply.headers(AVATAR_HEADERS).type(picture.mimeType).send(picture.bytes) : reply.callNotFound();
    } catch (error) {
      log.debug(problemOf(error), "avatar not served");
      return reply.code(503).send({ error: "try again later" });
    }
  });
}
