import { z } from "zod";

// Building blocks for each platform's section of the configuration.

/** What a key can say about itself with `.meta()`. Loading, masking and the key reference go by these alone. */
export interface Marks {
  /** Masked wherever the configuration is shown, and scrubbed from logs. */
  readonly secret?: boolean;
  /** A base address: read with https:// when it has no scheme, and without a final slash or a query. */
  readonly serverUrl?: boolean;
  /** Read relative to the configuration file. */
  readonly filePath?: boolean;
  /** With `filePath`: the file must hold certificates. */
  readonly certificates?: boolean;
  /** Must be a name under `accounts`. */
  readonly accountName?: boolean;
  /** May start with `#` though it has no quotes. */
  readonly roomName?: boolean;
  /** Spaces at its ends count. */
  readonly verbatim?: boolean;
}

export const secret = (description: string): z.ZodString => z.string().min(1).meta({ description, secret: true });

export const serverUrl = (description: string): z.ZodURL =>
  z
    .url({ protocol: /^https?$/, error: "write a web address, such as https://chat.example.org" })
    .meta({ description, serverUrl: true });

export const filePath = (description: string): z.ZodString => z.string().min(1).meta({ description, filePath: true });

/** The HTTP proxy that a setting or a variable names. As in curl, the scheme may be left out. */
export function proxyUrl(text: string): URL | undefined {
  const url = URL.parse(text.includes("://") ? text : `http://${text}`);
  // A raw `/`, `#` or `?` in a password would turn the login into the host.
  return url && /^https?:$/.test(url.protocol) && url.pathname + url.search + url.hash === "/" ? url : undefined;
}

const proxy = secret("An HTTP proxy's URL.")
  .refine(proxyUrl, "write none, or http://USER:PASSWORD@HOST:PORT with the login optional and percent-encoded")
  .overwrite((text) => proxyUrl(text)?.href.replace(/\/$/, "") ?? text);

export const commonAccountKeys = {
  ca_file: filePath("File with the certificates of a private CA, trusted for this account only.")
    .meta({ certificates: true })
    .optional(),
  proxy: z
    .union([z.literal("none"), proxy])
    .optional()
    .describe("URL of an HTTP proxy for this account, or `none`. Omitted: as `HTTPS_PROXY` and `NO_PROXY` say."),
  pacing: z
    .union([z.boolean(), z.number().positive()])
    .default(true)
    .describe(
      "`true` keeps to the platform's published limits; `false` does not; a number is messages a second per room.",
    ),
};
