import { createCipheriv, createDecipheriv, createHmac, randomBytes, scrypt } from "node:crypto";
import { promisify } from "node:util";
import { deserialize, serialize } from "node:v8";

const CIPHER = "aes-256-gcm";
const KEY_BYTES = 32;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

/** Encrypts what goes into the database, with a secret that is kept outside it. */
export class Seal {
  readonly #cipherKey: Buffer;
  readonly #namingKey: Buffer;

  private constructor(keys: Buffer) {
    this.#cipherKey = keys.subarray(0, KEY_BYTES);
    this.#namingKey = keys.subarray(KEY_BYTES);
  }

  static async from(secret: string, owner: string): Promise<Seal> {
    return new Seal(await promisify<string, string, number, Buffer>(scrypt)(secret, owner, 2 * KEY_BYTES));
  }

  close(value: unknown): string {
    const nonce = randomBytes(NONCE_BYTES);
    const cipher = createCipheriv(CIPHER, this.#cipherKey, nonce);
    return Buffer.concat([nonce, cipher.update(serialize(value)), cipher.final(), cipher.getAuthTag()]).toString(
      "base64",
    );
  }

  /** Undefined unless it was closed with the same secret, and is undamaged. */
  open(sealed: unknown): unknown {
    const bytes = Buffer.from(String(sealed), "base64");
    try {
      const cipher = createDecipheriv(CIPHER, this.#cipherKey, bytes.subarray(0, NONCE_BYTES), {
        authTagLength: TAG_BYTES,
      });
      cipher.setAuthTag(bytes.subarray(-TAG_BYTES));
      return deserialize(Buffer.concat([cipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES)), cipher.final()]));
    } catch {
      return undefined;
    }
  }

  /** A stable name that says nothing of what it names. */
  nameFor(value: unknown): string {
    return createHmac("sha256", this.#namingKey).update(JSON.stringify(value)).digest("base64url").slice(0, 27);
  }
}
