import { LRUCache } from "lru-cache";
import type { MatrixClient } from "matrix-js-sdk/lib/client.js";
import { z } from "zod";
import { problemOf } from "../../../src/envelope/failure.ts";
import type { Host } from "../../../src/envelope/host.ts";
import type { UserId } from "../../../src/envelope/ids.ts";
import { expiring } from "../../../src/lib/bounded.ts";
import { Deadline } from "../../../src/lib/deadline.ts";
import { asPicture, LARGEST_AVATAR } from "../../../src/lib/pictures.ts";
import type { Api } from "../api.ts";

const PATIENCE_MS = 5000;
const RETRY_MS = 10 * 60_000;

const uploadedSchema = z.object({ content_uri: z.string().startsWith("mxc://") });

/** Copies people's pictures to the homeserver. No message fails, or waits long, for the want of one. */
export class GhostAvatars {
  readonly #api: Api;
  readonly #host: Host;
  /** By URL: a picture's address on Matrix, or for a while `false` for one that could not be had. */
  readonly #copies: LRUCache<string, string | false>;

  constructor(api: Api, host: Host) {
    this.#api = api;
    this.#host = host;
    this.#copies = new LRUCache(expiring(1000, RETRY_MS, host.clock));
  }

  async copy(url: string, ghost: UserId, stop: AbortSignal): Promise<string | undefined> {
    if (this.#copies.has(url)) return this.#copies.get(url) || undefined;
    const deadline = new Deadline(PATIENCE_MS, stop);
    const copy = await this.#transfer(url, ghost, deadline.signal).catch((error: unknown) => {
      if (!stop.aborted) this.#host.log.warn({ ghost, ...problemOf(error) }, "an avatar could not be copied");
      return undefined;
    });
    deadline.clear();
    if (!stop.aborted) this.#copies.set(url, copy ?? false);
    return copy;
  }

  async #transfer(url: string, ghost: UserId, signal: AbortSignal): Promise<string> {
    const picture = asPicture(await this.#host.network.fetchPublic(url, LARGEST_AVATAR, signal));
    if (!picture) throw new Error("it is not a PNG, JPEG, GIF or WebP picture");
    const options = { type: picture.mimeType, includeFilename: false };
    const upload = (client: MatrixClient) => client.uploadContent(new Uint8Array(picture.bytes), options);
    return (await this.#api.call(uploadedSchema, { as: ghost, signal }, upload)).content_uri;
  }
}
