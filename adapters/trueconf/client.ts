import type { z } from "zod";
import type { Identity } from "../../src/envelope/adapter.ts";
import { Failure, isFailure } from "../../src/envelope/failure.ts";
import type { Host } from "../../src/envelope/host.ts";
import { LoginGuard } from "../../src/lib/login-guard.ts";
import { ServerClock, SKEW_TOLERANCE_MS } from "../../src/lib/server-clock.ts";
import {
  absentIf,
  hasCode,
  notConnected,
  notUnderstood,
  repeatable,
  USER_DISABLED,
  WRONG_TOKEN_TYPE,
} from "./errors.ts";
import { authorised, serverInfo, userOf } from "./frames.ts";
import { logIn, type Token } from "./login.ts";
import type { TrueconfSettings } from "./settings.ts";
import { Socket } from "./socket.ts";
import { createWeb, type Web } from "./web.ts";

/** Limits that no operator should need to change. Times are in ms. */
const TUNING = {
  /** For a login, the socket's handshake, and any request that only reads. A write holds its caller this long. */
  request: 30_000,
  /** The protocol lets a server take this long. Giving up sooner could post a message twice. */
  write: 300_000,
  /** For a request that older servers lack, and may leave unanswered. */
  optional: 5000,
  /** How long a message waits for its author's name. */
  name: 2000,
  /** The pause before a look-up that failed is tried again. */
  lookUpPause: 500,
  /** How long a file's transfer may stand still. It may take this long in all, and more by its size. */
  stall: 60_000,
  /** After each refusal of the password in a row. */
  loginPauses: [0, 0, 3_600_000],
  /** How many pages of one list are read. A server that keeps giving more is taken to be at fault. */
  pages: 500,
  /** Before a history that had no end is read again. */
  endlessPause: 600_000,
  /** How many notifications are held in memory, unacknowledged. */
  backlog: 20_000,
};

export type Tuning = Readonly<typeof TUNING>;

interface Session {
  readonly socket: Socket;
  /** The bot's id as the server spells it. */
  readonly address: string;
  /** Each chat's newest box when it was first read on this connection. A message in a later box is no replay. */
  readonly heads: Map<string, number>;
}

const SUSPECT_CLOCK_MS = 5000;

/** Done twice, these show twice. */
const POSTS = new Set(["sendMessage", "sendFile"]);
const WRITES = new Set([...POSTS, "editMessage", "removeMessage"]);
const LATER_ADDITIONS = new Set(["getChatParticipant", "getFileUploadLimits", "sendChatActivity"]);

/** The bot's session with its server, from one connection to the next. */
export class Client {
  readonly web: Web;
  readonly host: Host;
  readonly tuning: Tuning;
  readonly logins: LoginGuard;
  readonly serverClock: ServerClock;
  /** False once the server has proved too old to be asked about one member of a chat. */
  asksForOneParticipant = true;
  readonly #settings: TrueconfSettings;
  #disconnected = new AbortController();
  #socket: Socket | undefined;
  #session: Session | undefined;
  /** The last one that the server took. */
  #token: Token | undefined;
  #clockReadAt = -Infinity;

  constructor(settings: TrueconfSettings, host: Host, tuning: Partial<Tuning>) {
    this.web = createWeb(new URL(settings.url), host);
    this.host = host;
    this.tuning = { ...TUNING, ...tuning };
    this.logins = new LoginGuard(host.clock, this.tuning.loginPauses);
    this.serverClock = new ServerClock(host.clock);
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
    return this.serverClock.now();
  }

