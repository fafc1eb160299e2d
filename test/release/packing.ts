import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { brotliCompressSync, brotliDecompressSync } from "node:zlib";

export const readPacked = (path: string): Buffer => brotliDecompressSync(readFileSync(path));

export function writePacked(path: string, content: string | Buffer): void {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, brotliCompressSync(content));
}
