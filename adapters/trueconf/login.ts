import { z } from "zod";
import type { Failure, Problem } from "../../src/envelope/failure.ts";
import type { Clock, EventSink } from "../../src/envelope/host.ts";
import { parseJson } from "../../src/lib/json.ts";
import { type LoginGuard, LoginRefusal } from "../../src/lib/login-guard.ts";
import { NEW_TOKEN } from "./errors.ts";
import type { TrueconfSettings } from "./settings.ts";
import type { Web, WebRequest } from "./web.ts";

/** The fields of an `auth` request. */
export interface Token {
  readonly token: string;
  readonly tokenType: "JWT" | "JWE";
}

const API = "/bridge/api/client/v1";
const WARNING_LEAD_MS = 7 * 86_400_000;

const granted = z.object({ access_token: z.string().min(1), token_type: z.string().nullish() });
const authorised = z.object({ authorization_code: z.string().min(1) });
const claims = z.object({ exp: z.number().max(1e11) });

/** Trades the login for a token: directly, or in three steps through an OAuth application. */
export async function logIn(
  web: Web,
  settings: TrueconfSettings,
  guard: LoginGuard,
  limits: WebRequest,
): Promise<Token> {
  const { username, password, oauth_client_id: application } = settings;

  async function post<T>(path: string, fields: object, schema: z.ZodType<T>): Promise<T> {
    const headers = { "content-type": "application/json" };
    const response = await web.request(web.at(path), { ...limits, headers, body: JSON.stringify(fields) });
    const answer = await web.json(response);
    const isRefusal = answer !== undefined && [400, 401, 403].includes(response.statusCode);
    if (isRefusal) throw loginRefusal(JSON.stringify(answer), application !== undefined);
    const { data } = schema.safeParse(answer);
    if (data === undefined) throw web.notTrueconf(response.statusCode);
    return data;
  }

  async function throughApplication(client_id: string): Promise<z.infer<typeof granted>> {
    const session = await post(
      "/api/v4/oauth2/token",
      { client_id, grant_type: "password", username, password },
      granted,
    );
    const bot = { client_id: username };
    const ticket = await post(`${API}/auth/web_rest_api_token`, { ...bot, token: session.access_token }, authorised);
    const code = ticket.authorization_code;
    return post(`${API}/auth/token`, { ...bot, grant_type: "authorization_code", code }, granted);
  }

  const grant = await guard.attempt(() =>
    application === undefined
      ? post(`${API}/oauth/token`, { client_id: "chat_bot", grant_type: "password", username, password }, granted)
      : throughApplication(application),
  );
  return { token: grant.access_token, tokenType: grant.token_type === "JWE" ? "JWE" : "JWT" };
}

/** The two login services shape their errors differently, so the telling word is sought anywhere in the answer. */
function loginRefusal(answer: string, usesApplication: boolean): Failure {
  if (answer.includes("auth_method_disabled")) {
    return new LoginRefusal(
      "password login is switched off on this server",
      "Create an OAuth application in the server's control panel, and give its id as oauth_client_id.",
    );
  }
  if (answer.includes("invalidScope")) {
    return new LoginRefusal(
      "the OAuth application has no permissions",
      "Give it at least one in the server's control panel; version:read is enough.",
    );
  }
  const keys = usesApplication ? "username, password and oauth_client_id" : "username and password";
  return new LoginRefusal(
    "TrueConf refused the bot's login",
    `Check ${keys}. The bot must be a user of this very server.`,
  );
}

/** When a configured token runs out, if it says so and no login can replace it. */
function finalExpiry({ token, username, password }: TrueconfSettings): number | undefined {
  if (token === undefined || (username !== undefined && password !== undefined)) return undefined;
  const { data } = claims.safeParse(parseJson(Buffer.from(token.split(".")[1] ?? "", "base64url").toString()));
  return data && data.exp * 1000;
}

export function expiryProblem(settings: TrueconfSettings, now: number): Problem | undefined {
  const expiry = finalExpiry(settings);
  if (expiry === undefined || expiry - now > WARNING_LEAD_MS) return undefined;
  const time = new Date(expiry).toISOString().slice(0, 16).replace("T", " ");
  return { reason: `the configured token is valid only until ${time} UTC`, cure: NEW_TOKEN };
}

/** A connection outlives its token, so without a warning the expiry would first show at some later reconnect. */
export function warnOfExpiry(settings: TrueconfSettings, sink: EventSink, clock: Clock, signal: AbortSignal): void {
  const expiry = finalExpiry(settings);
  const problem = expiryProblem(settings, clock.now());
  sink.warn("token", problem);
  if (expiry === undefined || problem) return;
  clock.sleep(expiry - WARNING_LEAD_MS - clock.now(), signal).then(
    () => sink.warn("token", expiryProblem(settings, expiry)),
    () => {},
  );
}
