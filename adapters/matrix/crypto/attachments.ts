import { createCipheriv, createDecipheriv, createHash, randomBytes } from "node:crypto";
import { Transform } from "node:stream";
import { z } from "zod";
import { Failure } from "../../../src/envelope/failure.ts";

const CIPHER = "aes-256-ctr";

const base64Of = (length: number): z.ZodString =>
  z.string().refine((text) => Buffer.from(text, "base64").length === length);

/** What it takes to decrypt a file. */
export const fileKeySchema = z.object({
  v: z.literal("v2"),
  key: z.object({
    kty: z.string(),
    alg: z.literal("A256CTR"),
    ext: z.boolean(),
    key_ops: z.array(z.string()),
    k: base64Of(32),
  }),
  iv: base64Of(16),
  hashes: z.object({ sha256: base64Of(32) }),
});

export type FileKey = z.infer<typeof fileKeySchema>;

const unpadded = (bytes: Buffer): string => bytes.toString("base64").replace(/=+$/, "");

/** A stream that encrypts one file, keeping its length. Ask for the key once all of it has passed. */
export function encrypting(): { readonly stream: Transform; key(): FileKey } {
  // The low half of the counter starts at zero.
  const [key, iv] = [randomBytes(32), Buffer.concat([randomBytes(8), Buffer.alloc(8)])];
  const cipher = createCipheriv(CIPHER, key, iv);
  const hash = createHash("sha256");
  return {
    stream: new Transform({
      transform(chunk: Buffer, _encoding, done) {
        const encrypted = cipher.update(chunk);
        hash.update(encrypted);
        done(null, encrypted);
      },
    }),
    key: () => ({
      v: "v2",
      key: { kty: "oct", alg: "A256CTR", ext: true, key_ops: ["encrypt", "decrypt"], k: key.toString("base64url") },
      iv: unpadded(iv),
      hashes: { sha256: unpadded(hash.digest()) },
    }),
  };
}

/** It fails in place of ending if the file is not the one that was sent. The relay uses no file before its end. */
export function decrypting({ key, iv, hashes }: FileKey): Transform {
  const cipher = createDecipheriv(CIPHER, Buffer.from(key.k, "base64url"), Buffer.from(iv, "base64"));
  const hash = createHash("sha256");
  return new Transform({
    transform(chunk: Buffer, _encoding, done) {
      hash.update(chunk);
      done(null, cipher.update(chunk));
    },
    flush(done) {
      const isIntact = hash.digest().equals(Buffer.from(hashes.sha256, "base64"));
      done(isIntact ? null : new Failure("refused", "the encrypted file is not the one that was sent"));
    },
  });
}
