import { FetchHttpApi } from "matrix-js-sdk/lib/http-api/fetch.js";
import type { HttpApiEvent, HttpApiEventHandlerMap } from "matrix-js-sdk/lib/http-api/interface.js";
import { Method } from "matrix-js-sdk/lib/http-api/method.js";
import { TypedEventEmitter } from "matrix-js-sdk/lib/models/typed-event-emitter.js";
import type { QueryDict } from "matrix-js-sdk/lib/utils.js";
import type { z } from "zod";
import { Failure } from "../../src/envelope/failure.ts";
import type { Network } from "../../src/envelope/host.ts";
import { CHECK_THE_URL, failureOf } from "./errors.ts";

export interface Request {
  readonly signal: AbortSignal;
  readonly query?: QueryDict;
  readonly body?: object;
  readonly timeoutMs?: number;
  /** Is told the server's `Date` header. */
  readonly onDate?: (date: string | null) => void;
}

/** A path with every value percent-encoded. */
export const path = (parts: TemplateStringsArray, ...values: string[]): string =>
  String.raw(parts, ...values.map((value) => encodeURIComponent(value.toWellFormed())));

/** Synapse answers 500 to half a surrogate pair, every time, and some servers' databases refuse NUL. */
export function serialise(body: object): string {
  const json = JSON.stringify(body);
  if (!/\\u(0000|d[89a-f])/.test(json)) return json;
  return JSON.stringify(body, (_, value: unknown) =>
    typeof value === "string" ? value.toWellFormed().replaceAll("\0", "") : value,
  );
}

interface SdkRequest {
  readonly method: Method;
  readonly headers: Record<string, string>;
  readonly body?: string;
}

const UNHEARD = new TypedEventEmitter<HttpApiEvent, HttpApiEventHandlerMap>();

/** The client-server API, under `/_matrix/client`. It retries nothing, and throws only failures. */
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

  get<T>(target: string, answer: z.ZodType<T>, request: Request): Promise<T> {
    return this.#call(Method.Get, target, answer, request);
  }

  post<T>(target: string, answer: z.ZodType<T>, request: Request): Promise<T> {
    return this.#call(Method.Post, target, answer, request);
  }

  /** Every request with a visible effect in a room is a PUT. */
  put<T>(target: string, answer: z.ZodType<T>, request: Request): Promise<T> {
    return this.#call(Method.Put, target, answer, request);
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

  async #call<T>(method: Method, target: string, answer: z.ZodType<T>, request: Request): Promise<T> {
    const attempt = { peer: this.peer, isWrite: method === Method.Put };
    const { controller, release } = this.track(request.signal);
    const timeUp = (): void => controller.abort(new DOMException("The time limit passed", "TimeoutError"));
    const timer = setTimeout(timeUp, request.timeoutMs ?? this.#timeoutMs);
    try {
      const parsed = answer.safeParse(await this.#exchange(method, target, request, controller.signal));
      if (parsed.success) return parsed.data;
      throw new Failure("unknown", `${this.peer} did not answer as a Matrix homeserver does`, {
        cure: CHECK_THE_URL,
        outage: "likely",
      });
    } catch (error) {
      throw failureOf(error, attempt);
    } finally {
      clearTimeout(timer);
      release();
    }
  }

  /**
   * The SDK stops watching its own signal once the headers arrive, and drops the cause of a network error.
   * So each request gets a `fetch` that keeps both.
   */
  async #exchange(method: Method, target: string, request: Request, signal: AbortSignal): Promise<unknown> {
    let networkError: unknown;
    const fetchFn: typeof fetch = async (url, init) => {
      try {
        const response = await this.#fetch(url as URL, { ...(init as SdkRequest), signal });
        request.onDate?.(response.headers.get("date"));
        return response;
      } catch (error) {
        networkError = error;
        throw error;
      }
    };
    const http = new FetchHttpApi(UNHEARD, { baseUrl: this.url, prefix: "/_matrix/client", onlyData: true, fetchFn });
    const body = request.body && serialise(request.body);
    // Some firewalls turn away a request that names no client.
    const headers = {
      "User-Agent": "chatspan",
      ...this.authorization,
      ...(body && { "Content-Type": "application/json" }),
    };
    try {
      return await http.request(method, target, request.query, body, { headers, priority: undefined });
    } catch (error) {
      const isNotJson = error instanceof SyntaxError;
      if (isNotJson) return undefined;
      throw networkError ?? error;
    }
  }

  /**
   * As much of `fetch` as the SDK uses, at a fraction of its cost. It follows no redirect, since one could carry a
   * password or a message to another host.
   */
  async #fetch(url: URL, { method, headers, body, signal }: SdkRequest & { signal: AbortSignal }): Promise<Response> {
    const target = { origin: url.origin, path: url.pathname + url.search };
    const answer = await this.#network.dispatcher.request({ ...target, method, headers, body, signal });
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
