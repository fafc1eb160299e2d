import { scrypt } from "node:crypto";
import { promisify } from "node:util";
import type { LoginRequest } from "matrix-js-sdk/lib/@types/auth.js";
import { z } from "zod";
import type { Identity } from "../../src/envelope/adapter.ts";
import { Failure } from "../../src/envelope/failure.ts";
import type { Host } from "../../src/envelope/host.ts";
import type { UserId } from "../../src/envelope/ids.ts";
import { clockSkew } from "../../src/envelope/transport.ts";
import type { Api } from "./api.ts";
import { isAnswer, isUnrecognised, Rejection } from "./errors.ts";
import { userIdSchema } from "./schemas.ts";
import type { MatrixSettings } from "./settings.ts";

const whoamiSchema = z.object({ user_id: userIdSchema });
const loginSchema = z.object({ access_token: z.string(), device_id: z.string() });
const storedSchema = z.object({ token: z.string(), device: z.string(), fingerprint: z.string() });

/** Tells whether the configured password is the one that a stored token came from, without keeping it. */
async function fingerprintOf(password: string, token: string): Promise<string> {
  const key = await promisify<string, string, number, Buffer>(scrypt)(password, token, 16);
  return key.toString("base64url");
}

/** Who the bot is. Logins are rate-limited, so a token is stored, and used for as long as it works. */
export class Session {
  readonly #api: Api;
  readonly #settings: MatrixSettings;
  readonly #host: Host;
  readonly #loginPauseMs: number;
  #identity: Identity | undefined;
  #refusal: { readonly failure: Failure; readonly until: number } | undefined;

  constructor(api: Api, settings: MatrixSettings, host: Host, loginPauseMs: number) {
    this.#api = api;
    this.#settings = settings;
    this.#host = host;
    this.#loginPauseMs = loginPauseMs;
  }

  get user(): UserId {
    if (!this.#identity) throw new Failure("retry", `not connected to ${this.#api.peer} yet`);
    return this.#identity.user;
  }

  /** The time by the homeserver's clock. */
  now(): number {
    return this.#host.clock.now() + (this.#identity?.clockSkewMs ?? 0);
  }

  async open(signal: AbortSignal): Promise<Identity> {
    const { access_token: token, username = "", password = "" } = this.#settings;
    this.#identity = await (token === undefined ? this.#resume(username, password, signal) : this.#use(token, signal));
    return this.#identity;
  }

  async #use(token: string, signal: AbortSignal): Promise<Identity> {
    if (!/^[!-~]+$/.test(token)) {
      throw new Failure("account", "the access token holds a space or a character that no token has", {
        cure: "Copy access_token again.",
      });
    }
    this.#api.token = token;
    let clockSkewMs = 0;
    const onDate = (date: string | null): void => {
      clockSkewMs = clockSkew(date, this.#host.clock.now());
    };
    const { user_id: user } = await this.#api.get("/v3/account/whoami", whoamiSchema, { signal, onDate });
    return { realm: "matrix", user, clockSkewMs };
  }

  async #resume(username: string, password: string, signal: AbortSignal): Promise<Identity> {
    const key = `${this.#api.url} ${username} session`;
    const stored = storedSchema.safeParse(await this.#host.state.get(key)).data;
    // The same device keeps its transaction ids.
    let device = stored?.device;
    if (stored && stored.fingerprint === (await fingerprintOf(password, stored.token))) {
      try {
        return await this.#use(stored.token, signal);
      } catch (error) {
        if (!(error instanceof Rejection && error.errcode === "M_UNKNOWN_TOKEN")) throw error;
        if (!error.softLogout) device = undefined;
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
    if (this.#refusal && this.#host.clock.now() < this.#refusal.until) throw this.#refusal.failure;
    const body: LoginRequest = {
      type: "m.login.password",
      identifier: { type: "m.id.user", user },
      password,
      device_id: device,
      initial_device_display_name: "chatspan",
    };
    this.#api.token = undefined;
    try {
      return await this.#api.post("/v3/login", loginSchema, { body, signal });
    } catch (error) {
      const failure = this.#loginFailure(error);
      if (!failure) throw error;
      this.#refusal = { failure, until: this.#host.clock.now() + this.#loginPauseMs };
      throw failure;
    }
  }

  #loginFailure(error: unknown): Failure | undefined {
    if (isAnswer(error, 401, 403)) {
      return new Failure("account", `${this.#api.peer} refused the username or the password`, {
        cure: "Correct username and password for this account.",
      });
    }
    if (!isUnrecognised(error) && !isAnswer(error, 400, 404)) return undefined;
    return new Failure("account", `password login is not offered (${error.reason})`, {
      cure: "Give the account an access_token instead: see docs/matrix.md.",
    });
  }
}
