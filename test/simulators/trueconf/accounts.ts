import { randomBytes } from "node:crypto";
import { Code, refuse } from "./errors.ts";
import type { Notice } from "./model.ts";
import { atLeast, type Settings, serverTime } from "./options.ts";

export interface Bot {
  readonly id: string;
  readonly login: string;
  password: string;
  disabled: boolean;
  /** What `receiveUnread` would replay, oldest first. */
  readonly unread: Set<Notice>;
}

export interface Grant {
  readonly bot: Bot;
  expiresAt: number;
}

export type Answer = readonly [status: number, body: object];

export const OAUTH_APPLICATION = "6f1c0de5a9b74e02";
/** An application that was made without any scope. */
export const SCOPELESS_APPLICATION = "0000aaaa1111bbbb";

const random = (): string => randomBytes(18).toString("base64url");
const encoded = (value: object): string => Buffer.from(JSON.stringify(value)).toString("base64url");
const oauthError = (status: number, error: string): Answer => [status, { error, error_description: error }];

/** The bots' logins and tokens. */
export class Accounts {
  readonly bots: Bot[] = [];
  readonly grants = new Map<string, Grant>();
  /** What the first two steps of an application's login hand out. Each works once. */
  readonly #tickets = new Map<string, Bot>();
  readonly #settings: Settings;

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  add(id: string): Bot {
    const bot = { id, login: id.split("@")[0]!, password: random(), disabled: false, unread: new Set<Notice>() };
    this.bots.push(bot);
    return bot;
  }

  issue(bot: Bot, lifeMs = this.#settings.tokenLifeMs): string {
    const expiresAt = serverTime(this.#settings) + lifeMs;
    const parts =
      this.#settings.quirks.tokenType === "JWT"
        ? [encoded({ alg: "HS256", typ: "JWT" }), encoded({ sub: bot.id, exp: Math.floor(expiresAt / 1000) }), random()]
        : [encoded({ alg: "dir", enc: "A256GCM" }), "", random(), random(), random()];
    const token = parts.join(".");
    this.grants.set(token, { bot, expiresAt });
    return token;
  }

  authenticate(token: string, tokenType: string): Grant {
    if (tokenType !== this.#settings.quirks.tokenType) refuse(Code.unsupportedCredentials);
    const grant = this.grants.get(token) ?? refuse(Code.invalidCredentials);
    if (grant.bot.disabled) refuse(Code.userDisabled);
    if (this.hasExpired(grant)) refuse(Code.credentialsExpired);
    return grant;
  }

  hasExpired(grant: Grant): boolean {
    return grant.expiresAt <= serverTime(this.#settings);
  }

  /** Answers a POST to one of the login paths, and undefined for any other. */
  answer(path: string, body: Record<string, unknown>): Answer | undefined {
    if (Object.values(body).some((value) => typeof value !== "string")) return oauthError(400, "invalid_request");
    if (path === "/bridge/api/client/v1/oauth/token") return this.#passwordLogin(body);
    if (!atLeast(this.#settings, 3)) return undefined;
    if (path === "/api/v4/oauth2/token") return this.#applicationLogin(body);
    if (path === "/bridge/api/client/v1/auth/web_rest_api_token") return this.#authorise(body);
    return path === "/bridge/api/client/v1/auth/token" ? this.#redeem(body) : undefined;
  }

  #passwordLogin(body: Record<string, unknown>): Answer {
    const { quirks, tokenLifeMs, passwordLogin } = this.#settings;
    if (!passwordLogin) return oauthError(403, "auth_method_disabled");
    if (body.client_id !== "chat_bot") return oauthError(400, "invalid_client");
    if (body.grant_type !== "password") return oauthError(400, "unsupported_grant_type");
    const bot = this.#owner(body);
    if (!bot) return oauthError(quirks.wrongPasswordStatus, "invalid_grant");
    const from = quirks.tokenLifeField === "expires_at" ? serverTime(this.#settings) : 0;
    const life = { [quirks.tokenLifeField]: Math.floor((from + tokenLifeMs) / 1000) };
    return [201, { access_token: this.issue(bot), token_type: quirks.tokenType, ...life }];
  }

  #applicationLogin(body: Record<string, unknown>): Answer {
    if (body.client_id === SCOPELESS_APPLICATION) return [400, { error: { errors: [{ reason: "invalidScope" }] } }];
    const bot = this.#owner(body);
    if (body.client_id !== OAUTH_APPLICATION || body.grant_type !== "password" || !bot) {
      return [401, { error: { code: 401, errors: [{ reason: "invalidCredentials" }] } }];
    }
    return [200, { access_token: this.#ticket("access", bot), expires_in: 3600 }];
  }

  #authorise(body: Record<string, unknown>): Answer {
    const bot = this.#spend("access", body.token);
    if (!bot || bot !== this.#named(body.client_id)) return oauthError(400, "invalid_grant");
    return [200, { authorization_code: this.#ticket("code", bot) }];
  }

  /** The documentation gives the bot's login as `client_id` here, and the vendor's client the word "user". */
  #redeem(body: Record<string, unknown>): Answer {
    const bot = this.#spend("code", body.code);
    if (!bot || !body.client_id || body.grant_type !== "authorization_code") return oauthError(400, "invalid_grant");
    const expires_in = serverTime(this.#settings) + this.#settings.tokenLifeMs;
    return [200, { access_token: this.issue(bot), token_type: this.#settings.quirks.tokenType, expires_in }];
  }

  #named(username: unknown): Bot | undefined {
    const name = String(username).replace(/^.*\\/, "");
    return this.bots.find((bot) => name === bot.login || name === bot.id);
  }

  #owner({ username, password }: Record<string, unknown>): Bot | undefined {
    const bot = this.#named(username);
    return bot?.password === password ? bot : undefined;
  }

  #ticket(kind: string, bot: Bot): string {
    const ticket = random();
    this.#tickets.set(`${kind}:${ticket}`, bot);
    return ticket;
  }

  #spend(kind: string, ticket: unknown): Bot | undefined {
    const bot = this.#tickets.get(`${kind}:${ticket}`);
    this.#tickets.delete(`${kind}:${ticket}`);
    return bot;
  }
}
