import { scrypt } from "node:crypto";
import { promisify } from "node:util";
import { z } from "zod";
import type { Identity } from "../../src/envelope/adapter.ts";
import { Failure } from "../../src/envelope/failure.ts";
import type { Host } from "../../src/envelope/host.ts";
import type { UserId } from "../../src/envelope/ids.ts";
import { LoginGuard, LoginRefusal } from "../../src/lib/login-guard.ts";
import { ServerClock } from "../../src/lib/server-clock.ts";
import type { Api } from "./api.ts";
import { isInNamespace, NAMESPACE } from "./appservice/ghost-ids.ts";
import { botNameOf } from "./appservice/registration.ts";
import type { Service } from "./appservice/service.ts";
import type { Stretch } from "./dating.ts";
import { isAnswer, isRestriction, isUnrecognised, Rejection } from "./errors.ts";
import { serverOf, userIdSchema } from "./schemas.ts";
import type { MatrixSettings } from "./settings.ts";

const whoamiSchema = z.object({ user_id: userIdSchema, device_id: z.string().optional() });
const loginSchema = z.object({ user_id: z.string(), access_token: z.string(), device_id: z.string() });
const storedSchema = z.object({ token: z.string(), device: z.string(), fingerprint: z.string() });

/** Tells whether the configured password is the one that a stored token came from, without keeping it. */
async function fingerprintOf(password: string, token: string): Promise<string> {
  const key = await promisify<string, string, number, Buffer>(scrypt)(password, token, 16);
  return key.toString("base64url");
}

/** The exemption from the limit on messages, which other answers of 429 point to, does not cover logins. */
function tooManyLogins({ reason, retryAfterMs }: Failure): Failure {
  const wait = retryAfterMs ? `${Math.ceil(retryAfterMs / 1000)} s` : "a few minutes";
  const cure = `Logins are rationed: wait ${wait}, or give the account an access_token.`;
  return new Failure("retry", reason, { cure, retryAfterMs, outage: "certain" });
}

/** Who the bot is. Logins are rate-limited, so a token is stored, and used for as long as it works. */
export class Session {
  /** Some tokens belong to none. */
  device: string | undefined;
  readonly serverClock: ServerClock;
  readonly logins: LoginGuard;
  readonly #api: Api;
  readonly #settings: MatrixSettings;
  readonly #host: Host;
  readonly #service: Service | undefined;
  #identity: Identity | undefined;

  constructor(api: Api, settings: MatrixSettings, host: Host, loginPausesMs: number[], service?: Service) {
    this.#api = api;
    this.#settings = settings;
    this.#host = host;
    this.logins = new LoginGuard(host.clock, loginPausesMs);
    this.#service = service;
    this.serverClock = new ServerClock(host.clock);
  }

