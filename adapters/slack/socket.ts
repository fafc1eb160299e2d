import type { Duplex } from "node:stream";
import { SocketModeClient } from "@slack/socket-mode";
import type { Dispatcher } from "undici";
import { z } from "zod";
import { Failure } from "../../src/envelope/failure.ts";
import { parseJson } from "../../src/lib/json.ts";
import { errorCode } from "../../src/lib/transport.ts";
import { within } from "../../src/lib/waits.ts";
import type { Context } from "./account.ts";
import { silentLogger } from "./api.ts";
import { apiFailure, harmless } from "./errors.ts";
import { maybe, word } from "./schemas.ts";

const frameSchema = z.union([
  z.object({ envelope_id: word, payload: z.unknown().optional(), retry_attempt: maybe(z.number()) }),
  z.object({ type: z.literal("hello"), num_connections: maybe(z.number()) }),
  z.object({ type: z.literal("disconnect"), reason: maybe(word) }),
]);

export interface SocketHandlers {
  /** Called before any payload, with the number of sockets that the app has open. */
  hello(connections: number): void;
  /** The payload is acknowledged if this resolves. */
  payload(payload: unknown, isFirstTry: boolean): Promise<void>;
  /** A frame that cannot be read may have been an event. */
  garbled?(): void;
}

/** What the dispatcher learns of a connection, and the library does not pass on. */
interface Wire {
  stream?: Duplex;
  error?: Error;
}

/**
 * One Socket Mode connection, with the library's handshake and ping watchdog. Its reconnecting is off, since a
 * failure there is an unhandled rejection; and frames are read here, since it would close on a mere warning.
 */
export class Socket extends SocketModeClient {
  readonly #ending = Promise.withResolvers<string>();
  readonly #closing: AbortController;
  readonly #wire: Wire;
  readonly #context: Context;
  readonly #handlers: SocketHandlers;

  constructor(appToken: string, context: Context, handlers: SocketHandlers) {
    const closing = new AbortController();
    const wire: Wire = {};
    const pingTimeoutMs = context.settings.ping_timeout * 1000;
    super({
      appToken,
      autoReconnectEnabled: false,
      clientPingTimeout: pingTimeoutMs,
      serverPingTimeout: Math.max(30_000, pingTimeoutMs),
      clientOptions: context.api.clientOptions(closing.signal),
      dispatcher: context.host.network.dispatcher.compose(watching(wire)),
      logger: silentLogger,
    });
    this.#closing = closing;
    this.#wire = wire;
    this.#context = context;
    this.#handlers = handlers;
    this.on("disconnected", () => {
      closing.abort();
      // The library leaves the TCP connection of a foreign dispatcher open, and so does Slack.
      wire.stream?.destroy();
      this.#ending.resolve("closed");
    });
  }

  /** Slack's reason for wanting this socket closed, or "closed" if it went without one. */
  get ending(): Promise<string> {
    return this.#ending.promise;
  }

  get isClosed(): boolean {
    return this.#closing.signal.aborted;
  }

  /** Resolves on Slack's greeting, or on its refusal, which `ending` then gives. */
  async open(): Promise<void> {
    const { host, timing } = this.#context;
    const started = this.start().catch((error: unknown) => {
      throw harmless(apiFailure(this.#wire.error ?? error, "apps.connections.open"));
    });
    const refused = this.ending.then(async (reason) => (reason === "closed" ? started : reason));
    if (!(await within(Promise.race([started, refused]), timing.silenceMs, host.clock))) {
      throw new Failure("retry", "Slack did not answer on its socket", { cure: "Let WebSockets through the proxy." });
    }
  }

  close(): void {
    if (this.isClosed) return;
    this.#closing.abort();
    void this.disconnect();
    const { stream } = this.#wire;
    stream?.end(() => stream.destroy());
  }

  closeAfter(ms: number): void {
    const close = (): void => this.close();
    this.#context.host.clock.sleep(ms, this.#closing.signal).then(close, close);
  }

  protected override async onWebSocketMessage(data: string | ArrayBuffer, isBinary: boolean): Promise<void> {
    const frame = frameSchema.safeParse(parseJson(String(data))).data;
    const { log } = this.#context.host;
    if (!frame) {
      log.warn({}, "Skipped a malformed or unknown Slack frame");
      return this.#handlers.garbled?.();
    }
    if ("envelope_id" in frame) {
      const acknowledge = (): void => this.websocket?.send(JSON.stringify({ envelope_id: frame.envelope_id }), ignore);
      // There is no way to refuse an event but silence, after which Slack sends it again.
      return this.#handlers.payload(frame.payload, frame.retry_attempt === 0).then(acknowledge, (error: unknown) => {
        log.debug({ error: errorCode(error) }, "A Slack event was left unacknowledged");
      });
    }
    if (frame.type === "disconnect") return this.#ending.resolve(frame.reason ?? "no reason");
    this.#handlers.hello(frame.num_connections ?? 1);
    return super.onWebSocketMessage(data, isBinary);
  }
}

const ignore = (): void => {};

const watching =
  (wire: Wire): Dispatcher.DispatcherComposeInterceptor =>
  (dispatch) =>
  (options, handler) =>
    dispatch(options, {
      onRequestStart: (...args) => handler.onRequestStart?.(...args),
      onResponseStart: (...args) => handler.onResponseStart?.(...args),
      onResponseData: (...args) => handler.onResponseData?.(...args),
      onResponseEnd: (...args) => handler.onResponseEnd?.(...args),
      onResponseError(controller, error) {
        wire.error = error;
        handler.onResponseError?.(controller, error);
      },
      onRequestUpgrade(controller, status, headers, stream) {
        wire.stream = stream;
        handler.onRequestUpgrade?.(controller, status, headers, stream);
      },
    });
