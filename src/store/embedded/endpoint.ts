import { once } from "node:events";
import { closeSync, openSync } from "node:fs";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { join } from "node:path";
import type postgres from "postgres";
import { isWindows } from "./installation.ts";
import { readPidFile } from "./postmaster.ts";
import type { Settings } from "./settings.ts";

/** Where the server listens, and how this process gets there. */
export interface Endpoint {
  /** The settings for a server about to start. */
  listen(): Promise<Settings>;
  /** Options for the `postgres` client. They stay right when the server restarts. */
  readonly options: { readonly path: string } | { socket(): Promise<postgres.SocketLike> };
  /** Whether the server is certainly there, even if in a container whose processes cannot be seen. */
  answers(): Promise<boolean>;
  close(): void;
}

export const LOOPBACK = "127.0.0.1";
export const SOCKET_NAME = ".s.PGSQL.5432";
const LONGEST_SOCKET_PATH = 103;

export function privateEndpoint(cluster: string): Endpoint {
  if (isWindows) return loopbackEndpoint(cluster);
  const path = join(cluster, SOCKET_NAME);
  if (Buffer.byteLength(path) <= LONGEST_SOCKET_PATH) return socketEndpoint(path, () => {});
  if (process.platform !== "linux") return loopbackEndpoint(cluster);
  // An open folder has a short path, however deep it lies.
  const fd = openSync(cluster, "r");
  return socketEndpoint(`/proc/self/fd/${fd}/${SOCKET_NAME}`, () => closeSync(fd));
}

function socketEndpoint(path: string, close: () => void): Endpoint {
  return {
    // The server works in the cluster, so "." keeps its own path to the socket short.
    listen: async () => ({ listen_addresses: "", port: 5432, unix_socket_directories: "." }),
    options: { path },
    async answers() {
      const socket = await connected(connect(path)).catch(() => undefined);
      socket?.destroy();
      return socket !== undefined;
    },
    close,
  };
}

/** Any local user can connect to a port, so the server asks for the cluster's password there. */
export function loopbackEndpoint(cluster: string, choosePort = freePort): Endpoint {
  return {
    listen: async () => ({ listen_addresses: LOOPBACK, port: await choosePort(), unix_socket_directories: "" }),
    options: {
      async socket() {
        const port = (await readPidFile(cluster))?.port;
        if (!port) throw new Error("The embedded database is not running.");
        // The client's type for a socket does not fit the overloads of Node's `end`.
        return (await connected(connect({ host: LOOPBACK, port, noDelay: true }))) as postgres.SocketLike;
      },
    },
    // Whatever answers on a dead server's port may be another program.
    answers: async () => false,
    close() {},
  };
}

export async function freePort(): Promise<number> {
  const listener = createServer().listen(0, LOOPBACK);
  await once(listener, "listening");
  const { port } = listener.address() as AddressInfo;
  await once(listener.close(), "close");
  return port;
}

async function connected(socket: Socket): Promise<Socket> {
  await once(socket, "connect");
  return socket;
}
