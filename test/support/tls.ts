import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { generate } from "selfsigned";

/** A name on the certificate that is not loopback, and that only the test proxy can reach. */
export const PROXIED_HOST = "chat.test";

export interface PrivateCa {
  /** For an account's `ca_file`. */
  readonly caFile: string;
  /** A server's key and certificate for 127.0.0.1, localhost and `PROXIED_HOST`. */
  readonly key: string;
  readonly cert: string;
  /** Deletes `caFile`. */
  remove(): void;
}

/** Makes a new CA, which nothing trusts until it is told to. */
export async function privateCa(): Promise<PrivateCa> {
  const common = { keyType: "ec", algorithm: "sha256", notBeforeDate: new Date(Date.now() - 3_600_000) } as const;
  const ca = await generate([{ name: "commonName", value: "chatspan test CA" }], {
    ...common,
    extensions: [
      { name: "basicConstraints", cA: true, critical: true },
      { name: "keyUsage", keyCertSign: true, critical: true },
    ],
  });
  const altNames = [
    { type: 7, ip: "127.0.0.1" } as const,
    ...["localhost", PROXIED_HOST].map((value) => ({ type: 2, value }) as const),
  ];
  const server = await generate([{ name: "commonName", value: "localhost" }], {
    ...common,
    ca: { key: ca.private, cert: ca.cert },
    extensions: [
      { name: "extKeyUsage", serverAuth: true },
      { name: "subjectAltName", altNames },
    ],
  });
  const folder = mkdtempSync(join(tmpdir(), "chatspan-ca-"));
  const caFile = join(folder, "ca.pem");
  writeFileSync(caFile, ca.cert);
  return { caFile, key: server.private, cert: server.cert, remove: () => rmSync(folder, { recursive: true }) };
}
