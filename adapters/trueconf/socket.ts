import { setImmediate as nextTurn } from "node:timers/promises";
import { WebSocket } from "ws";
import { Failure } from "../../src/envelope/failure.ts";
import type { Host } from "../../src/envelope/host.ts";
import { parseJson } from "../../src/lib/json.ts";
import { notConnected, ServerError, silence } from "./errors.ts";
import { errorCode, frame } from "./frames.ts";
import type { Web } from "./web.ts";

export interface Notification {
  /** Empty for a frame that is malformed. */
  readonly method: string;
  readonly payload: unknown;
  /** Marks a message as read, so that it is not replayed. Call it once. */
  acknowledge(): void;
}

interface RequestLimits {
  readonly timeoutMs: number;
  readonly signal?: AbortSignal;
}

const CLOSE_TIMEOUT_MS = 1000;
/** It is awaited like a response, under an id that no request has. */
const HANDSHAKE = 0;

/** One WebSocket: pairs requests with their responses, and holds notifications until somebody listens. */
export class Socket {
  /** The `Date` header of the handshake. */
  date: string | undefined;
  readonly #ws: WebSocket;
  readonly #host: Host;
  readonly #backlogLimit: number;
  readonly #ended = new AbortController();
  readonly #pending = new Map<number, (outcome: unknown) => void>();
  #listener: ((notification: Notification) => void) | undefined;
  #held: Notification[] = [];
  #lastId = 0;
  #unacknowledged = 0;
  #hasOverflowed = false;
  #isAlive = true;

  constructor(web: Web, host: Host, backlogLimit: number) {
    const url = web.at("/websocket/chat_bot/");
    const options = { agent: host.network.socketAgent(url), perMessageDeflate: false, closeTimeout: CLOSE_TIMEOUT_MS };
    this.#host = host;
    this.#backlogLimit = backlogLimit;
    this.#ws = new WebSocket(url, "json.v1", options)
      .on("upgrade", ({ headers }) => {
        this.date = headers.date;
      })
      .on("unexpected-response", (_request, { statusCode = 0 }) =>
        this.fail(statusCode >= 500 ? web.unavailable(statusCode) : web.notTrueconf(statusCode)),
      )
      .on("error", (error) => this.fail(web.interruption(error)))
      .on("close", (code) => this.fail(silence("retry", `the connection to TrueConf closed (code ${code})`)))
      .on("pong", () => {
        this.#isAlive = true;
      })
      .on("message", (data) => this.#receive(String(data)));
  }

  /** Aborts, with a `Failure` as its reason, when the connection is over. */
  get ended(): AbortSignal {
    return this.#ended.signal;
  }

  async opened(limits: RequestLimits): Promise<void> {
    this.#ws.once("open", () => this.#pending.get(HANDSHAKE)?.(undefined));
    await this.#outcome(HANDSHAKE, "the handshake", limits).catch((error: unknown) => {
      throw this.ended.reason ?? error;
    });
  }

  /** Throws "retry" if the request was never written, and "unknown" if it was and no response came. */
  async request(method: string, payload: object, limits: RequestLimits): Promise<unknown> {
    if (this.#ws.readyState !== WebSocket.OPEN) throw notConnected();
    if (limits.signal?.aborted) throw new Failure("retry", `${method} was cancelled`);
    const id = ++this.#lastId;
    this.#ws.send(JSON.stringify({ type: 1, id, method, payload }));
    const response = await this.#outcome(id, method, limits);
    const hasCode = typeof response === "object" && response !== null && "errorCode" in response;
    const code = hasCode ? errorCode.parse(response.errorCode) : 0;
    if (code !== 0) throw new ServerError(code, { method, namesChat: "chatId" in payload });
    return response;
  }

  /** Starts with what has been held. Without a listener, notifications are held again. */
  listen(listener: ((notification: Notification) => void) | undefined): void {
    this.#listener = listener;
    if (listener) for (const notification of this.#held.splice(0)) listener(notification);
  }

  /** Ends the connection if an interval passes with no sign of life after a ping. */
  async watch(intervalMs: number): Promise<void> {
    while (this.#isAlive) {
      this.#isAlive = false;
      this.#ws.ping();
      await this.#host.clock.sleep(intervalMs, this.ended).catch(() => {});
      // After a busy spell the timer comes first, though the pong may be waiting to be read.
      await nextTurn();
      if (this.ended.aborted) return;
    }
    this.fail(silence("retry", "TrueConf stopped answering pings"));
  }

  fail(failure: Failure): void {
    if (this.#end(failure)) this.#ws.terminate();
  }

  /** Lets the acknowledgements that are on their way arrive. */
  async close(): Promise<void> {
    if (!this.#end(new Failure("retry", "disconnected from TrueConf"))) return;
    await new Promise((resolve) => this.#ws.once("close", resolve).close(1000));
  }

  #end(failure: Failure): boolean {
    if (this.ended.aborted) return false;
    this.#ended.abort(failure);
    this.#held = [];
    for (const settle of this.#pending.values()) settle(silence("unknown", failure.reason));
    return true;
  }

  #outcome(id: number, what: string, { timeoutMs, signal }: RequestLimits): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const settle = (outcome: unknown): void => {
        this.#pending.delete(id);
        clearTimeout(timer);
        signal?.removeEventListener("abort", cancel);
        if (outcome instanceof Failure) reject(outcome);
        else resolve(outcome);
      };
      const cancel = (): void => settle(new Failure("unknown", `${what} was cancelled`));
      const timer = setTimeout(() => settle(silence("unknown", `TrueConf did not answer ${what}`)), timeoutMs);
      signal?.addEventListener("abort", cancel);
      this.#pending.set(id, settle);
      if (signal?.aborted) cancel();
    });
  }

  #receive(text: string): void {
    if (this.ended.aborted) return;
    this.#isAlive = true;
    const { data } = frame.safeParse(parseJson(text));
    if (!data) this.#listener?.({ method: "", payload: undefined, acknowledge() {} });
    else if (data.type === 2) this.#pending.get(Number(data.id))?.(data.payload);
    else this.#notify(data.id, data.method ?? "", data.payload);
  }

  /**
   * Reading cannot pause, since responses share the socket. So beyond the limit notifications are dropped
   * unacknowledged, and once the backlog is done the connection is ended, which brings on a replay and a catch-up.
   */
  #notify(id: number | string, method: string, payload: unknown): void {
    this.#hasOverflowed ||= this.#unacknowledged >= this.#backlogLimit;
    if (this.#hasOverflowed) return;
    this.#unacknowledged++;
    const acknowledge = (): void => {
      if (this.ended.aborted) return;
      this.#ws.send(JSON.stringify({ type: 2, id }));
      if (--this.#unacknowledged > 0 || !this.#hasOverflowed) return;
      this.#end(new Failure("retry", "TrueConf sent events faster than they could be stored"));
      this.#ws.close(1000);
    };
    if (this.#listener) this.#listener({ method, payload, acknowledge });
    else this.#held.push({ method, payload, acknowledge });
  }
}
