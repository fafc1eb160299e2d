import { createHmac, randomBytes } from "node:crypto";
import type { Picture } from "../../src/envelope/adapter.ts";
import { isFailure } from "../../src/envelope/failure.ts";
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
export function createAvatars(host: Host, session: Session, media: Media, server: string) {
  const keyPrefix = `${server} avatar key of `;
  let signingKey: string | undefined;

  async function read(url: string, form: "thumbnail" | "download", signal: AbortSignal): Promise<Picture | undefined> {
    try {
      const stream = await media.open({ id: "avatar", name: "avatar", source: { url } }, signal, form);
      const bytes = await readAtMost(stream, LARGEST_AVATAR);
      return bytes && asPicture(bytes);
    } catch (error) {
      if (isFailure(error, "gone", "refused")) return undefined;
      throw error;
    }
  }

  return {
    /** Call once the session is open. */
    async prepare(): Promise<void> {
      const { state, http } = host;
      if (http?.publicUrl === undefined) return;
      const name = keyPrefix + session.user;
      const stored = await state.get(name);
      const key = typeof stored === "string" ? stored : randomBytes(32).toString("base64url");
      if (key !== stored) await state.set({ [name]: key });
      signingKey = key;
    },

    urlOf(address: string | undefined): string | undefined {
      if (signingKey === undefined || address === undefined) return undefined;
      const id = `${Buffer.from(address).toString("base64url")}.${sign(signingKey, address)}`;
      return `${host.http?.publicUrl}/avatar/${id}`;
    },

    async fetch(id: string, signal: AbortSignal): Promise<Picture | undefined> {
      const [, encoded, signature] = ID.exec(id) ?? [];
      if (!encoded || !signature || host.http?.publicUrl === undefined) return undefined;
      const address = Buffer.from(encoded, "base64url").toString();
      const keys = [...(await host.state.list(keyPrefix)).values()];
      if (!keys.some((key) => isSameToken(signature, sign(String(key), address)))) return undefined;
      await session.borrow();
      return (await read(address, "thumbnail", signal)) ?? read(address, "download", signal);
    },
  };
}

export type Avatars = ReturnType<typeof createAvatars>;
