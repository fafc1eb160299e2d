import { once } from "node:events";
import { createServer, STATUS_CODES } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { type AddressInfo, connect, type Socket } from "node:net";

export interface ProxyOptions {
  /** `USER:PASSWORD`; anything else gets 407. */
  readonly login?: string;
  /** Makes it an https:// proxy. */
  readonly tls?: { readonly key: string; readonly cert: string };
  /** The port that a `HOST:PORT` really leads to. Omitted: the one that it names. */
  readonly portOf?: (target: string) => number;
}

export interface TestProxy {
  /** Without the login. */
  readonly url: string;
  /** `HOST:PORT` of each tunnel that was opened. */
  readonly tunnels: string[];
  /** While set, each CONNECT gets this status, a closed connection or no answer. */
  refusal: number | "hang up" | "silence" | undefined;
  /** Connections that are open now. */
  readonly clients: ReadonlySet<Socket>;
  close(): Promise<void>;
}

/** An HTTP proxy that only tunnels. It takes every host name for 127.0.0.1, so nothing leaves the machine. */
export async function startProxy({ login, tls, portOf }: ProxyOptions = {}): Promise<TestProxy> {
  const server = tls ? createTlsServer({ key: tls.key, cert: tls.cert }) : createServer();
  const clients = new Set<Socket>();
  const authorization = login && `Basic ${Buffer.from(login).toString("base64")}`;

  server.on("connection", (client: Socket) => {
    clients.add(client);
    client.on("close", () => clients.delete(client));
  });
  server.on("request", (_request, response) => response.writeHead(405).end());
  server.on("connect", ({ url = "", headers }, client: Socket, head) => {
    const answer = (status: number) => `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n\r\n`;
    const refusal = authorization && headers["proxy-authorization"] !== authorization ? 407 : proxy.refusal;
    client.on("error", () => client.destroy());
    if (refusal === "hang up") return void client.destroy();
    if (refusal === "silence") return void client.resume().on("end", () => client.destroy());
    if (refusal !== undefined) return void client.resume().end(answer(refusal));

    const upstream = connect(portOf?.(url) ?? Number(url.split(":").at(-1)), "127.0.0.1", () => {
      proxy.tunnels.push(url);
      client.write(answer(200));
      upstream.write(head);
      client.pipe(upstream).pipe(client);
    });
    upstream.on("error", () =>
      upstream.bytesRead + upstream.bytesWritten > 0 ? client.destroy() : client.end(answer(502)),
    );
    client.on("close", () => upstream.destroy());
  });

  await once(server.listen(0, "127.0.0.1"), "listening");
  const proxy: TestProxy = {
    url: `${tls ? "https" : "http"}://127.0.0.1:${(server.address() as AddressInfo).port}`,
    tunnels: [],
    refusal: undefined,
    clients,
    async close() {
      for (const client of clients) client.destroy();
      await new Promise((resolve) => server.close(resolve));
    },
  };
  return proxy;
}
