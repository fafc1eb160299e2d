import { MatrixClient } from "matrix-js-sdk/lib/client.js";
import { FetchHttpApi } from "matrix-js-sdk/lib/http-api/fetch.js";
import type { HttpApiEvent, HttpApiEventHandlerMap } from "matrix-js-sdk/lib/http-api/interface.js";
import { Method } from "matrix-js-sdk/lib/http-api/method.js";
import type { Logger } from "matrix-js-sdk/lib/logger.js";
import { TypedEventEmitter } from "matrix-js-sdk/lib/models/typed-event-emitter.js";
import type { QueryDict } from "matrix-js-sdk/lib/utils.js";
import type { z } from "zod";
import { Failure } from "../../src/envelope/failure.ts";
import type { Network } from "../../src/envelope/host.ts";
import { CHECK_THE_URL, failureOf } from "./errors.ts";

interface Call {
  readonly signal: AbortSignal;
  /** The user that an application service acts as. */
  readonly as?: string;
  readonly timeoutMs?: number;
  /** Is told the server's `Date` header. */
  readonly onDate?: (date: string | null) => void;
}

interface Request extends Call {
  readonly query?: QueryDict;
  readonly body?: object;
}

/** The libraries' own lines can name any room and user. What matters comes back as a result or an error. */
export const SILENT: Logger = { trace() {}, debug() {}, info() {}, warn() {}, error() {}, getChild: () => SILENT };

/** A path with every value percent-encoded. */
export const path = (parts: TemplateStringsArray, ...values: string[]): string =>
  String.raw(parts, ...values.map((value) => encodeURIComponent(value.toWellFormed())));

/** Synapse answers 500 to half a surrogate pair, every time, and some servers' databases refuse NUL. */
function wellFormed(json: string): string {
  if (!/\\u(0000|d[89a-f])/.test(json)) return json;
  return JSON.stringify(JSON.parse(json), (_, value: unknown) =>
    typeof value === "string" ? value.toWellFormed().replaceAll("\0", "") : value,
  );
}

export const serialise = (body: object): string => wellFormed(JSON.stringify(body));

interface SdkRequest {
  readonly method: Method;
  readonly headers: Record<string, string>;
  readonly body?: string | Uint8Array;
}

const UNHEARD = new TypedEventEmitter<HttpApiEvent, HttpApiEventHandlerMap>();

/**
 * The client-server API. It retries nothing, and throws only failures. `call` is the usual way in. `get`, `post` and
 * `put` use the SDK's HTTP layer, for what its client cannot ask, or asks only through its own sync and send queue.
 */
export class Api {
  readonly url: string;
  /** How messages to the operator name the server. */
  readonly peer: string;
  token: string | undefined;
  readonly #network: Network;
  readonly #timeoutMs: number;
  readonly #inFlight = new Set<AbortController>();

  constructor(url: string, network: Network, timeoutMs: number) {
    this.url = url.replace(/\/+$/, "");
    this.peer = new URL(url).host;
    this.#network = network;
    this.#timeoutMs = timeoutMs;
  }

  get authorization(): Record<string, string> {
    return this.token === undefined ? {} : { Authorization: `Bearer ${this.token}` };
  }

  /** The client is made for one call, since its methods take no signal. It is never started, and holds no state. */
  call<T>(answer: z.ZodType<T>, call: Call, ask: (client: MatrixClient) => Promise<unknown>): Promise<T> {
    const user = call.as === undefined ? undefined : { userId: call.as, queryParams: { user_id: call.as } };
    const options = { baseUrl: this.url, logger: SILENT, disableVoip: true, ...user };
    return this.#exchange((fetchFn) => ask(new MatrixClient({ ...options, fetchFn })), answer, call);
  }

  get<T>(target: string, answer: z.ZodType<T>, request: Request): Promise<T> {
    return this.#request(Method.Get, target, answer, request);
  }

