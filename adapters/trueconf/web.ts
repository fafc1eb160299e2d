import { type Dispatcher, request as undiciRequest } from "undici";
import { Failure } from "../../src/envelope/failure.ts";
import type { Host } from "../../src/envelope/host.ts";
import { Deadline } from "../../src/lib/deadline.ts";
import { parseJson } from "../../src/lib/json.ts";
import { readAtMost } from "../../src/lib/public-web.ts";
import { outageOf, transportFailure } from "../../src/lib/transport.ts";
import { repeatable } from "./errors.ts";
import { ownError } from "./frames.ts";

export interface WebResponse extends Dispatcher.ResponseData {
  /** It runs until the body is closed. */
  readonly deadline: Deadline;
}

export interface WebRequest extends Pick<Dispatcher.RequestOptions, "headers" | "body"> {
  readonly signal: AbortSignal;
  /** How long nothing may move, either way, and how long all of it may take if it is small. */
  readonly patienceMs: number;
  /** The size of an upload. */
  readonly bytes?: number;
}

const LARGEST_JSON_BYTES = 100_000;

export type Web = ReturnType<typeof createWeb>;

/** The server's HTTP side. No request to it has a visible effect, and none follows a redirect. */
export function createWeb(url: URL, host: Host) {
  /** The address of one of the server's paths, below any prefix that the configured one has. */
  const at = (path: string): string => url.origin + url.pathname.replace(/\/$/, "") + path;
  const interruption = (error: unknown): Failure => repeatable(transportFailure(error, url.host));

  /** A POST when there is a body. Throws "retry" where the server, or a proxy before it, says "not now". */
  async function request(address: string, { patienceMs, bytes = 0, ...options }: WebRequest): Promise<WebResponse> {
    const deadline = new Deadline(patienceMs, options.signal);
    deadline.allowFor(bytes);
    const answer = await undiciRequest(address, {
      ...options,
      signal: deadline.signal,
      method: options.body ? "POST" : "GET",
      dispatcher: host.network.dispatcher,
      headersTimeout: patienceMs,
      bodyTimeout: patienceMs,
    }).catch((error: unknown) => {
      deadline.clear();
      throw interruption(error);
    });
    const response = { ...answer, deadline };
    const { statusCode, headers, body } = response;
    body.once("close", () => deadline.clear());
    if (statusCode < 500 && statusCode !== 429 && statusCode !== 408) return response;
    const isOwn = ownError.safeParse(await json(response).catch(() => {})).success;
    throw unavailable(statusCode, Number(headers["retry-after"]) * 1000 || undefined, isOwn);
  }

  /** Undefined when the body is something else, such as a proxy's page. */
  async function json({ body }: WebResponse): Promise<unknown> {
    const bytes = await readAtMost(body, LARGEST_JSON_BYTES).catch((error) => Promise.reject(interruption(error)));
    return bytes && parseJson(bytes.toString());
  }

  function unavailable(status: number, retryAfterMs?: number, isOwn = false): Failure {
    const cure = "Check that TrueConf Server and its Bridge service are running.";
    const outage = outageOf(status, isOwn);
    return new Failure("retry", `${url.host} answered with HTTP ${status}`, { cure, retryAfterMs, outage });
  }

  /** For an answer that the Chatbot Connector would not give. */
  function notTrueconf(status: number): Failure {
    return new Failure("retry", `${url.host} does not answer as TrueConf's chat bot API does (HTTP ${status})`, {
      cure: "Set url to the web address of TrueConf Server 5.5 or later, or to http://HOST:4309. Redirects are not followed.",
      outage: "likely",
    });
  }

  return { url, at, request, json, interruption, unavailable, notTrueconf };
}
