import type { FastifyInstance, FastifyReply, FastifyRequest } from "fastify";
import { clientOf } from "../../../adapters/webhook/addresses.ts";
import { Rejection, unknownToken } from "../../../adapters/webhook/rejection.ts";
import type { InstanceView } from "../../cluster/instance.ts";
import { problemOf } from "../../envelope/failure.ts";
import type { Clock, Log } from "../../envelope/host.ts";
import type { Resolve } from "../../lib/public-web.ts";
import { type Allowance, Quota } from "../../lib/quota.ts";
import { backgroundPool } from "../../store/background-pool.ts";
import { StoreFailure } from "../../store/db.ts";
import type { Hooks } from "./hooks.ts";
import { Bulk, hangUpSoon, readBody } from "./read-body.ts";
import { accountOf, type Hook } from "./registry.ts";
import type { Call } from "./requests.ts";
import type { HooksFile } from "./settings.ts";

const LARGEST_SNAPSHOT = 32 * 1024;
const RETRY_AFTER_S = 5;

type Request = FastifyRequest<{ Params: { token: string; id?: string }; Querystring: { wait?: string } }>;
type Requests = typeof import("./requests.ts");

/** How one family of routes speaks. */
interface Manner {
  readonly kind: "incoming" | "widget";
  refuse(rejection: Rejection, reply: FastifyReply): unknown;
}

const PLAIN: Manner = { kind: "incoming", refuse: ({ message, field }) => ({ success: false, error: message, field }) };

const SLACK: Manner = {
  kind: "incoming",
  refuse({ status, message, slackCode }, reply) {
    // Its senders compare the body with Slack's own words, so the cause goes beside it.
    reply.header("x-chatspan-error", message.replace(/[^ -~]/g, "?").slice(0, 500));
    const byStatus = { 404: "no_service", 429: "rate_limited", 503: "service_unavailable" }[status];
    return slackCode ?? byStatus ?? "invalid_payload";
  },
};

const WIDGET: Manner = {
  kind: "widget",
  refuse({ status, field, message }) {
    const error = { 404: "widget_not_found", 413: "too_large", 429: "rate_limited" }[status];
    return status === 400 && field ? { error: "rows_required", detail: message } : { error: error ?? message };
  },
};

export interface HookRouting {
  readonly clock: Clock;
  readonly log: Log;
  readonly instance: InstanceView<HooksFile>;
  readonly hooks: Hooks;
  readonly resolve?: Resolve;
}

/** `/hook/…` and `/widget/…`. Any instance takes a request in, and answers once it is stored. */
export function hookRoutes(app: FastifyInstance, { instance, hooks, clock, log, resolve }: HookRouting): void {
  const [byClient, byHook] = [new Quota(clock), new Quota(clock)];
  const bulk = new Bulk();
  const store = backgroundPool(() => instance.sql);

  function charge(reply: FastifyReply, { granted, limit, remaining, leftMs }: Allowance, what: string): void {
    const reset = Math.ceil((clock.now() + leftMs) / 1000);
    reply.headers({ "x-ratelimit-limit": limit, "x-ratelimit-remaining": remaining, "x-ratelimit-reset": reset });
    if (granted) return;
    reply.header("retry-after", Math.ceil(leftMs / 1000));
    throw new Rejection(429, `more than ${limit} requests a minute ${what}`);
  }

  /** Each limit comes before the work that it guards. */
  async function admit(request: Request, reply: FastifyReply, { kind }: Manner): Promise<Hook> {
    const limits = instance.config.webhooks;
    charge(reply, byClient.take(clientOf(request.ip), limits.requests_per_minute), "from this address");
    if (!instance.relay) throw new StoreFailure(instance.storeTrouble());
    const hook = await hooks.find(request.params.token, store);
    if (hook?.kind !== kind) throw unknownToken();
    const limit = kind === "widget" ? limits.widget_posts_per_minute : limits.posts_per_minute;
    charge(reply, byHook.take(hook.id, limit), "to this hook");
    if (hook.declaration?.kind === "widget" && !hook.declaration.enabled) throw new Rejection(403, "widget_invisible");
    if (!(await hooks.hasRooms(hook, store)))
      throw new Rejection(503, "this hook's rooms are not in the configuration");
    return hook;
  }

  async function withCall(request: Request, hook: Hook, act: (call: Call) => Promise<unknown>): Promise<unknown> {
    const limits = instance.config.webhooks;
    const maxBytes = hook.kind === "widget" ? LARGEST_SNAPSHOT : limits.max_size;
    const header = (name: string): string | undefined => request.headers[name.toLowerCase()]?.toString() || undefined;
    const ticket = bulk.ticket(hook.id, limits.timeout);
    try {
      const bytes = await readBody(request.raw, maxBytes, limits.timeout, ticket);
      return await act({ hook, account: accountOf(hook), store, clock, limits, resolve, bytes, header, ticket });
    } finally {
      ticket.release();
    }
  }

  function rejectionOf(error: unknown): Rejection {
    if (error instanceof Rejection) return error;
    log.warn(problemOf(error), "a hook's request was not taken");
    return new Rejection(error instanceof StoreFailure ? 503 : 500, "not stored; send it again");
  }

  const answering =
    (manner: Manner, act: (requests: Requests, call: Call, request: Request) => Promise<unknown>) =>
    async (request: Request, reply: FastifyReply): Promise<unknown> => {
      try {
        const hook = await admit(request, reply, manner);
        // The readers of all the shapes are loaded only once somebody needs them.
        return await withCall(request, hook, async (call) => act(await import("./requests.ts"), call, request));
      } catch (error) {
        const rejection = rejectionOf(error);
        if (rejection.status === 503) reply.header("retry-after", RETRY_AFTER_S);
        hangUpSoon(request.raw);
        return manner.refuse(rejection, reply.code(rejection.status));
      }
    };

  const receipt = (id: string | undefined, { query }: Request): object =>
    // Senders written for Discord ask with `wait` for the id, and look for it at the top.
    id === undefined ? { success: true } : { success: true, messageId: id, message: { id }, ...(query.wait && { id }) };
  const receipted = (act: (requests: Requests, call: Call, id: string) => Promise<string | undefined>) =>
    answering(PLAIN, async (requests, call, request) =>
      receipt(await act(requests, call, request.params.id ?? ""), request),
    );

  const post = receipted((it, call) => it.post(call, false));
  const postAsSlack = answering(SLACK, (it, call) => it.post(call, true).then(() => "ok"));
  const postFromService = receipted((it, call, service) => it.postFromService(call, service));
  const edit = receipted((it, call, id) => it.edit(call, id));
  const remove = receipted((it, call, id) => it.remove(call, id));
  const showSnapshot = answering(WIDGET, (it, call) => it.showSnapshot(call));

  app.register(async (scope) => {
    // A body is read only once its request has been admitted.
    scope.removeAllContentTypeParsers();
    scope.addContentTypeParser("*", (_request, _payload, done) => done(null));
    for (const url of ["/hook/:token", "/hook/:token/"]) scope.post(url, post);
    scope.post("/hook/:token/slack", postAsSlack);
    scope.post("/hook/:token/:id", postFromService);
    scope.patch("/hook/:token/messages/:id", edit);
    scope.delete("/hook/:token/messages/:id", remove);
    scope.post("/widget/:token", showSnapshot);
  });
}
