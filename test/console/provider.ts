import { generateKeyPairSync } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import Provider from "oidc-provider";

export const CLIENT = { client_id: "console", client_secret: "the-client-secret-of-this-test" };

const FORM = `<!doctype html><title>Provider</title>
<form method="post"><label>Login <input name="login"></label><button>Continue</button></form>`;

/**
 * A real OpenID provider on loopback, which insists on PKCE. `groups` lists each login's groups.
 * It goes by `localhost`, so that a browser takes it for another site than the console's.
 */
export async function startProvider(consoleUrl: string, groups: Record<string, string[]>) {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const issuer = `http://localhost:${server.address().port}`;
  const provider = new Provider(issuer, {
    clients: [{ ...CLIENT, redirect_uris: [`${consoleUrl}/auth/callback`] }],
    jwks: { keys: [generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({ format: "jwk" })] },
    cookies: { keys: ["a-key-for-this-test"] },
    pkce: { required: () => true },
    claims: { email: ["email"], profile: ["groups"] },
    ttl: { AccessToken: 600, Grant: 600, IdToken: 600, Interaction: 600, Session: 600 },
    // Its own pages load a font from the web.
    features: { devInteractions: { enabled: false } },
    renderError: (context, { error }) => {
      context.body = error;
    },
    findAccount: (_context, sub) => ({
      accountId: sub,
      claims: () => ({ sub, email: `${sub}@example.org`, groups: groups[sub] }),
    }),
  });

  async function interact(request, response) {
    if (request.method === "GET") return response.setHeader("content-type", "text/html").end(FORM);
    const accountId = new URLSearchParams(await text(request)).get("login");
    const grant = new provider.Grant({ accountId, clientId: CLIENT.client_id });
    grant.addOIDCScope("openid profile email");
    const result = { login: { accountId }, consent: { grantId: await grant.save() } };
    await provider.interactionFinished(request, response, result);
  }

  const answer = provider.callback();
  const control = {
    issuer,
    down: false,
    close: () => new Promise((resolve) => server.close(resolve).closeAllConnections()),
  };
  server.on("request", (request, response) => {
    if (control.down) response.writeHead(503).end();
    else if (request.url.startsWith("/interaction/")) interact(request, response);
    else answer(request, response);
  });
  return control;
}