  /** The socket's answers have no `Date`, so the clock is asked for: unless that was done in the last `freshMs`. */
  async readClock(freshMs: number): Promise<void> {
    const askedAt = this.host.clock.monotonic();
    if (askedAt - this.#clockReadAt < freshMs) return;
    this.#clockReadAt = askedAt;
    const answer = await this.describeServer(this.#disconnected.signal).catch(() => undefined);
    this.serverClock.heard(answer?.date, askedAt);
  }

  /** A message that has just been written shows whether the server's clock has been stepped. */
  compareClock(stamp: number): void {
    if (Math.abs(stamp - this.now()) > SKEW_TOLERANCE_MS) void this.readClock(SUSPECT_CLOCK_MS);
  }

  async connect(cancelled: AbortSignal): Promise<Identity> {
    void this.disconnect();
    this.#disconnected = new AbortController();
    const signal = AbortSignal.any([cancelled, this.#disconnected.signal]);
    const askedAt = this.host.clock.monotonic();
    const session = await this.#signIn(signal);
    const { socket, address } = session;
    void socket.watch(this.#settings.ping_timeout * 1000);
    this.serverClock.heard(socket.date ?? (await this.describeServer(signal)).date, askedAt);
    this.#session = session;
    const user = userOf(address);
    const server = /@([^@]+)$/.exec(user)?.[1] ?? this.web.url.hostname;
    return { realm: `trueconf:${server}`, user, clockSkewMs: this.serverClock.skew() };
  }

  async disconnect(): Promise<void> {
    this.#disconnected.abort();
    await this.#socket?.close();
  }

  async call<T>(method: string, payload: object, schema: z.ZodType<T>, signal?: AbortSignal): Promise<T> {
    const { socket } = this.session;
    const { request, write, optional } = this.tuning;
    const timeoutMs = WRITES.has(method) ? write : LATER_ADDITIONS.has(method) ? optional : request;
    const response = await socket.request(method, payload, { timeoutMs, signal }).catch(async (error: unknown) => {
      if (isFailure(error, "account")) throw await this.#sessionFailure(error, method, socket, signal);
      throw POSTS.has(method) ? error : repeatable(error);
    });
    const parsed = schema.safeParse(response ?? {});
    if (parsed.success) return parsed.data;
    throw notUnderstood(`TrueConf's answer to ${method}`, POSTS.has(method) ? "unknown" : "retry");
  }

  /**
   * The codes for a session may also be said of one file, or of the user whom a request names. So unless a text is
   * refused its token, the session ends only if a request that names nothing fares no better.
   */
  async #sessionFailure(error: Failure, method: string, socket: Socket, signal?: AbortSignal): Promise<Failure> {
    const isSure = method === "sendMessage" && !hasCode(error, USER_DISABLED);
    const limits = { timeoutMs: this.tuning.request, signal };
    const verdict = isSure ? error : await socket.request("getChats", { count: 1, page: 1 }, limits).catch((it) => it);
    if (!isFailure(verdict, "account")) {
      const outage = verdict instanceof Failure ? verdict.outage : undefined;
      return new Failure("retry", `${error.reason}, says its answer to ${method} alone`, { outage });
    }
    // The next connection gets a new token, or says what the operator must do.
    socket.fail(verdict);
    return verdict;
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

  /**
   * A token is used until an `auth` with it fails, so neither its stated life nor our clock has to be right. Any
   * failure counts, since nobody knows all the ways in which a server turns a token down.
   */
  async #signIn(signal: AbortSignal): Promise<Session> {
    const { token, username, password } = this.#settings;
    // A configured token does not come with its type.
    const configured = token === undefined ? [] : (["JWT", "JWE"] as const).map((tokenType) => ({ token, tokenType }));
    let refusal: unknown;
    for (const candidate of this.#token ? [this.#token] : configured) {
      const socket = await this.#dial(signal);
      try {
        return await this.#authenticate(socket, candidate, signal);
      } catch (error) {
        if (signal.aborted) throw error;
        this.#token = undefined;
        if (refusal === undefined || !hasCode(error, WRONG_TOKEN_TYPE)) refusal = error;
        if (isFailure(error, "account") && !hasCode(error, WRONG_TOKEN_TYPE)) break;
      }
    }
    if (username === undefined || password === undefined) throw refusal;
    const fresh = await logIn(this.web, this.#settings, this.logins, { signal, patienceMs: this.tuning.request }).catch(
      (error: unknown) => Promise.reject(hasCode(refusal, USER_DISABLED) ? refusal : error),
    );
    return this.#authenticate(await this.#dial(signal), fresh, signal);
  }

  async #dial(signal: AbortSignal): Promise<Socket> {
    const socket = new Socket(this.web, this.host, this.tuning.backlog);
    this.#socket = socket;
    await socket.opened({ timeoutMs: this.tuning.request, signal }).catch((error: unknown) => abandon(socket, error));
    return socket;
  }

  async #authenticate(socket: Socket, token: Token, signal: AbortSignal): Promise<Session> {
    const answer = await socket
      .request("auth", { ...token, receiveUnread: true }, { timeoutMs: this.tuning.request, signal })
      .catch((error: unknown) => abandon(socket, error));
    const { data } = authorised.safeParse(answer);
    if (!data) return abandon(socket, new Failure("retry", "TrueConf's answer to auth names no user"));
    this.#token = token;
    return { socket, address: data.userId, heads: new Map() };
  }
}

async function abandon(socket: Socket, error: unknown): Promise<never> {
  await socket.close();
  throw repeatable(error);
}
