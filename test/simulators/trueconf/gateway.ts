import type { IncomingMessage } from "node:http";
import type { Duplex } from "node:stream";
import { type WebSocket, WebSocketServer } from "ws";
import { z } from "zod";
import type { BotRequest, Fault } from "../world.ts";
import { Connection } from "./connection.ts";
import { Code, Refusal, refuse } from "./errors.ts";
import { type Backend, describeRequest, METHODS } from "./methods.ts";
import type { Notifier } from "./notifier.ts";
import { atLeast, serverTime } from "./options.ts";

const CONNECTION_LIMIT = 128;
const ROUNDS_MS = 100;

const id = z.uint32();
const frame = z.union([
  z.strictObject({ type: z.literal(1), id, method: z.string(), payload: z.record(z.string(), z.unknown()).optional() }),
  z.strictObject({ type: z.literal(2), id }),
]);

const auth = z.strictObject({
  token: z.string(),
  tokenType: z.string(),
  receiveUnread: z.boolean().default(false),
  receiveSystemMessageEnvelopes: z.boolean().optional(),
});

/** TrueConf has no code for a rate limit. */
const FAULT_CODES = { unavailable: Code.internalError, "rate-limit": Code.connectionError, refuse: Code.wrongPayload };

function outcome(request: () => unknown): unknown {
  try {
    return request();
  } catch (error) {
    if (error instanceof z.ZodError) return { errorCode: Code.wrongPayload };
    if (error instanceof Refusal) return { errorCode: error.code };
    throw error;
  }
}

/** The chat bot WebSocket: framing, `auth`, and faults. */
export class Gateway {
  readonly #backend: Backend;
  readonly #notifier: Notifier;
  readonly #faultFor: (describe: () => BotRequest) => Fault | undefined;
  readonly #sockets = new WebSocketServer({
    noServer: true,
    handleProtocols: (all) => all.has("json.v1") && "json.v1",
  });
  readonly #rounds = setInterval(() => this.#makeRounds(), ROUNDS_MS).unref();

  constructor(backend: Backend, notifier: Notifier, faultFor: (describe: () => BotRequest) => Fault | undefined) {
    this.#backend = backend;
    this.#notifier = notifier;
    this.#faultFor = faultFor;
    this.#sockets.on("headers", (headers) => {
      const { settings } = backend;
      if (settings.quirks.datesUpgrade) headers.push(`Date: ${new Date(serverTime(settings)).toUTCString()}`);
    });
  }

  upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void {
    const reject = (status: string): void => void socket.on("error", () => {}).end(`HTTP/1.1 ${status}\r\n\r\n`);
    if (!/^\/websocket\/chat_bot\/?$/.test(request.url ?? "")) reject("404 Not Found");
    else if (this.#notifier.connections.size >= CONNECTION_LIMIT) reject("503 Service Unavailable");
    else this.#sockets.handleUpgrade(request, socket, head, (opened) => this.#serve(opened));
  }

  close(): void {
    clearInterval(this.#rounds);
    for (const { socket } of this.#notifier.connections) socket.terminate();
  }

  #serve(socket: WebSocket): void {
    const connection = new Connection(socket, this.#backend.settings);
    this.#notifier.connections.add(connection);
    socket.on("error", () => socket.terminate());
    socket.on("close", () => this.#notifier.connections.delete(connection));
    socket.on("message", (data) => {
      let received: z.infer<typeof frame>;
      try {
        received = frame.parse(JSON.parse(String(data)));
      } catch {
        return socket.close(1007);
      }
      if (received.type === 2) connection.acknowledge(received.id);
      else void this.#request(connection, received.id, received.method, received.payload ?? {});
    });
  }

  async #request(connection: Connection, id: number, name: string, payload: Record<string, unknown>): Promise<void> {
    const { accounts, settings } = this.#backend;
    const respond = (result: unknown): void => connection.write({ type: 2, id, payload: result });
    const fail = (errorCode: number | string): void => respond({ errorCode });
    if (id <= connection.lastRequestId) return fail(Code.invalidRequestId);
    connection.lastRequestId = id;

    const fault = this.#faultFor(() => describeRequest(name, payload, this.#backend));
    if (fault?.kind === "trickle") return;
    if (fault?.kind === "proxy-page") return connection.socket.terminate();
    if (fault?.kind === "error") return fail(fault.code);
    if (fault?.kind === "stall") await fault.until;
    else if (fault && fault.kind in FAULT_CODES) return fail(FAULT_CODES[fault.kind as keyof typeof FAULT_CODES]);
    const finish = (result: unknown): void => {
      if (fault?.kind === "lose-response") connection.socket.terminate();
      else if (fault?.kind === "fail-after") fail(Code.internalError);
      else respond(result);
    };

    const { grant } = connection;
    const method = Object.hasOwn(METHODS, name) ? METHODS[name] : undefined;
    if (name === "auth") return this.#authenticate(connection, payload, finish);
    if (!grant) return fail(Code.notAuthorized);
    if (settings.quirks.expiryEndsSession && accounts.hasExpired(grant)) return fail(Code.credentialsExpired);
    if (method && atLeast(settings, method.since)) {
      const call = { ...this.#backend, connection, caller: grant.bot.id };
      this.#notifier.act(connection, () => outcome(() => method.run(payload, call)), finish);
    } else if (settings.quirks.answersUnknownMethods) fail(Code.routeNotFound);
  }

  #authenticate(connection: Connection, payload: unknown, finish: (result: unknown) => void): void {
    const { accounts, settings } = this.#backend;
    let greet = (): void => {};
    const result = outcome(() => {
      const { token, tokenType, receiveUnread, receiveSystemMessageEnvelopes: system } = auth.parse(payload);
      if (system !== undefined && !atLeast(settings, 3)) refuse(Code.wrongPayload);
      const grant = accounts.authenticate(token, tokenType);
      for (const other of this.#notifier.connections) {
        if (other.grant === grant && !atLeast(settings, 4)) other.socket.close(settings.quirks.closeCode);
      }
      connection.grant = grant;
      connection.wantsSystemEnvelopes = system ?? true;
      greet = () => this.#notifier.greet(connection, grant.bot, receiveUnread);
      return { userId: `${grant.bot.id}/${connection.id}`, connectionId: connection.id };
    });
    if (settings.quirks.notifiesBeforeAuthReply) greet();
    finish(result);
    if (!settings.quirks.notifiesBeforeAuthReply) greet();
  }

  #makeRounds(): void {
    const { serverPings, closeCode } = this.#backend.settings.quirks;
    for (const { socket, isOverdue, grant } of this.#notifier.connections) {
      if (socket.isPaused) continue;
      if (isOverdue || grant?.bot.disabled) socket.close(closeCode);
      else if (serverPings) socket.ping();
    }
  }
}
