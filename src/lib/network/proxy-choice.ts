import { BlockList, isIP } from "node:net";
import { Failure } from "../../envelope/failure.ts";
import { proxyUrl } from "../settings.ts";

export interface Destination {
  readonly secure: boolean;
  /** In lower case; an IPv6 address has no brackets. */
  readonly host: string;
  readonly port: number;
}

const LOOPBACK = ["localhost", "127.0.0.0/8", "::1"];

export function destinationOf(url: URL): Destination {
  const secure = /^(https|wss):$/.test(url.protocol);
  return { secure, host: url.hostname.replace(/^\[|\]$/g, ""), port: Number(url.port || (secure ? 443 : 80)) };
}

/** The proxy to go through, if any. An account's own setting overrides the environment altogether. */
export function chooseProxy(to: Destination, own: string | undefined, env: NodeJS.ProcessEnv): URL | undefined {
  if (own === "none") return undefined;
  if (own !== undefined) return parse(own, "the account's proxy");
  const name = to.secure ? "HTTPS_PROXY" : "HTTP_PROXY";
  const proxy = variable(env, name);
  const direct = [...LOOPBACK, ...variable(env, "NO_PROXY").split(/[\s,;]+/)];
  return proxy === "" || direct.some((entry) => covers(entry, to)) ? undefined : parse(proxy, name);
}

/** The proxies that the environment names with a login, which logs must hide. */
export function proxySecrets(env: NodeJS.ProcessEnv): string[] {
  return ["HTTPS_PROXY", "HTTP_PROXY"]
    .map((name) => variable(env, name))
    .filter((text) => text.includes("@"))
    .flatMap((text) => [text, proxyUrl(text)?.href ?? text]);
}

function variable(env: NodeJS.ProcessEnv, name: string): string {
  return (env[name.toLowerCase()] || env[name] || "").trim();
}

function parse(text: string, source: string): URL {
  const url = proxyUrl(text);
  if (url) return url;
  throw new Failure("retry", `${source} is not the address of an HTTP proxy`, {
    cure: "Write it as http://USER:PASSWORD@HOST:PORT with the login optional and percent-encoded, or set `proxy: none`.",
  });
}

/** An entry is `*`, a domain with its subdomains, an address or a CIDR range, and may end in a port. */
function covers(entry: string, to: Destination): boolean {
  const [, written = entry, port] = /^\[(.+)\](?::(\d+))?$/.exec(entry) ?? /^([^:]+):(\d+)$/.exec(entry) ?? [];
  if (port !== undefined && Number(port) !== to.port) return false;
  if (written === "*") return true;
  if (isIP(to.host)) return inRange(to.host, written);
  const domain = written.toLowerCase().replace(/^\*?\.|\.$/g, "");
  return domain !== "" && `.${to.host.replace(/\.$/, "")}`.endsWith(`.${domain}`);
}

function inRange(address: string, range: string): boolean {
  const [, base = "", prefix] = /^([^/]+)(?:\/(\d+))?$/.exec(range) ?? [];
  if (isIP(base) !== isIP(address)) return false;
  const [family, bits] = isIP(base) === 4 ? (["ipv4", 32] as const) : (["ipv6", 128] as const);
  const list = new BlockList();
  list.addSubnet(base, Math.min(Number(prefix ?? bits), bits), family);
  return list.check(address, family);
}
