import { X509Certificate } from "node:crypto";
import { decode, readBytes, UnreadableFile } from "../text-file.ts";

/** The certificates in a PEM file, or in the binary file that Windows exports, as PEM. */
export function readCertificates(path: string): string[] {
  const bytes = readBytes(path);
  const blocks = decode(bytes).match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [bytes];
  try {
    return blocks.map((block) => new X509Certificate(block).toString());
  } catch {
    throw new UnreadableFile("is not a file of certificates", "Export the CA's certificate as X.509, in PEM or DER.");
  }
}
