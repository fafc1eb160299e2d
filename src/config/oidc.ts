import { z } from "zod";
import { commonAccountKeys, secret, serverUrl } from "../lib/settings.ts";

const isSafe = (url: URL | null): boolean =>
  url?.protocol === "https:" || (url?.protocol === "http:" && /^(localhost|127(\.\d+){3}|\[::1\])$/.test(url.hostname));

const group = z.string().min(1);

export const oidcSettings = z.strictObject({
  // Not a `serverUrl`: a final slash is part of an issuer's name.
  issuer: z
    .string()
    .refine((text) => isSafe(URL.parse(text)), "write an https:// address, such as https://sso.example.org/realms/main")
    .describe("The provider's issuer, exactly as it writes it."),
  client_id: z.string().min(1).describe("The client that is registered for the console."),
  client_secret: secret("The client's secret. Omitted: a public client.").optional(),
  console_url: serverUrl("The address at which browsers reach the console. Register it with `/auth/callback` added."),
  admin_groups: z.array(group).min(1).describe("Their members read message text, retry and drop."),
  viewer_groups: z.array(group).default([]).describe("Their members see states and figures."),
  groups_claim: z
    .string()
    .min(1)
    .default("groups")
    .describe("The claim that lists a person's groups. Dots lead into a nested one."),
  scope: z.string().min(1).default("openid profile email").describe("Some providers need `groups` added."),
  ca_file: commonAccountKeys.ca_file.describe("File with the certificates of the provider's private CA."),
});

export type OidcSettings = z.infer<typeof oidcSettings>;
