import type { FastifyInstance, FastifyReply } from "fastify";
import * as openid from "openid-client";
import type { OidcSettings } from "../config/oidc.ts";
import { problemOf } from "../envelope/failure.ts";
import type { Log } from "../envelope/host.ts";
import { createNetwork } from "../lib/network/network.ts";
import { errorCode } from "../lib/transport.ts";
import { cookieName, type Gate, type Role } from "./gate.ts";

/** The page has words for each. A provider's own would let any link put text on the sign-in screen. */
export type SignInTrouble = "unreachable" | "failed" | "no-group";

type Claims = Readonly<Record<string, unknown>>;

const ATTEMPT_S = 600;
const PATIENCE_S = 10;

/** The code flow with PKCE. An attempt's secrets wait in the browser, so any instance can finish it. */
export function oidcRoutes(app: FastifyInstance, gate: Gate, settings: OidcSettings, log: Log): void {
  const network = createNetwork(settings, process.env);
  const callback = `${settings.console_url}/auth/callback`;
  const secure = callback.startsWith("https:");
  const cookie = cookieName("chatspan_attempt", secure);
  // Lax, since the way back starts at the provider's site.
  const cookieOptions = { path: "/", httpOnly: true, sameSite: "lax", secure } as const;
  let discovered: Promise<openid.Configuration> | undefined;

  function provider(): Promise<openid.Configuration> {
    discovered ??= discover(settings, network.fetch).catch((error: unknown) => {
      discovered = undefined;
      throw error;
    });
    return discovered;
  }

  function turnBack(reply: FastifyReply, trouble: SignInTrouble, error?: unknown): FastifyReply {
    // An error of OAuth's own has its name under `error`.
    const code = error && ((error as { error?: unknown }).error ?? errorCode(error));
    if (error) log.warn({ ...problemOf(error), code }, "sign-in through OpenID Connect failed");
    return reply.redirect(`${settings.console_url}/#/?trouble=${trouble}`);
  }

  app.addHook("onClose", () => network.close());

  app.get("/auth/start", async (_request, reply) => {
    const [verifier, state, nonce] = [openid.randomPKCECodeVerifier(), openid.randomState(), openid.randomNonce()];
    try {
      const url = openid.buildAuthorizationUrl(await provider(), {
        redirect_uri: callback,
        scope: settings.scope,
        code_challenge: await openid.calculatePKCECodeChallenge(verifier),
        code_challenge_method: "S256",
        state,
        nonce,
      });
      reply.setCookie(cookie, [verifier, state, nonce].join("."), { ...cookieOptions, maxAge: ATTEMPT_S });
      return reply.redirect(url.href);
    } catch (error) {
      return turnBack(reply, "unreachable", error);
    }
  });

  app.get("/auth/callback", async (request, reply) => {
    const [pkceCodeVerifier, expectedState, expectedNonce] = request.cookies[cookie]?.split(".") ?? [];
    reply.clearCookie(cookie, cookieOptions);
    if (!pkceCodeVerifier || !expectedState || !expectedNonce) return turnBack(reply, "failed");
    let claims: Claims;
    try {
      const url = new URL(callback + new URL(request.url, callback).search);
      claims = await redeem(await provider(), url, { pkceCodeVerifier, expectedState, expectedNonce }, settings);
    } catch (error) {
      return turnBack(reply, "failed", error);
    }
    const name = String(claims.email ?? claims.preferred_username ?? claims.sub);
    const role = roleOf(claims, settings);
    if (!role) {
      await gate.note(request, { name }, "refused", "in none of the groups");
      return turnBack(reply, "no-group");
    }
    await gate.signIn(request, reply, { name, role }, secure);
    return reply.redirect(`${settings.console_url}/`);
  });
}

function discover({ issuer, client_id, client_secret }: OidcSettings, fetcher: typeof fetch) {
  const url = new URL(issuer);
  // Basic is the one way that the standard makes every provider take.
  const authentication = client_secret === undefined ? openid.None() : openid.ClientSecretBasic(client_secret);
  return openid.discovery(url, client_id, undefined, authentication, {
    [openid.customFetch]: fetcher as openid.CustomFetch,
    timeout: PATIENCE_S,
    // The configuration allows plain HTTP on loopback only.
    execute: url.protocol === "http:" ? [openid.allowInsecureRequests] : [],
  });
}

/** Some providers put the groups in the ID token, and others only in their user info. */
async function redeem(
  provider: openid.Configuration,
  url: URL,
  checks: openid.AuthorizationCodeGrantChecks,
  { groups_claim }: OidcSettings,
): Promise<Claims> {
  const tokens = await openid.authorizationCodeGrant(provider, url, checks);
  const claims = tokens.claims();
  if (!claims) throw new Error("the provider sent no ID token");
  if (claimAt(claims, groups_claim) !== undefined || !provider.serverMetadata().userinfo_endpoint) return claims;
  return { ...claims, ...(await openid.fetchUserInfo(provider, tokens.access_token, claims.sub)) };
}

/** A claim's own name may hold dots, as when it is a URL. */
function claimAt(claims: Claims, path: string): unknown {
  return claims[path] ?? path.split(".").reduce<unknown>((inner, key) => (inner as Claims | undefined)?.[key], claims);
}

export function roleOf(claims: Claims, settings: OidcSettings): Role | undefined {
  const groups = [claimAt(claims, settings.groups_claim)].flat();
  if (settings.admin_groups.some((group) => groups.includes(group))) return "admin";
  return settings.viewer_groups.some((group) => groups.includes(group)) ? "viewer" : undefined;
}
