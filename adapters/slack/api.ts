import { AsyncLocalStorage } from "node:async_hooks";
import type { Readable } from "node:stream";
import {
  type FetchFunction,
  type Logger,
  LogLevel,
  WebAPIPlatformError,
  WebClient,
  type WebClientOptions,
} from "@slack/web-api";
import { type Dispatcher, request } from "undici";
import type { z } from "zod";
import { Failure } from "../../src/envelope/failure.ts";
import type { Host } from "../../src/envelope/host.ts";
import { Deadline } from "../../src/lib/deadline.ts";
import { readAtMost } from "../../src/lib/public-web.ts";
import { ServerClock } from "../../src/lib/server-clock.ts";
import { apiFailure, statusFailure, throwHarmless, unreadable } from "./errors.ts";
import type { Scope } from "./manifest.ts";
import { createRateLimit, type Method, type Priority, type RateLimit } from "./rate-limit.ts";
import type { SlackSettings, Timing } from "./settings.ts";

type At<Tree, Path> = Path extends `${infer Head extends keyof Tree & string}.${infer Rest}`
  ? At<Tree[Head], Rest>
  : Tree[Path & keyof Tree];

/** A method's arguments, as the library declares them. */
export type Arguments<M extends Method> = At<WebClient, M> extends (args: infer A) => unknown ? NonNullable<A> : never;

type Request = Pick<Dispatcher.RequestOptions, "method" | "headers" | "body">;

const LARGEST_ANSWER = 64 * 2 ** 20;

/** The libraries' own lines quote payloads. Whatever matters in them reaches us as an error. */
export const silentLogger: Logger = {
  debug() {},
  info() {},
  warn() {},
  error() {},
  setLevel() {},
  setName() {},
  getLevel: () => LogLevel.ERROR,
};

/** `WebClient` takes no signal, so it travels beside the call. */
const currentSignal = new AsyncLocalStorage<AbortSignal>();

/** The Web API for one token. Everything that it throws is a `Failure`. */
export function createWebApi(token: string, settings: SlackSettings, host: Host, timing: Timing) {
  const serverClock = new ServerClock(host.clock);
  /** As of the latest answer. */
  let scopes: readonly string[] | undefined;
  const limits = new Map<Method, RateLimit>();
  const client = new WebClient(token, clientOptions());

  /** For every client that a library makes: our address and network, and no retries. A new object, as they change it. */
  function clientOptions(signal?: AbortSignal): WebClientOptions {
    return {
      slackApiUrl: settings.api_url,
      fetch: (url, init) => fetchWith(signal ?? currentSignal.getStore(), url, init),
      retryConfig: { retries: 0 },
      rejectRateLimitedCalls: true,
      maxRequestConcurrency: Number.POSITIVE_INFINITY,
      logger: silentLogger,
    };
  }

  function limitOf(method: Method): RateLimit {
    const limit = limits.get(method) ?? createRateLimit(method, settings.pacing !== false, host);
    limits.set(method, limit);
    return limit;
  }

  async function callOnce<T>(method: Method, args: object, answer: z.ZodType<T>, signal: AbortSignal): Promise<T> {
    const result = await currentSignal
      .run(signal, () => client.apiCall(method, { ...args }))
      .catch((error: unknown) => {
        if (error instanceof WebAPIPlatformError) scopes = error.data.response_metadata?.scopes ?? scopes;
        throw apiFailure(error, method);
      });
    scopes = result.response_metadata?.scopes ?? scopes;
    const parsed = answer.safeParse(result);
    if (!parsed.success) throw unreadable(method);
    return parsed.data;
  }

  /** One request through the account's network. A transfer whose deadline is far off still may not fall silent. */
  function exchange(url: string | URL, options: Request, { signal }: Deadline): Promise<Dispatcher.ResponseData> {
    const timeouts = { headersTimeout: timing.silenceMs, bodyTimeout: timing.silenceMs };
    return request(url, { ...options, ...timeouts, dispatcher: host.network.dispatcher, signal });
  }

  async function fetchWith(
    signal: AbortSignal | undefined,
    ...[url, init]: Parameters<FetchFunction>
  ): ReturnType<FetchFunction> {
    const askedAt = host.clock.monotonic();
    const deadline = new Deadline(timing.silenceMs, signal);
    const options = { method: "POST", headers: init?.headers, body: String(init?.body ?? "") };
    const { statusCode, headers, text } = await exchange(url, options, deadline)
      .then(async (answer) => ({ ...answer, text: await textOf(answer.body) }))
      .finally(() => deadline.clear());
    const method = String(url).slice(String(url).lastIndexOf("/") + 1);
    if (statusCode !== 200) throw statusFailure(method, statusCode, headers["retry-after"], text);
    // The library would take a body that is not JSON for the name of an error.
    if (!/^\s*\{/.test(text)) throw unreadable(method);
    const header = (name: string): string | undefined => headers[name]?.toString();
    serverClock.heard(header("date"), askedAt);
    return {
      ok: true,
      status: statusCode,
      statusText: "OK",
      url: String(url),
      headers: {
        get: (name) => header(name) ?? null,
        entries: () => Object.entries(headers).map(([name, value]) => [name, String(value)]),
      },
      text: async () => text,
      json: async () => JSON.parse(text),
      arrayBuffer: () => new Blob([text]).arrayBuffer(),
    };
  }

  return {
    serverClock,
    clientOptions,
    exchange,
    /** False until Slack has said which scopes there are. */
    lacks(scope: Scope): boolean {
      return scopes?.includes(scope) === false;
    },

    /** Makes one request, and leaves every failure to the caller. */
    async write<M extends Method, T>(
      method: M,
      args: Arguments<M>,
      answer: z.ZodType<T>,
      signal: AbortSignal,
    ): Promise<T> {
      await limitOf(method).pace(signal).catch(throwHarmless);
      return callOnce(method, args, answer, signal);
    },

    /** For requests that show nothing: waits out rate limits. */
    read<M extends Method, T>(
      method: M,
      args: Arguments<M>,
      answer: z.ZodType<T>,
      signal: AbortSignal,
      priority: Priority = "routine",
    ): Promise<T> {
      const call = (): Promise<T> => callOnce(method, args, answer, signal);
      return limitOf(method).waitOut(call, priority, signal).catch(throwHarmless);
    },
  };
}

export type WebApi = ReturnType<typeof createWebApi>;

export async function textOf(body: Readable): Promise<string> {
  const bytes = await readAtMost(body, LARGEST_ANSWER);
  if (!bytes) throw new Failure("unknown", "Slack's answer does not end", { outage: "likely" });
  return bytes.toString();
}
