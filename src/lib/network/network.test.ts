import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { WebSocket as UndiciWebSocket } from "undici";
import { afterAll, describe, expect, it, onTestFinished } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { startProxy } from "../../../test/support/proxy.ts";
import { PROXIED_HOST, privateCa } from "../../../test/support/tls.ts";
import { until } from "../../../test/support/until.ts";
import { transportFailure } from "../transport.ts";
import { createNetwork } from "./network.ts";
import { chooseProxy, destinationOf } from "./proxy-choice.ts";

const ca = await privateCa();
afterAll(ca.remove);

function closing(resource) {
  onTestFinished(() => resource.close());
  return resource;
}

const networkWith = (settings, env = {}) => closing(createNetwork(settings, env));

/** Greets every request and socket, and notes what it saw. */
async function greeter(scheme = "https") {
  const server = scheme === "https" ? createTlsServer({ key: ca.key, cert: ca.cert }) : createServer();
  const seen = { connections: 0, requests: [] };
  server.on("connection", () => seen.connections++);
  server.on("request", (request, response) => {
    seen.requests.push({ ...request.headers, servername: request.socket.servername });
    response.writeHead(request.url === "/" ? 200 : 302, { location: request.url.slice(1) }).end("hello");
  });
  new WebSocketServer({ server }).on("connection", (socket) => {
    socket.send("hello");
    socket.close();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const close = () => void server.close().closeAllConnections();
  const { port } = server.address();
  return closing({ seen, port, close, url: (host = "127.0.0.1") => `${scheme}://${host}:${port}/` });
}

const clients = {
  fetch: async (network, url) => (await network.fetch(url)).text(),
  async ws(network, url) {
    const address = url.replace("http", "ws");
    return String(
      await once(new WebSocket(address, { agent: network.socketAgent(address) }), "message").then(([it]) => it),
    );
  },
  undiciSocket: ({ dispatcher }, url) =>
    new Promise((resolve, reject) => {
      const socket = new UndiciWebSocket(url.replace("http", "ws"), { dispatcher });
      socket.onmessage = ({ data }) => resolve(data);
      socket.onerror = ({ error }) => reject(error);
    }),
};

const failureOf = (attempt) =>
  attempt.then(
    () => expect.unreachable(),
    (error) => transportFailure(error, "the server"),
  );

describe.each(Object.entries(clients))("%s", (_name, greet) => {
  it("trusts a private CA for the account that names it, and for no other", async () => {
    const server = await greeter();
    expect(await greet(networkWith({ ca_file: ca.caFile }), server.url())).toBe("hello");
    await expect(greet(networkWith({}), server.url())).rejects.toThrow();
  });

  it.each(["http", "https"])("reaches an %s server through the environment's proxy, with its login", async (scheme) => {
    const [server, proxy] = [await greeter(scheme), closing(await startProxy({ login: "CORP\\ana:p@ss #1" }))];
    const env = { [`${scheme}_proxy`]: proxy.url.replace("//", "//CORP%5Cana:p%40ss%20%231@") };
    expect(await greet(networkWith({ ca_file: ca.caFile }, env), server.url(PROXIED_HOST))).toBe("hello");
    expect(proxy.tunnels).toEqual([`${PROXIED_HOST}:${server.port}`]);
  });

  it("goes through the account's own proxy, which may speak TLS itself", async () => {
    const [server, proxy] = [await greeter(), closing(await startProxy({ tls: ca }))];
    expect(await greet(networkWith({ ca_file: ca.caFile, proxy: proxy.url }), server.url())).toBe("hello");
    expect(proxy.tunnels).toEqual([`127.0.0.1:${server.port}`]);
  });
});

describe.each(["fetch", "ws"])("a failure of %s", (client) => {
  const greet = clients[client];

  it.each([
    [407, "wants a login (407)"],
    [403, "refuses to connect to 127.0.0.1"],
    [503, "cannot reach 127.0.0.1"],
    ["hang up", "cannot reach the proxy"],
  ])("is a retry when the proxy answers %s", async (refusal, reason) => {
    const [server, proxy] = [await greeter(), closing(await startProxy())];
    proxy.refusal = refusal;
    const network = networkWith({ ca_file: ca.caFile, proxy: proxy.url });
    expect(await failureOf(greet(network, server.url()))).toMatchObject({
      kind: "retry",
      reason: expect.stringContaining(reason),
    });
    proxy.refusal = undefined;
    expect(await greet(network, server.url())).toBe("hello");
  });

  it("names a proxy that is down, and not its password", async () => {
    const [server, proxy] = [await greeter(), await startProxy()];
    await proxy.close();
    const network = networkWith({ proxy: proxy.url.replace("//", "//ana:hunter2@") });
    expect(await failureOf(greet(network, server.url()))).toMatchObject({
      kind: "retry",
      reason: `cannot reach the proxy ${new URL(proxy.url).host} (ECONNREFUSED)`,
    });
  });

  it("asks for ca_file when the certificate is another host's, also inside a tunnel", async () => {
    const [server, proxy] = [await greeter(), closing(await startProxy())];
    const failure = await failureOf(greet(networkWith({ ca_file: ca.caFile, proxy: proxy.url }), server.url("b.test")));
    expect(failure).toMatchObject({ kind: "account", cure: expect.stringContaining("ca_file") });
  });

  it("suggests http:// for a port without TLS", async () => {
    const server = await greeter("http");
    const failure = await failureOf(greet(networkWith({}), server.url().replace("http", "https")));
    expect(failure.cure).toContain("http://");
  });
});

describe("connections", () => {
  it("are kept alive, name the host in TLS, and keep the proxy's login from the server", async () => {
    const [server, proxy] = [await greeter(), closing(await startProxy({ login: "a:b" }))];
    const network = networkWith({ ca_file: ca.caFile, proxy: proxy.url.replace("//", "//a:b@") });
    for (let count = 0; count < 10; count++) await clients.fetch(network, server.url(PROXIED_HOST));
    // A request that follows at once may find the last connection not yet free.
    expect(server.seen.connections).toBeLessThanOrEqual(2);
    expect(server.seen.requests[0].servername).toBe(PROXIED_HOST);
    expect(server.seen.requests[0]).not.toHaveProperty("proxy-authorization");
  });

  it("choose the proxy anew after a redirect", async () => {
    const [server, proxy] = [await greeter(), closing(await startProxy())];
    const network = networkWith({ ca_file: ca.caFile }, { HTTPS_PROXY: proxy.url });
    expect(await clients.fetch(network, server.url() + server.url(PROXIED_HOST))).toBe("hello");
    expect(proxy.tunnels).toEqual([`${PROXIED_HOST}:${server.port}`]);
  });

  it("that wait for a silent proxy end when the network is closed", async () => {
    const [server, proxy] = [await greeter(), closing(await startProxy())];
    proxy.refusal = "silence";
    const network = createNetwork({ proxy: proxy.url }, {});
    const failure = failureOf(clients.ws(network, server.url()));
    await until(() => proxy.clients.size === 1);
    await network.close();
    expect((await failure).reason).toContain("ABORT_ERR");
    await until(() => proxy.clients.size === 0);
  });

  it.each([
    ["DER", (pem) => new X509Certificate(pem).raw],
    ["UTF-16", (pem) => Buffer.from(`\uFEFFCompany CA\n${pem}`.replaceAll("\n", "\r\n"), "utf16le")],
    ["the server's own certificate", () => ca.cert],
  ])("trust a ca_file that holds %s", async (_form, save) => {
    const ca_file = `${ca.caFile}.cer`;
    writeFileSync(ca_file, save(readFileSync(ca.caFile, "utf8")));
    expect(await clients.fetch(networkWith({ ca_file }), (await greeter()).url())).toBe("hello");
  });
});

describe("the choice of proxy", () => {
  const choice = (url, env, own = undefined) => chooseProxy(destinationOf(new URL(url)), own, env)?.host;
  const env = { HTTPS_PROXY: "http://secure.test:1", HTTP_PROXY: "plain.test:2" };

  it("follows the scheme, and prefers the variable in lower case", () => {
    expect(choice("wss://a.test", env)).toBe("secure.test:1");
    expect(choice("ws://a.test", env)).toBe("plain.test:2");
    expect(choice("https://a.test", { ...env, https_proxy: "lower.test:3" })).toBe("lower.test:3");
    expect(choice("https://a.test", { HTTP_PROXY: env.HTTP_PROXY })).toBeUndefined();
  });

  it("lets the account overrule the environment", () => {
    expect(choice("https://a.test", env, "none")).toBeUndefined();
    expect(choice("https://localhost", { ...env, NO_PROXY: "*" }, "own.test:4")).toBe("own.test:4");
  });

  it.each([
    ["", "localhost:4309", true],
    ["", "127.0.0.2", true],
    ["", "[::1]", true],
    ["", "127.0.0.1.a.test", false],
    ["*", "a.test", true],
    ["corp.test", "corp.test", true],
    ["corp.test", "video.corp.test.", true],
    ["corp.test", "notcorp.test", false],
    ["a.test, .CORP.test", "video.corp.test", true],
    ["a.test;*.corp.test", "video.corp.test", true],
    ["corp.test:443", "corp.test", true],
    ["corp.test:8443", "corp.test", false],
    ["192.0.2.0/24", "192.0.2.7", true],
    ["192.0.2.0/30", "192.0.2.7", false],
    ["2.7", "192.0.2.7", false],
    ["2001:db8::/32", "[2001:db8::1]", true],
    ["[2001:db8::1]:8443", "[2001:db8::1]:8443", true],
    [",,192.0.2.0/99,/,:", "192.0.2.7", false],
  ])("with no_proxy=%s, %s is direct: %s", (no_proxy, host, direct) => {
    expect(choice(`https://${host}`, { ...env, no_proxy })).toBe(direct ? undefined : "secure.test:1");
  });

  it.each(["socks5://a.test:1080", "http://ana:12/34@a.test:3128"])("refuses %s rather than go direct", (proxy) => {
    expect(() => choice("https://a.test", { HTTPS_PROXY: proxy })).toThrow("HTTPS_PROXY is not the address of");
  });
});

describe("a stranger's URL", () => {
  const { signal } = new AbortController();

  it("is not dialled at a private address, by number or by name", async () => {
    const site = await greeter("http");
    for (const host of ["127.0.0.1", "localhost"]) {
      await expect(networkWith({}).fetchPublic(site.url(host), 100, signal)).rejects.toThrow("private address");
    }
    expect(site.seen.connections).toBe(0);
  });

  it("is fetched from an allowed one under its own name, with the account's CA, up to a size", async () => {
    const site = await greeter();
    const network = closing(createNetwork({ ca_file: ca.caFile }, {}, () => ["127.0.0.1"]));
    expect(String(await network.fetchPublic(site.url("localhost"), 5, signal))).toBe("hello");
    expect(site.seen.requests[0].servername).toBe("localhost");
    await expect(network.fetchPublic(site.url("localhost"), 4, signal)).rejects.toThrow("too large");
  });
});
