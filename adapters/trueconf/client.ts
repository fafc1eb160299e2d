import type { z } from "zod";
import type { Identity } from "../../src/envelope/adapter.ts";
import { Failure } from "../../src/envelope/failure.ts";
import type { Host } from "../../src/envelope/host.ts";
import { clockSkew } from "../../src/envelope/transport.ts";
import { absentIf, isFailure, notConnected, repeatable, ServerError } from "./errors.ts";
import { authorised, serverInfo, userOf } from "./frames.ts";
import { logIn, type Token } from "./login.ts";
import type { TrueconfSettings } from "./settings.ts";
import { Socket } from "./socket.ts";
import type { Tuning } from "./tuning.ts";
import { Web } from "./web.ts";

interface Session {
  readonly socket: Socket;
  /** The bot's id as the server spells it. */
  readonly address: string;
  readonly clockSkewMs: number;
}

/** Done twice, these show twice. */
const POSTS = new Set(["sendMessage", "sendFile"]);
const WRITES = new Set([...POSTS, "editMessage", "removeMessage"]);
const LATER_ADDITIONS = new Set(["getChatParticipant", "getFileUploadLimits", "sendChatActivity"]);

/** The bot's session with its server, from one connection to the next. */
export class Client {
  readonly web: Web;
  readonly host: Host;
  readonly tuning: Tuning;
  readonly #settings: TrueconfSettings;
  #disconnected = new AbortController();
  #socket: Socket | undefined;
  #session: Session | undefined;
  /** The last one that the server took. */
  #token: Token | undefined;

  constructor(settings: TrueconfSettings, host: Host, tuning: Tuning) {
    this.web = new Web(settings.url, host);
    this.host = host;
    this.tuning = tuning;
    this.#settings = settings;
  }

  /** The latest one, whose socket may have closed. */
  get session(): Session {
    if (!this.#session) throw notConnected();
    return this.#session;
  }

  isBot(address: string): boolean {
    return userOf(address) === userOf(this.session.address);
  }

  /** By the server's clock. */
  now(): number {
    return this.host.clock.now() + this.session.clockSkewMs;
  }

  async connect(cancelled: AbortSignal): Promise<Identity> {
    void this.disconnect();
    this.#disconnected = new AbortController();
    const signal = AbortSignal.any([cancelled, this.#disconnected.signal]);
    const { socket, address } = await this.#signIn(signal);
    void socket.watch(this.#settings.ping_timeout * 1000);
    const clockSkewMs = clockSkew(socket.date ?? (await this.describeServer(signal)).date, this.host.clock.now());
    this.#session = { socket, address, clockSkewMs };
    const user = userOf(address);
    const server = /@([^@]+)$/.exec(user)?.[1] ?? this.web.url.hostname;
    return { realm: `trueconf:${server}`, user, clockSkewMs };
  }

  async disconnect(): Promise<void> {
    this.#disconnected.abort();
    await this.#socket?.close();
  }

  async call<T>(method: string, payload: object, schema: z.ZodType<T>, signal?: AbortSignal): Promise<T> {
    const { socket } = this.session;
    const { request, write, optional } = this.tuning;
    const timeoutMs = WRITES.has(method) ? write : LATER_ADDITIONS.has(method) ? optional : request;
    const response = await socket.request(method, payload, { timeoutMs, signal }).catch((error: unknown) => {
      // The next connection gets a new token, or says what the operator must do.
      if (isFailure(error, "account")) socket.fail(error);
      throw POSTS.has(method) ? error : repeatable(error);
    });
    const parsed = schema.safeParse(response ?? {});
    if (parsed.success) return parsed.data;
    throw new Failure(POSTS.has(method) ? "unknown" : "refused", `TrueConf's answer to ${method} is not understood`);
  }

  /** As far as the server tells: its Bridge port may not serve this path. */
  async describeServer(signal: AbortSignal): Promise<{ version?: string; date?: string }> {
    const { web, tuning } = this;
    const limits = { signal, patienceMs: tuning.optional };
    const response = await web.request(web.at("/api/v4/server"), limits).catch(absentIf("retry"));
    if (!response) return {};
    const { data } = serverInfo.safeParse(await web.json(response).catch(absentIf("retry")));
    return { version: data?.product.version, date: response.headers.date?.toString() };
  }

  /** A token is used until the server refuses it, so neither its stated life nor our clock has to be right. */
  async #signIn(signal: AbortSignal): Promise<Omit<Session, "clockSkewMs">> {
    const { token, username, password } = this.#settings;
    // A configured token does not come with its type.
    const configured = token === undefined ? [] : (["JWT", "JWE"] as const).map((tokenType) => ({ token, tokenType }));
    let refusal: ServerError | undefined;
    for (const candidate of this.#token ? [this.#token] : configured) {
      try {
        return await this.#authenticate(candidate, signal);
      } catch (error) {
        if (!(error instanceof ServerError && error.blames !== undefined)) throw error;
        refusal = error;
        if (error.blames === "token") break;
      }
    }
    if (username === undefined || password === undefined) throw refusal;
    const fresh = await logIn(this.web, this.#settings, { signal, patienceMs: this.tuning.request });
    return this.#authenticate(fresh, signal);
  }

  async #authenticate(token: Token, signal: AbortSignal): Promise<Omit<Session, "clockSkewMs">> {
    const limits = { timeoutMs: this.tuning.request, signal };
    const socket = new Socket(this.web, this.host, this.tuning.backlog);
    this.#socket = socket;
    try {
      await socket.opened(limits);
      const { data } = authorised.safeParse(await socket.request("auth", { ...token, receiveUnread: true }, limits));
      if (!data) throw new Failure("retry", "TrueConf's answer to auth names no user");
      this.#token = token;
      return { socket, address: data.userId };
    } catch (error) {
      await socket.close();
      throw repeatable(error);
    }
  }
}