  get user(): UserId {
    if (!this.#identity) throw new Failure("retry", `not connected to ${this.#api.peer} yet`, { outage: "certain" });
    return this.#identity.user;
  }

  get server(): string {
    return serverOf(this.user) ?? "";
  }

  get hasGhosts(): boolean {
    return this.#identity?.aliases !== undefined;
  }

  /** Whether this user stands for someone on another side. */
  isGhost(user: string): boolean {
    return this.hasGhosts && isInNamespace(user) && user !== this.user && serverOf(user) === this.server;
  }

  /** What is known of the stream from a moment on. A ghost's event has its original's time. */
  stretchFrom(from: number | undefined): Stretch {
    return { from, now: this.now(), isLocal: (user) => serverOf(user) === this.server && !this.isGhost(user) };
  }

  isOurs(user: string): boolean {
    return user === this.user || this.isGhost(user);
  }

  /** The time by the homeserver's clock. */
  now(): number {
    return this.serverClock.now();
  }

  /** For a request that is about to be made, so that its answer sets the homeserver's clock. */
  dateListener(): (date: string | null) => void {
    const askedAt = this.#host.clock.monotonic();
    return (date) => this.serverClock.heard(date, askedAt);
  }

  async open(signal: AbortSignal): Promise<Identity> {
    const { access_token: token, password = this.#service?.settings.as_token ?? "" } = this.#settings;
    const username = botNameOf(this.#settings);
    await this.#service?.verify(username, signal);
    const identity = await (token === undefined ? this.#resume(username, password, signal) : this.#use(token, signal));
    this.#identity = { ...identity, ...(await this.#ghostsOf(identity.user)) };
    return this.#identity;
  }

  /** Removes the device that a login has made. */
  async logOut(signal: AbortSignal): Promise<void> {
    if (this.#settings.access_token === undefined)
      await this.#api.call(z.unknown(), { signal }, (client) => client.logout());
  }

  /** For an adapter that never connects: takes up the token that the account's owner has, and logs in to nothing. */
  async borrow(): Promise<void> {
    this.#api.token =
      this.#settings.access_token ?? storedSchema.safeParse(await this.#host.state.get(this.#key)).data?.token;
  }

  get #key(): string {
    return `${this.#api.url} ${botNameOf(this.#settings)} session`;
  }

  /** What the ghosts said is still ours after the service has been given up. */
  async #ghostsOf(user: UserId): Promise<Pick<Identity, "aliases">> {
    const key = `${user} has ghosts`;
    const hadGhosts = await this.#host.state.get(key);
    if (this.#service && !hadGhosts) await this.#host.state.set({ [key]: true });
    return this.#service || hadGhosts ? { aliases: [`@${NAMESPACE}*:${serverOf(user)}`] } : {};
  }

  async #use(token: string, signal: AbortSignal): Promise<Identity> {
    if (!/^[!-~]+$/.test(token)) {
      throw new Failure("account", "the access token holds a space or a character that no token has", {
        cure: "Copy access_token again.",
      });
    }
    this.#api.token = token;
    const onDate = this.dateListener();
    const { user_id: user, device_id } = await this.#api.call(whoamiSchema, { signal, onDate }, (client) =>
      client.whoami(),
    );
    this.device = device_id;
    return { realm: "matrix", user, clockSkewMs: this.serverClock.skew() };
  }

  async #resume(username: string, password: string, signal: AbortSignal): Promise<Identity> {
    const key = this.#key;
    const stored = storedSchema.safeParse(await this.#host.state.get(key)).data;
    // The same device keeps its transaction ids.
    let device = stored?.device;
    if (stored) {
      try {
        // Asked even after a change of password, which may have ended the device and its encryption keys.
        const identity = await this.#use(stored.token, signal);
        if (stored.fingerprint === (await fingerprintOf(password, stored.token))) return identity;
      } catch (error) {
        const hasEnded = error instanceof Rejection && error.errcode === "M_UNKNOWN_TOKEN";
        if (hasEnded && !error.softLogout) device = undefined;
        // Not every server has the usual code for a token that it no longer takes.
        if (!hasEnded && !isAnswer(error, 401, 403)) throw error;
      }
    }
    const { access_token: token, device_id } = await this.#logIn(username, password, device, signal);
    await this.#host.state.set({
      [key]: { token, device: device_id, fingerprint: await fingerprintOf(password, token) },
    });
    return this.#use(token, signal);
  }

  async #logIn(
    user: string,
    password: string,
    device: string | undefined,
    signal: AbortSignal,
  ): Promise<z.infer<typeof loginSchema>> {
    const identifier = { type: "m.id.user", user } as const;
    const form = { identifier, device_id: device, initial_device_display_name: "chatspan" };
    if (this.#service && this.#settings.password === undefined) return this.#service.logIn(form, loginSchema, signal);
    this.#api.token = undefined;
    return this.logins.attempt(() =>
      this.#api
        .call(loginSchema, { signal }, (client) => client.loginRequest({ ...form, type: "m.login.password", password }))
        .catch((error) => Promise.reject(this.#loginFailure(error))),
    );
  }

  #loginFailure(error: unknown): unknown {
    if (isAnswer(error, 429)) return tooManyLogins(error);
    if (isAnswer(error, 401, 403)) {
      const cure = "Correct username and password for this account.";
      return new LoginRefusal(`${this.#api.peer} refused the username or the password`, cure);
    }
    if (isUnrecognised(error) || isAnswer(error, 400, 404)) {
      const cure = "Give the account an access_token instead: see docs/matrix.md.";
      return new LoginRefusal(`password login is not offered (${error.reason})`, cure);
    }
    return isRestriction(error) ? new LoginRefusal(error.reason, error.cure) : error;
  }
}
