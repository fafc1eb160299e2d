import { z } from "zod";

/** Building blocks for each platform's section of the configuration. */

/** Masked wherever the configuration is shown, and scrubbed from logs. */
export const secret = (description: string): z.ZodString => z.string().min(1).meta({ description, secret: true });

/** Read with https:// when it has no scheme, and without a final slash. */
export const serverUrl = (description: string): z.ZodURL =>
  z.url({ protocol: /^https?$/ }).meta({ description, serverUrl: true });

/** Read relative to the configuration file. */
export const filePath = (description: string): z.ZodString => z.string().min(1).meta({ description, filePath: true });

export const commonAccountKeys = {
  ca_file: filePath("PEM file with the certificates of a private CA, trusted for this account only.").optional(),
  proxy: secret("URL of an HTTP proxy for this account, or `none`. Default: HTTPS_PROXY and NO_PROXY.").optional(),
  pacing: z
    .union([z.boolean(), z.number().positive()])
    .default(true)
    .describe(
      "`true` keeps to the platform's published limits; `false` does not; a number is messages a second per room.",
    ),
};
