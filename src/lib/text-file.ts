import { X509Certificate } from "node:crypto";
import { readFileSync, statSync } from "node:fs";
import { Refusal } from "./refusal.ts";

const MAX_FILE_BYTES = 1_000_000;

/** Stands for bytes that are not UTF-8. They do no harm in a comment, so only a value that has one is refused. */
export const UNDECODABLE = "\uFFFD";

export class UnreadableFile extends Refusal {
  /** There is no file at the path. */
  readonly missing: boolean;

  constructor(problem: string, fix: string, missing = false) {
    super({ problem, fix });
    this.missing = missing;
  }
}

function readBytes(path: string): Buffer {
  try {
    const stats = statSync(path);
    if (stats.isDirectory()) {
      const fix = "Name a file. Docker makes a folder when it is told to mount a file that does not exist.";
      throw new UnreadableFile("is a folder", fix, true);
    }
    // A pipe or a device might never end, and could not be read again on reload.
    if (!stats.isFile()) throw new UnreadableFile("is not a regular file", "Name an ordinary file.");
    if (stats.size > MAX_FILE_BYTES)
      throw new UnreadableFile("is larger than 1 MB", "Check that it is the right file.");
    return readFileSync(path);
  } catch (error) {
    if (error instanceof UnreadableFile) throw error;
    const { code } = error as NodeJS.ErrnoException;
    if (code === "ENOENT" || code === "ENOTDIR") throw new UnreadableFile("does not exist", "Check the path.", true);
    throw new UnreadableFile(`cannot be read (${code})`, "Let the user that runs chatspan read it.");
  }
}

/** A small text file in any Unicode encoding, with `\n` for line ends. */
export function readText(path: string): string {
  const text = decode(readBytes(path));
  if (text.includes("\0")) throw new UnreadableFile("is not plain text", "Save it as plain text in UTF-8.");
  return text;
}

function decode(bytes: Buffer): string {
  return (
    decodeUnicode(bytes)
      // Files joined end to end have a byte-order mark in the middle too.
      .replace(/^\uFEFF+/gm, "")
      .replace(/\r{1,2}\n|\r/g, "\n")
      // biome-ignore lint/suspicious/noControlCharactersInRegex: Windows' `copy` ends a file with Ctrl-Z.
      .replace(/\x1A\n?$/, "")
  );
}

/** Without a byte-order mark, the zero bytes of the first ASCII characters tell the encoding, as YAML lays down. */
function decodeUnicode(bytes: Buffer): string {
  const start = bytes.toString("hex", 0, 4);
  if (/^(fffe|..00)0000/.test(start)) return decodeUtf32(bytes, (at) => bytes.readUInt32LE(at));
  if (/^0000(feff|00..)/.test(start)) return decodeUtf32(bytes, (at) => bytes.readUInt32BE(at));
  if (/^(fffe|..00)/.test(start)) return new TextDecoder("utf-16le").decode(bytes);
  if (/^(feff|00)/.test(start)) return new TextDecoder("utf-16be").decode(bytes);
  return bytes.toString("utf8");
}

function decodeUtf32(bytes: Buffer, read: (at: number) => number): string {
  const points = Array.from({ length: bytes.length >> 2 }, (_, index) => read(index * 4));
  return points.map((point) => (point > 0x10ffff ? UNDECODABLE : String.fromCodePoint(point))).join("");
}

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
