import { createHmac, randomBytes } from "node:crypto";
import type { Picture } from "../../src/envelope/adapter.ts";
import { Failure } from "../../src/envelope/failure.ts";
import type { Host } from "../../src/envelope/host.ts";
import { isSameToken } from "../../src/lib/hash.ts";
import { asPicture, LARGEST_AVATAR } from "../../src/lib/pictures.ts";
import { readAtMost } from "../../src/lib/public-web.ts";
import type { Media } from "./media.ts";
import type { Session } from "./session.ts";

const ID = /^([\w-]+)\.([\w-]{22})$/;

const sign = (key: string, address: string): string =>
  createHmac("sha256", key).update(address).digest("base64url").slice(0, 22);

/**
 * Lends people's pictures to platforms that fetch them by URL. The URL holds the picture's address and a signature,
 * made with a key in the database: it needs no table, works on any instance, and opens no other file.
 */
export class Avatars {
  readonly #host: Host;
  readonly #session: Session;
  readonly #media: Media;
  readonly #keyPrefix: string;
  #key: string | undefined;

  constructor(host: Host, session: Session, media: Media, server: string) {
    this.#host = host;
    this.#session = session;
    this.#media = media;
    this.#keyPrefix = `${server} avatar key of `;
  }

  /** Call once the session is open. */
  async prepare(): Promise<void> {
    const { state, http } = this.#host;
    if (http?.publicUrl === undefined) return;
    const name = this.#keyPrefix + this.#session.user;
    const stored = await state.get(name);
    const key = typeof stored === "string" ? stored : randomBytes(32).toString("base64url");
    if (key !== stored) await state.set({ [name]: key });
    this.#key = key;
  }

  urlOf(address: string | undefined): string | undefined {
    if (this.#key === undefined || address === undefined) return undefined;
    const id = `${Buffer.from(address).toString("base64url")}.${sign(this.#key, address)}`;
    return `${this.#host.http?.publicUrl}/avatar/${id}`;
  }

  async fetch(id: string, signal: AbortSignal): Promise<Picture | undefined> {
    const [, encoded, signature] = ID.exec(id) ?? [];
    if (!encoded || !signature || this.#host.http?.publicUrl === undefined) return undefined;
    const address = Buffer.from(encoded, "base64url").toString();
    const keys = [...(await this.#host.state.list(this.#keyPrefix)).values()];
    if (!keys.some((key) => isSameToken(signature, sign(String(key), address)))) return undefined;
    await this.#session.borrow();
    return (await this.#read(address, "thumbnail", signal)) ?? this.#read(address, "download", signal);
  }

  async #read(url: string, form: "thumbnail" | "download", signal: AbortSignal): Promise<Picture | undefined> {
    try {
      const stream = await this.#media.open({ id: "avatar", name: "avatar", source: { url } }, signal, form);
      const bytes = await readAtMost(stream, LARGEST_AVATAR);
      return bytes && asPicture(bytes);
    } catch (error) {
      if (error instanceof Failure && (error.kind === "gone" || error.kind === "refused")) return undefined;
      throw error;
    }
  }
}
