import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { createServer as createTlsServer } from "node:https";
import type { AddressInfo, Socket } from "node:net";
import type { Duplex } from "node:stream";

export interface ServerOptions {
  /** Omitted: chosen by the system. */
  port?: number;
  tls?: { key: string; cert: string };
}

export interface Handlers {
  /** The server's own clock, for `Date`. */
  now?(): number;
  request(request: IncomingMessage, response: ServerResponse): Promise<void>;
  upgrade?(request: IncomingMessage, socket: Duplex, head: Buffer): void;
}

/** An HTTP server on loopback that can lose its connections, go down, and come back on the same port. */
export async function startServer({ port = 0, tls }: ServerOptions, handlers: Handlers) {
  const server = tls ? createTlsServer(tls) : createServer();
  const sockets = new Set<Socket>();
  let down = false;
  // An idle connection that closes just as it is reused would be a fault that no test asked for.
  server.keepAliveTimeout = 0;
  server.requestTimeout = 0;
  server.on("connection", (socket: Socket) => {
    // The port is kept while down, since another test could take it meanwhile.
    if (down) return void socket.resetAndDestroy();
    sockets.add(socket);
    socket.on("close", () => sockets.delete(socket));
  });
  server.on("request", (request, response) => {
    const { writeHead } = response;
    // A long poll is dated when it is answered.
    response.writeHead = (...args) => {
      if (handlers.now) response.setHeader("date", new Date(handlers.now()).toUTCString());
      return writeHead.apply(response, args);
    };
    handlers.request(request, response).catch((error) => {
      // A client may hang up. Anything else is the simulator's own fault, and must fail the test.
      if (!request.socket.destroyed) throw error;
    });
  });
  if (handlers.upgrade) server.on("upgrade", handlers.upgrade);
  await once(server.listen(port, "127.0.0.1"), "listening");

  const cutConnections = () => {
    for (const socket of sockets) socket.destroy();
  };
  return {
    url: `${tls ? "https" : "http"}://127.0.0.1:${(server.address() as AddressInfo).port}`,
    isDown: () => down,
    openConnections: () => sockets.size,
    cutConnections,
    async setDown(value: boolean) {
      down = value;
      if (down) cutConnections();
    },
    async close() {
      cutConnections();
      await new Promise((resolve) => server.close(resolve));
    },
  };
}
