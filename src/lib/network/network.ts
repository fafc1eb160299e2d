import { Agent as HttpAgent } from "node:http";
import { Agent as HttpsAgent } from "node:https";
import { isIP, type Socket } from "node:net";
import tls from "node:tls";
import { Agent, buildConnector } from "undici";
import type { Network } from "../../envelope/host.ts";
import { dialableAddresses, download } from "../public-web.ts";
import { readCertificates } from "../text-file.ts";
import { sharedController } from "../waits.ts";
import { chooseProxy, type Destination, destinationOf } from "./proxy-choice.ts";
import { openTunnel } from "./tunnel.ts";

export interface NetworkSettings {
  readonly ca_file?: string;
  readonly proxy?: string;
}

/** `address` is dialled in place of the host, whose name the certificate must still have. */
type Connect = (to: Destination, address?: string) => Promise<Socket>;

// Some firewalls drop a connection after about 40 silent seconds, and tell neither end.
const IDLE_CONNECTION_MS = 30_000;
const TCP_KEEP_ALIVE_MS = 15_000;

/** Requests and sockets all get their connections from one function, so that they cannot differ in CA or proxy. */
export function createNetwork(
  settings: NetworkSettings,
  env: NodeJS.ProcessEnv,
  allowedAddresses: () => readonly string[] = () => [],
): Network & { close(): Promise<void> } {
  const closing = sharedController();
  const connect = connector(settings, env, closing.signal);
  const dispatcher = dispatcherOver(connect);
  const guarded = dispatcherOver(async (to) => {
    const found = await dialableAddresses(to.host, allowedAddresses());
    // Many hosts have no route for IPv6.
    return connect(to, (found.find(({ family }) => family === 4) ?? found[0]).address);
  });
  return {
    dispatcher,
    fetch: (input, init) => fetch(input, { ...init, dispatcher } as unknown as RequestInit),
    socketAgent: (url) => socketAgent(destinationOf(new URL(url)).secure, connect),
    fetchPublic: async (url, maxBytes, signal) =>
      (await download(url, { dispatcher: guarded, allowed: allowedAddresses(), maxBytes, signal })).bytes,
    async close() {
      closing.abort();
      await Promise.all([dispatcher.destroy(), guarded.destroy()]);
    },
  };
}

function dispatcherOver(connect: Connect): Agent {
  return new Agent({
    keepAliveTimeout: IDLE_CONNECTION_MS,
    connect({ protocol, host }, done) {
      connect(destinationOf(new URL(`${protocol}//${host}`))).then(
        (socket) => done(null, socket),
        (error: Error) => done(error, null),
      );
    },
  });
}

function connector(settings: NetworkSettings, env: NodeJS.ProcessEnv, signal: AbortSignal): Connect {
  const build = buildConnector({ ...trust(settings.ca_file), keepAliveInitialDelay: TCP_KEEP_ALIVE_MS });
  const dial = ({ secure, host, port }: Destination, hostname = host, httpSocket?: Socket): Promise<Socket> =>
    new Promise((resolve, reject) => {
      const protocol = secure ? "https:" : "http:";
      const servername = isIP(host) ? undefined : host;
      build({ protocol, hostname, port: String(port), servername, httpSocket }, (error, socket) =>
        error ? reject(error) : resolve(socket),
      );
    });

  return async (to, address = to.host) => {
    const proxy = chooseProxy(to, settings.proxy, env);
    if (!proxy) return dial(to, address);
    const tunnel = await openTunnel(proxy, { ...to, host: address }, () => dial(destinationOf(proxy)), signal);
    return to.secure ? dial(to, address, tunnel) : tunnel;
  };
}

/** The private CA comes on top of the usual ones: an account's files may be on a public host. */
function trust(caFile: string | undefined): { secureContext?: tls.SecureContext } {
  if (caFile === undefined) return {};
  // Unlike `rootCertificates`, this includes NODE_EXTRA_CA_CERTS. It came with Node 22.15.
  const usual = tls.getCACertificates?.() ?? tls.rootCertificates;
  const ca = [...usual, ...readCertificates(caFile)];
  // A partial chain lets the file hold the issuing CA without its root.
  return { secureContext: tls.createSecureContext({ ca, allowPartialTrustChain: true }) };
}

function socketAgent(secure: boolean, connect: Connect): HttpAgent {
  const agent = secure ? new HttpsAgent() : new HttpAgent();
  agent.createConnection = ({ host, port }, done) => {
    connect({ secure, host: String(host), port: Number(port) }).then(
      (socket) => done?.(null, socket),
      (error: Error) => done?.(error, undefined as never),
    );
    return undefined;
  };
  return agent;
}
