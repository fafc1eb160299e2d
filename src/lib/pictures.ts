import type { Picture } from "../envelope/adapter.ts";

const SIGNATURES = Object.entries({
  png: /^89504e47/,
  jpeg: /^ffd8ff/,
  gif: /^47494638/,
  webp: /^52494646.{8}57454250/,
});

export const LARGEST_AVATAR = 2 * 2 ** 20;

/** The raster format that the bytes are in, whatever they are said to be. None of these can hold a script. */
export const pictureFormat = (bytes: Buffer): string | undefined =>
  SIGNATURES.find(([, signature]) => signature.test(bytes.toString("hex", 0, 12)))?.[0];

export function asPicture(bytes: Buffer): Picture | undefined {
  const format = pictureFormat(bytes);
  return format === undefined ? undefined : { mimeType: `image/${format}`, bytes };
}