  post<T>(target: string, answer: z.ZodType<T>, request: Request): Promise<T> {
    return this.#request(Method.Post, target, answer, request);
  }

  /** Every request with a visible effect in a room is a PUT. */
  put<T>(target: string, answer: z.ZodType<T>, request: Request): Promise<T> {
    return this.#request(Method.Put, target, answer, request);
  }

  /** A controller that also aborts with `signal` and with `abortAll`, until it is released. */
  track(signal: AbortSignal): { controller: AbortController; release(): void } {
    const controller = new AbortController();
    const abort = (): void => controller.abort();
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort);
    this.#inFlight.add(controller);
    const release = (): void => {
      signal.removeEventListener("abort", abort);
      this.#inFlight.delete(controller);
    };
    return { controller, release };
  }

  abortAll(): void {
    for (const controller of this.#inFlight) controller.abort();
  }

  #request<T>(method: Method, target: string, answer: z.ZodType<T>, request: Request): Promise<T> {
    const query = { ...request.query, user_id: request.as };
    const body = request.body && JSON.stringify(request.body);
    const options = { headers: body ? { "Content-Type": "application/json" } : undefined, priority: undefined };
    const http = (fetchFn: typeof fetch) =>
      new FetchHttpApi(UNHEARD, { baseUrl: this.url, prefix: "/_matrix/client", onlyData: true, fetchFn });
    return this.#exchange((fetchFn) => http(fetchFn).request(method, target, query, body, options), answer, request);
  }

  /**
   * The SDK stops watching its own signal once the headers arrive, and drops the cause of a network error.
   * So each request gets a `fetch` that keeps both.
   */
  async #exchange<T>(ask: (fetchFn: typeof fetch) => Promise<unknown>, answer: z.ZodType<T>, call: Call): Promise<T> {
    const { controller, release } = this.track(call.signal);
    const timeUp = (): void => controller.abort(new DOMException("The time limit passed", "TimeoutError"));
    const timer = setTimeout(timeUp, call.timeoutMs ?? this.#timeoutMs);
    let isWrite = false;
    let networkError: unknown;
    const fetchFn: typeof fetch = async (url, init) => {
      isWrite = init?.method === Method.Put;
      try {
        const response = await this.#fetch(url as URL, init as SdkRequest, controller.signal);
        call.onDate?.(response.headers.get("date"));
        return response;
      } catch (error) {
        networkError = error;
        throw error;
      }
    };
    try {
      const json = await ask(fetchFn).catch((error: unknown) => {
        const isNotJson = error instanceof SyntaxError;
        if (!isNotJson) throw networkError ?? error;
      });
      const parsed = answer.safeParse(json);
      if (parsed.success) return parsed.data;
      throw new Failure("unknown", `${this.peer} did not answer as a Matrix homeserver does`, {
        cure: CHECK_THE_URL,
        outage: "likely",
      });
    } catch (error) {
      throw failureOf(error, { peer: this.peer, isWrite });
    } finally {
      clearTimeout(timer);
      release();
    }
  }

  /**
   * As much of `fetch` as the SDK uses, at a fraction of its cost. It follows no redirect, since one could carry a
   * password or a message to another host.
   */
  async #fetch(url: URL, { method, headers, body }: SdkRequest, signal: AbortSignal): Promise<Response> {
    const answer = await this.#network.dispatcher.request({
      origin: url.origin,
      path: url.pathname + url.search,
      method,
      // Some firewalls turn away a request that names no client.
      headers: { "User-Agent": "chatspan", ...this.authorization, ...headers },
      body: typeof body === "string" ? wellFormed(body) : body,
      signal,
    });
    const text = await answer.body.text();
    return {
      ok: answer.statusCode >= 200 && answer.statusCode < 300,
      status: answer.statusCode,
      headers: { get: (name) => answer.headers[name.toLowerCase()]?.toString() ?? null },
      text: async () => text,
      json: async () => JSON.parse(text),
    } as Response;
  }
}
