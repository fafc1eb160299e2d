import type { LookupAddress } from "node:dns";
import { lookup } from "node:dns/promises";
import { isIP } from "node:net";
import ipaddr from "ipaddr.js";
import type { Dispatcher } from "undici";
import { errorCode } from "./transport.ts";

// Fetching from an address that a stranger chose, which must not lead into the operator's network.

const MOST_REDIRECTS = 5;
const REDIRECTS = [301, 302, 303, 307, 308];
const PRIVATE = "leads to a private address, which `webhooks.allow_addresses` does not list";

export type Resolve = (host: string) => Promise<LookupAddress[]>;

/** Its message says what is wrong with the URL, without quoting it. */
export class Unfetched extends Error {}
export class TooLarge extends Unfetched {}

/** Whether this IP address may be dialled: it is a public one, or in one of the allowed ranges. */
export function mayDial(address: string, allowed: readonly string[]): boolean {
  if (!ipaddr.isValid(address)) return false;
  const ip = ipaddr.process(address);
  const isListed = allowed.some((range) => {
    const [base = "", bits] = range.split("/");
    const network = ipaddr.parse(base);
    return network.kind() === ip.kind() && ip.match(network, Number(bits ?? network.toByteArray().length * 8));
  });
  // Only 2000::/3 is routed on the internet.
  return isListed || (ip.range() === "unicast" && (ip.kind() === "ipv4" || ip.match(ipaddr.parse("2000::"), 3)));
}

/** The URL, if it is a web address that does not plainly lead inside. A name can be judged only when it is dialled. */
export function webAddress(text: string, allowed: readonly string[], base?: URL): URL | Unfetched {
  const url = URL.parse(text, base?.href);
  if (!url || !/^https?:$/.test(url.protocol)) return new Unfetched("must lead to an http or https address");
  const host = url.hostname.replace(/^\[|\]$/g, "");
  return isIP(host) && !mayDial(host, allowed) ? new Unfetched(PRIVATE) : url;
}

/** Give the socket only these, so that a name cannot change its meaning between the judging and the dialling. */
export async function dialableAddresses(
  host: string,
  allowed: readonly string[],
  resolve: Resolve = (name) => lookup(name, { all: true }),
): Promise<[LookupAddress, ...LookupAddress[]]> {
  const [first, ...others] = (await resolve(host)).filter(({ address }) => mayDial(address, allowed));
  if (!first) throw new Unfetched(PRIVATE);
  return [first, ...others];
}

export interface Download {
  /** Must connect to `dialableAddresses` only. */
  readonly dispatcher: Dispatcher;
  readonly allowed: readonly string[];
  readonly maxBytes: number;
  readonly signal: AbortSignal;
}

export interface Downloaded {
  /** Where the redirects ended. */
  readonly url: URL;
  readonly mimeType: string | undefined;
  readonly bytes: Buffer;
}

/** Throws only `Unfetched`. */
export async function download(address: string, options: Download): Promise<Downloaded> {
  const { dispatcher, allowed, maxBytes, signal } = options;
  try {
    let url = webAddress(address, allowed);
    for (let redirects = 0; redirects <= MOST_REDIRECTS; redirects++) {
      if (url instanceof Unfetched) throw url;
      const { statusCode, headers, body } = await dispatcher.request({
        method: "GET",
        origin: url.origin,
        path: url.pathname + url.search,
        headers: { "user-agent": "chatspan" },
        signal,
      });
      // An unread body fails when it is destroyed.
      body.on("error", () => {});
      try {
        if (REDIRECTS.includes(statusCode) && headers.location) {
          url = webAddress(String(headers.location), allowed, url);
          continue;
        }
        if (statusCode !== 200) throw new Unfetched(`answered with status ${statusCode}`);
        const bytes = Number(headers["content-length"]) > maxBytes ? undefined : await readAtMost(body, maxBytes);
        if (!bytes) throw new TooLarge("leads to a file that is too large");
        if (bytes.length === 0) throw new Unfetched("leads to an empty file");
        return { url, mimeType: headers["content-type"]?.toString(), bytes };
      } finally {
        body.destroy();
      }
    }
    throw new Unfetched(`redirects more than ${MOST_REDIRECTS} times`);
  } catch (error) {
    if (error instanceof Unfetched) throw error;
    const cause = signal.aborted ? "it took too long" : (errorCode(error) ?? "no answer");
    throw new Unfetched(`could not be fetched (${cause})`);
  }
}

/** Undefined when there is more. */
export async function readAtMost(stream: AsyncIterable<Buffer>, maxBytes: number): Promise<Buffer | undefined> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of stream) {
    size += chunk.length;
    if (size > maxBytes) return undefined;
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
