import { createCipheriv, createDecipheriv, createHmac, randomBytes, scrypt } from "node:crypto";
import { promisify } from "node:util";
import { deserialize, serialize } from "node:v8";

const CIPHER = "aes-256-gcm";
const KEY_BYTES = 32;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

/** Encrypts what goes into the database, with a secret that is kept outside it. */
export async function sealFrom(secret: string, owner: string) {
  const keys = await promisify<string, string, number, Buffer>(scrypt)(secret, owner, 2 * KEY_BYTES);
  const cipherKey = keys.subarray(0, KEY_BYTES);
  const namingKey = keys.subarray(KEY_BYTES);

  return {
    close(value: unknown): string {
      const nonce = randomBytes(NONCE_BYTES);
      const cipher = createCipheriv(CIPHER, cipherKey, nonce);
      const sealed = Buffer.concat([nonce, cipher.update(serialize(value)), cipher.final(), cipher.getAuthTag()]);
      return sealed.toString("base64");
    },

    /** Undefined unless it was closed with the same secret, and is undamaged. */
    open(sealed: unknown): unknown {
      const bytes = Buffer.from(String(sealed), "base64");
      try {
        const nonce = bytes.subarray(0, NONCE_BYTES);
        const cipher = createDecipheriv(CIPHER, cipherKey, nonce, { authTagLength: TAG_BYTES });
        cipher.setAuthTag(bytes.subarray(-TAG_BYTES));
        return deserialize(Buffer.concat([cipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES)), cipher.final()]));
      } catch {
        return undefined;
      }
    },

    /** A stable name that says nothing of what it names. */
    nameFor(value: unknown): string {
      return createHmac("sha256", namingKey).update(JSON.stringify(value)).digest("base64url").slice(0, 27);
    },
  };
}

export type Seal = Awaited<ReturnType<typeof sealFrom>>;
