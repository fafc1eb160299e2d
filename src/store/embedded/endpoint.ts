import { once } from "node:events";
import { closeSync, openSync } from "node:fs";
import { type AddressInfo, connect, createServer } from "node:net";
import { join } from "node:path";
import type postgres from "postgres";
import { readPidFile, runningPid } from "./postmaster.ts";
import { isWindows } from "./programs.ts";

export type Settings = Readonly<Record<string, string | number>>;

/** Where the server listens, and how this process gets there. */
export interface Endpoint {
  /** The settings for a server about to start. */
  listen(): Promise<Settings>;
  /** Options for the `postgres` client. They stay right when the server restarts. */
  readonly options: { readonly path: string } | { socket(): Promise<postgres.SocketLike> };
  /** Whether the server is listening. A socket shows that even from another container. */
  answers(): Promise<boolean>;
  close(): void;
}

export const LOOPBACK = "127.0.0.1";
export const SOCKET_NAME = ".s.PGSQL.5432";
const LONGEST_SOCKET_PATH = 103;
const ANSWER_PATIENCE_MS = 2000;
// The shortest question that a server answers, and one that it does not log.
const SSL_REQUEST = Buffer.from("0000000804d2162f", "hex");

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
    answers: () => answersOn(path),
    close,
  };
}

/** Connecting proves too little: a process that is being killed still listens for a moment. */
function answersOn(path: string): Promise<boolean> {
  const socket = connect({ path, timeout: ANSWER_PATIENCE_MS });
  return new Promise<boolean>((resolve) => {
    socket.on("data", () => resolve(true));
    // Slow or frozen, but there: no second server may start.
    socket.on("timeout", () => resolve(true));
    socket.on("error", (error: NodeJS.ErrnoException) => resolve(error.code === "EAGAIN"));
    socket.on("close", () => resolve(false));
    socket.write(SSL_REQUEST);
  }).finally(() => socket.destroy());
}

/** Any local user can connect to a port, so the server asks for the cluster's password there. */
export function loopbackEndpoint(cluster: string, choosePort = freePort): Endpoint {
  return {
    listen: async () => ({ listen_addresses: LOOPBACK, port: await choosePort(), unix_socket_directories: "" }),
    options: {
      async socket() {
        const port = (await readPidFile(cluster))?.port;
        if (!port) throw new Error("The embedded database is not running.");
        const socket = connect({ host: LOOPBACK, port, noDelay: true });
        await once(socket, "connect");
        // The client's type for a socket does not fit the overloads of Node's `end`.
        return socket as postgres.SocketLike;
      },
    },
    // Another program may have taken a dead server's port, so only the process counts.
    answers: async () => (await runningPid(cluster)) !== undefined,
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
