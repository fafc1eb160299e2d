import type { LookupAddress } from "node:dns";
import { lookup } from "node:dns/promises";
import { isIP, type LookupFunction } from "node:net";
import { unescape as percentDecode } from "node:querystring";
import { Agent, request } from "undici";
import { errorCode } from "../../src/envelope/transport.ts";
import { mayDial } from "./addresses.ts";
import type { Upload } from "./body.ts";
import { invalid, Rejection } from "./rejection.ts";
import type { Linked } from "./shapes/message.ts";

const MOST_REDIRECTS = 5;
const REDIRECTS = [301, 302, 303, 307, 308];
const PRIVATE = "leads to a private address, which `webhooks.allow_addresses` does not list";

const PICTURES = Object.entries({
  png: /^89504e47/,
  jpeg: /^ffd8ff/,
  gif: /^47494638/,
  webp: /^52494646.{8}57454250/,
});

export type Resolve = (host: string) => Promise<LookupAddress[]>;

export interface Fetching {
  readonly allowed: readonly string[];
  /** For all the fetched files together. */
  readonly maxBytes: number;
  readonly timeoutMs: number;
  readonly resolve?: Resolve;
}

const hostOf = (url: URL): string => url.hostname.replace(/^\[|\]$/g, "");

/** The URL, if it is a web address that does not plainly lead inside. A name can be judged only when it is dialled. */
export function webAddress(text: string, allowed: readonly string[], base?: URL): URL | "malformed" | "private" {
  const url = URL.parse(text, base?.href);
  if (!url || !/^https?:$/.test(url.protocol)) return "malformed";
  return isIP(hostOf(url)) && !mayDial(hostOf(url), allowed) ? "private" : url;
}

/** Gives each file its bytes, a name and a type. No proxy is used, since the address that is dialled must be ours to judge. */
export async function gather(files: readonly (Upload | Linked)[], fetching: Fetching): Promise<Required<Upload>[]> {
  for (const file of files) if ("url" in file) destination(file.url, file.field, fetching);
  const dispatcher = new Agent({ connect: { lookup: guardedLookUp(fetching) } });
  const signal = AbortSignal.timeout(fetching.timeoutMs);
  const gathered: Required<Upload>[] = [];
  let left = fetching.maxBytes;
  try {
    for (const file of files) {
      const whole = "url" in file ? await download(file, { ...fetching, maxBytes: left }, dispatcher, signal) : file;
      if ("url" in file) left -= whole.bytes.length;
      gathered.push(described(whole));
    }
  } finally {
    await dispatcher.destroy();
  }
  return gathered;
}

function destination(text: string, field: string, { allowed }: Fetching, base?: URL): URL {
  const url = webAddress(text, allowed, base);
  if (url === "malformed") throw invalid(field, "must lead to an http or https address");
  if (url === "private") throw invalid(field, PRIVATE);
  return url;
}

/** The socket gets only addresses that were judged, so a name cannot change its meaning in between. */
function guardedLookUp({ allowed, resolve = (host) => lookup(host, { all: true }) }: Fetching): LookupFunction {
  return (host, options, done) => {
    resolve(host).then(
      (found) => {
        const fit = found.filter(({ address }) => mayDial(address, allowed));
        if (!fit[0]) done(Object.assign(new Error(PRIVATE), { code: "PRIVATE" }), []);
        else if (options.all) done(null, fit);
        else done(null, fit[0].address, fit[0].family);
      },
      (error: Error) => done(error, []),
    );
  };
}

async function download(file: Linked, fetching: Fetching, dispatcher: Agent, signal: AbortSignal): Promise<Upload> {
  const { field } = file;
  const tooLarge = new Rejection(413, "makes the post larger than `webhooks.max_size`", field);
  try {
    let url = destination(file.url, field, fetching);
    for (let redirects = 0; redirects <= MOST_REDIRECTS; redirects++) {
      const { statusCode, headers, body } = await request(url, {
        dispatcher,
        signal,
        headers: { "user-agent": "chatspan" },
      });
      // An unread body fails when its connection is closed.
      body.on("error", () => {});
      if (REDIRECTS.includes(statusCode) && headers.location) {
        url = destination(String(headers.location), field, fetching, url);
        continue;
      }
      if (statusCode !== 200) throw invalid(field, `answered with status ${statusCode}`);
      if (Number(headers["content-length"]) > fetching.maxBytes) throw tooLarge;
      const chunks: Buffer[] = [];
      let size = 0;
      for await (const chunk of body) {
        size += chunk.length;
        if (size > fetching.maxBytes) throw tooLarge;
        chunks.push(chunk);
      }
      if (size === 0) throw invalid(field, "leads to an empty file");
      const name = file.name || percentDecode(url.pathname.split("/").at(-1) ?? "");
      return { name, mimeType: file.mimeType || headers["content-type"]?.toString(), bytes: Buffer.concat(chunks) };
    }
    throw invalid(field, `redirects more than ${MOST_REDIRECTS} times`);
  } catch (error) {
    if (error instanceof Rejection) throw error;
    const code = signal.aborted ? "it took too long" : errorCode(error);
    throw invalid(field, code === "PRIVATE" ? PRIVATE : `could not be fetched (${code ?? "no answer"})`);
  }
}

/** Chat apps show a picture inline by its type or its extension, and senders often get both wrong. */
function described({ name, mimeType, bytes }: Upload): Required<Upload> {
  const picture = PICTURES.find(([, magic]) => magic.test(bytes.toString("hex", 0, 12)))?.[0];
  const stated = /^[\w.+-]{1,60}\/[\w.+-]{1,120}/.exec(mimeType ?? "")?.[0].toLowerCase();
  const base = name?.split(/[/\\]/).at(-1) || (picture ? "image" : "file");
  return {
    name: picture && !/\.(a?png|jpe?g|gif|webp)$/i.test(base) ? `${base}.${picture}` : base,
    mimeType: picture ? `image/${picture}` : (stated ?? "application/octet-stream"),
    bytes,
  };
}
