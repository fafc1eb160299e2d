import { request } from "node:http";
import { isIPv6, type Socket } from "node:net";
import { unescape as percentDecode } from "node:querystring";
import { Failure } from "../../envelope/failure.ts";
import { errorCode } from "../transport.ts";
import type { Destination } from "./proxy-choice.ts";

const ANSWER_TIMEOUT_MS = 15_000;

/** Asks the proxy for a connection to the destination. Nothing has been sent there yet, so any failure is a "retry". */
export async function openTunnel(
  proxy: URL,
  to: Destination,
  dialProxy: () => Promise<Socket>,
  signal: AbortSignal,
): Promise<Socket> {
  const authority = `${isIPv6(to.host) ? `[${to.host}]` : to.host}:${to.port}`;
  try {
    const socket = await dialProxy();
    const status = await askToConnect(socket, authority, credentials(proxy), signal);
    if (status >= 200 && status < 300) return socket;
    socket.destroy();
    throw refusal(proxy, authority, status);
  } catch (error) {
    if (error instanceof Failure) throw error;
    throw new Failure("retry", `cannot reach the proxy ${proxy.host} (${errorCode(error) ?? "no answer"})`, {
      cure: "Check the account's `proxy` or HTTPS_PROXY, and that the proxy is up. `proxy: none` connects directly.",
      outage: "certain",
    });
  }
}

function credentials({ username, password }: URL): Record<string, string> {
  if (username === "" && password === "") return {};
  return { "proxy-authorization": `Basic ${Buffer.from(percentDecode(`${username}:${password}`)).toString("base64")}` };
}

function askToConnect(socket: Socket, authority: string, headers: object, signal: AbortSignal): Promise<number> {
  return new Promise((resolve, reject) => {
    const asking = request({
      method: "CONNECT",
      path: authority,
      headers: { host: authority, connection: "keep-alive", ...headers },
      createConnection: () => socket,
      signal,
    });
    const timer = setTimeout(() => asking.destroy(new Error("timed out")), ANSWER_TIMEOUT_MS);
    asking.on("close", () => clearTimeout(timer));
    asking.on("error", reject);
    asking.on("connect", (response) => resolve(response.statusCode ?? 0));
    asking.end();
  });
}

function refusal(proxy: URL, authority: string, status: number): Failure {
  if (status === 407) {
    return new Failure("retry", `the proxy ${proxy.host} ${proxy.username ? "refused the" : "wants a"} login (407)`, {
      cure: "Write the proxy as http://USER:PASSWORD@HOST:PORT, percent-encoded. It must accept Basic authentication.",
      outage: "certain",
    });
  }
  const [what, cure] =
    status >= 500
      ? ["cannot reach", "Check the address, and that the server is up."]
      : ["refuses to connect to", "Have the proxy allow CONNECT to that host and port."];
  return new Failure("retry", `the proxy ${proxy.host} ${what} ${authority} (${status})`, {
    cure: `${cure} For a server on your own network, set \`proxy: none\` or add it to NO_PROXY.`,
    outage: "certain",
  });
}
