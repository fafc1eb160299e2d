import { AsyncLocalStorage } from "node:async_hooks";
import {
  type FetchFunction,
  type Logger,
  LogLevel,
  WebAPIPlatformError,
  WebClient,
  type WebClientOptions,
} from "@slack/web-api";
import type { z } from "zod";
import type { Host } from "../../src/envelope/host.ts";
import { Deadline } from "../../src/lib/deadline.ts";
import { ServerClock } from "../../src/lib/server-clock.ts";
import { apiFailure, harmless, statusFailure, unreadable } from "./errors.ts";
import { exchange, textOf } from "./http.ts";
import type { Scope } from "./manifest.ts";
import { type Method, type Priority, RateLimit } from "./rate-limit.ts";
import type { SlackSettings } from "./settings.ts";
import type { Timing } from "./timing.ts";

type At<Tree, Path> = Path extends `${infer Head extends keyof Tree & string}.${infer Rest}`
  ? At<Tree[Head], Rest>
  : Tree[Path & keyof Tree];

/** A method's arguments, as the library declares them. */
export type Arguments<M extends Method> = At<WebClient, M> extends (args: infer A) => unknown ? NonNullable<A> : never;

const nothing = (): void => {};

/** The libraries' own lines quote payloads. Whatever matters in them reaches us as an error. */
export const silentLogger: Logger = {
  debug: nothing,
  info: nothing,
  warn: nothing,
  error: nothing,
  setLevel: nothing,
  setName: nothing,
  getLevel: () => LogLevel.ERROR,
};

/** `WebClient` takes no signal, so it travels beside the call. */
const currentSignal = new AsyncLocalStorage<AbortSignal>();

/** The Web API for one token. Everything that it throws is a `Failure`. */
export class WebApi {
  readonly serverClock: ServerClock;
  /** As of the latest answer. */
  #scopes: readonly string[] | undefined;
  readonly #limits = new Map<Method, RateLimit>();
  readonly #client: WebClient;
  readonly #settings: SlackSettings;
  readonly #host: Host;
  readonly #timing: Timing;

  constructor(token: string, settings: SlackSettings, host: Host, timing: Timing) {
    this.#settings = settings;
    this.#host = host;
    this.#timing = timing;
    this.serverClock = new ServerClock(host.clock);
    this.#client = new WebClient(token, this.clientOptions());
  }

  /** For every client that a library makes: our address and network, and no retries. A new object, as they change it. */
  clientOptions(signal?: AbortSignal): WebClientOptions {
    return {
      slackApiUrl: this.#settings.api_url,
      fetch: (url, init) => this.#fetch(signal ?? currentSignal.getStore(), url, init),
      retryConfig: { retries: 0 },
      rejectRateLimitedCalls: true,
      maxRequestConcurrency: Number.POSITIVE_INFINITY,
      logger: silentLogger,
    };
  }

  /** False until Slack has said which scopes there are. */
  lacks(scope: Scope): boolean {
    return this.#scopes?.includes(scope) === false;
  }

  /** Makes one request, and leaves every failure to the caller. */
  async write<M extends Method, T>(
    method: M,
    args: Arguments<M>,
    answer: z.ZodType<T>,
    signal: AbortSignal,
  ): Promise<T> {
    await this.#limit(method).pace(signal).catch(throwHarmless);
    return this.#call(method, args, answer, signal);
  }

  /** For requests that show nothing: waits out rate limits. */
  read<M extends Method, T>(
    method: M,
    args: Arguments<M>,
    answer: z.ZodType<T>,
    signal: AbortSignal,
    priority: Priority = "routine",
  ): Promise<T> {
    const call = (): Promise<T> => this.#call(method, args, answer, signal);
    return this.#limit(method).waitOut(call, priority, signal).catch(throwHarmless);
  }

  #limit(method: Method): RateLimit {
    const limit = this.#limits.get(method) ?? new RateLimit(method, this.#settings.pacing !== false, this.#host);
    this.#limits.set(method, limit);
    return limit;
  }

  async #call<T>(method: Method, args: object, answer: z.ZodType<T>, signal: AbortSignal): Promise<T> {
    const result = await currentSignal
      .run(signal, () => this.#client.apiCall(method, { ...args }))
      .catch((error: unknown) => {
        if (error instanceof WebAPIPlatformError) this.#scopes = error.data.response_metadata?.scopes ?? this.#scopes;
        throw apiFailure(error, method);
      });
    this.#scopes = result.response_metadata?.scopes ?? this.#scopes;
    const parsed = answer.safeParse(result);
    if (!parsed.success) throw unreadable(method);
    return parsed.data;
  }

  async #fetch(signal: AbortSignal | undefined, ...[url, init]: Parameters<FetchFunction>): ReturnType<FetchFunction> {
    const askedAt = this.#host.clock.monotonic();
    const deadline = new Deadline(this.#timing.silenceMs, signal);
    const options = { method: "POST", headers: init?.headers, body: String(init?.body ?? "") };
    const { statusCode, headers, text } = await exchange(
      { host: this.#host, timing: this.#timing },
      url,
      options,
      deadline,
    )
      .then(async (answer) => ({ ...answer, text: await textOf(answer.body) }))
      .finally(() => deadline.clear());
    const method = String(url).slice(String(url).lastIndexOf("/") + 1);
    if (statusCode !== 200) throw statusFailure(method, statusCode, headers["retry-after"], text);
    // The library would take a body that is not JSON for the name of an error.
    if (!/^\s*\{/.test(text)) throw unreadable(method);
    const header = (name: string): string | undefined => headers[name]?.toString();
    this.serverClock.heard(header("date"), askedAt);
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
}

function throwHarmless(error: unknown): never {
  throw harmless(error);
}
