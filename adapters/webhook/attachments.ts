import type { LookupFunction } from "node:net";
import { unescape as percentDecode } from "node:querystring";
import pMap from "p-map";
import { Agent } from "undici";
import { pictureFormat } from "../../src/lib/pictures.ts";
import {
  dialableAddresses,
  download,
  type Resolve,
  TooLarge,
  Unfetched,
  webAddress,
} from "../../src/lib/public-web.ts";
import type { Upload } from "./body.ts";
import { invalid, Rejection } from "./rejection.ts";
import type { LinkedFile } from "./shapes/message.ts";

interface FetchOptions {
  readonly allowed: readonly string[];
  /** For all the fetched files together. */
  readonly maxBytes: number;
  readonly timeoutMs: number;
  readonly resolve?: Resolve;
}

/** Gives each file its bytes, a name and a type. No proxy is used, since the address that is dialled must be ours to judge. */
export async function fetchFiles(
  files: readonly (Upload | LinkedFile)[],
  fetching: FetchOptions,
): Promise<Required<Upload>[]> {
  const { allowed } = fetching;
  for (const { url, field } of files.filter((file) => "url" in file)) {
    const judged = webAddress(url, allowed);
    if (judged instanceof Unfetched) throw invalid(field, judged.message);
  }
  const lookup: LookupFunction = (host, options, done) => {
    dialableAddresses(host, allowed, fetching.resolve).then(
      (fit) => (options.all ? done(null, fit) : done(null, fit[0].address, fit[0].family)),
      (error: Error) => done(error, []),
    );
  };
  const dispatcher = new Agent({ connect: { lookup } });
  const signal = AbortSignal.timeout(fetching.timeoutMs);
  let maxBytes = fetching.maxBytes;

  async function fetched(file: LinkedFile): Promise<Upload> {
    const downloading = download(file.url, { dispatcher, allowed, maxBytes, signal });
    const { url, mimeType, bytes } = await downloading.catch((error: Unfetched) => {
      if (!(error instanceof TooLarge)) throw invalid(file.field, error.message);
      throw new Rejection(413, "makes the post larger than `webhooks.max_size`", file.field);
    });
    maxBytes -= bytes.length;
    const name = file.name || percentDecode(url.pathname.split("/").at(-1) ?? "");
    return { name, mimeType: file.mimeType || mimeType, bytes };
  }

  const gather = async (file: Upload | LinkedFile) => described("url" in file ? await fetched(file) : file);
  return pMap(files, gather, { concurrency: 1 }).finally(() => dispatcher.destroy());
}

/** Chat apps show a picture inline by its type or its extension, and senders often get both wrong. */
function described({ name, mimeType, bytes }: Upload): Required<Upload> {
  const picture = pictureFormat(bytes);
  const stated = /^[\w.+-]{1,60}\/[\w.+-]{1,120}/.exec(mimeType ?? "")?.[0].toLowerCase();
  const base = name?.split(/[/\\]/).at(-1) || (picture ? "image" : "file");
  return {
    name: picture && !/\.(a?png|jpe?g|gif|webp)$/i.test(base) ? `${base}.${picture}` : base,
    mimeType: picture ? `image/${picture}` : (stated ?? "application/octet-stream"),
    bytes,
  };
}
